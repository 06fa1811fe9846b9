"""From the rates of pieces to the values of cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .tile import Tile


def paint(tile: Tile, rates: Sequence[np.ndarray] | np.ndarray, as_mean: bool, dtype: type = np.float32) -> np.ndarray:
    """Bands × rows × columns: each cell's sum over its pieces, or their weighted mean. Idle cells hold a count of 0."""
    size = tile.window.height * tile.window.width
    planes: np.ndarray = np.full((len(rates), size), np.nan, dtype)
    cell, shared, cells, group = tile.remember("shared cells", lambda: _shared(tile, size))
    for plane, rate in zip(planes, rates):
        if not as_mean:
            plane[tile.idle] = 0
        plane[cell] = rate if as_mean else rate * tile.weight
        known = ~np.isnan(rate[shared])
        weight = tile.weight[shared] * known
        total, covered = (
            np.bincount(group, x, len(cells)) for x in (np.where(known, rate[shared], 0) * weight, weight)
        )
        covered = np.where(covered > 0, covered if as_mean else 1, np.nan)
        plane[cells] = total / covered
    return planes.reshape(len(rates), tile.window.height, tile.window.width)


def _shared(tile: Tile, size: int) -> tuple[np.ndarray, ...]:
    """The few pieces that share their cell with another, those cells, and which piece is in which."""
    cell = tile.cell.astype(np.intp)
    pieces, last = np.arange(len(tile), dtype=np.int32), np.empty(size, np.int32)
    last[cell] = pieces
    hidden = np.flatnonzero(last[cell] != pieces)
    shared = np.union1d(hidden, last[cell[hidden]])
    return cell, shared, *np.unique(cell[shared], return_inverse=True)
