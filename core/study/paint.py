"""From the rates of pieces to the values of cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..numerics.runs import expand, run_lengths
from .tile import Tile


def paint(tile: Tile, rates: Sequence[np.ndarray] | np.ndarray, as_mean: bool, dtype: type = np.float32) -> np.ndarray:
    """Bands × rows × columns: each cell's sum over its pieces, or their weighted mean. Idle cells hold a count of 0."""
    size = tile.window.height * tile.window.width
    planes: np.ndarray = np.full((len(rates), size), np.nan, dtype)
    cell, (shared, group) = tile.cell.astype(np.intp), tile.remember("shared cells", lambda: _shared(tile))
    for plane, rate in zip(planes, rates):
        if not as_mean:
            plane[tile.idle] = 0
        plane[cell] = (rate if as_mean else rate * tile.weight).astype(dtype, copy=False)
        known = ~np.isnan(rate[shared])
        weight = tile.weight[shared] * known
        total, covered = np.bincount(group, np.where(known, rate[shared], 0) * weight), np.bincount(group, weight)
        plane[cell[shared]] = (total / np.where(covered > 0, covered if as_mean else 1, np.nan))[group]
    return planes.reshape(len(rates), tile.window.height, tile.window.width)


def _shared(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The few pieces that share their cell with another, and a number for each such cell."""
    piece = tile.stretches
    first = tile.cell[piece].astype(np.intp)
    end = first + run_lengths(piece, len(tile))
    firsts, ends = np.sort(first)[1:], np.sort(end)[:-1]  # two overlap where one begins before the last has ended
    firsts[1:] = np.maximum(firsts[1:], ends[:-1])  # each cell only once
    cells = expand(firsts, np.maximum(ends - firsts, 0))
    low = np.searchsorted(cells, first)
    count = np.searchsorted(cells, end) - low
    group = expand(low, count)
    return cells[group] + np.repeat(piece - first, count), group
