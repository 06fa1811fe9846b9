"""From the rates of pieces to the values of cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .tile import Tile


def paint(tile: Tile, rates: Sequence[np.ndarray] | np.ndarray, as_mean: bool, dtype: type = np.float32) -> np.ndarray:
    """Bands × rows × columns: each cell's sum over its pieces, or their weighted mean. Idle cells hold a count of 0."""
    size = tile.window.height * tile.window.width
    planes: np.ndarray = np.full((len(rates), size), np.nan, dtype)
    cell, shared, group = tile.remember("shared cells", lambda: _shared(tile, size))
    for plane, rate in zip(planes, rates):
        if not as_mean:
            plane[tile.idle] = 0
        plane[cell] = (rate if as_mean else rate * tile.weight).astype(dtype)
        known = ~np.isnan(rate[shared])
        weight = tile.weight[shared] * known
        total, covered = np.bincount(group, np.where(known, rate[shared], 0) * weight), np.bincount(group, weight)
        plane[cell[shared]] = (total / np.where(covered > 0, covered if as_mean else 1, np.nan))[group]
    return planes.reshape(len(rates), tile.window.height, tile.window.width)


def _shared(tile: Tile, size: int) -> tuple[np.ndarray, ...]:
    """Each piece's cell, the few pieces that share their cell with another, and a number for each such cell."""
    cell = tile.cell.astype(np.intp)
    pieces, last = np.arange(len(tile), dtype=np.int32), np.empty(size, np.int32)
    last[cell] = pieces
    first = last[cell]
    is_shared = first != pieces
    is_shared[first[is_shared]] = True
    shared = np.flatnonzero(is_shared)
    return cell, shared, np.searchsorted(shared, first[shared])
