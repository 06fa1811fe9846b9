"""The distance from each cell's centre to the nearest feature, also to those beyond the grid's edge.

Each cell that a feature touches keeps one site: the feature's point nearest to its centre. A distance transform finds
the nearest such cell, and the distance is taken to the best site around. It is never too short, and too long by
less than a cell.
"""

from __future__ import annotations

import math
from itertools import product
from typing import IO

import numpy as np
from scipy import ndimage

from ..geometry.grid import Grid, Window
from .cells import Segments
from .spill import BLOCK, Spill

FARTHEST_CELLS = 200  # by default; at this margin a block's work is about three times that of its own cells
MOST_MARGIN = 2048  # cells; a block then takes about 700 MB
STEPS = 4095  # a site's place within its cell is stored in 12 bits for each axis
_NONE = np.iinfo(np.int64).max


def default_farthest(grid: Grid) -> float:
    return float(f"{FARTHEST_CELLS * min(grid.spacing()):.2g}")


class Distances:
    def __init__(self, file: IO[bytes], grid: Grid, farthest: float) -> None:
        self._spill = Spill(file, np.dtype([("cell", "u4"), ("site", "i8")]))
        self._grid, self._farthest = grid, float(farthest)
        narrowest = min(min(grid.spacing(row)) for row in (0, grid.height / 2, grid.height))
        self.margin = min(math.ceil(farthest / max(narrowest, 1e-9)) + 1, MOST_MARGIN)

    def add(self, outline: Segments) -> bool:
        """Whether any of it is within the margin."""
        reach, is_near = self._grid.window.grown(self.margin), False
        for shift in self._turns():
            shifted = Segments(outline.feature, outline.ends + np.array([[shift], [0], [shift], [0]]))
            for segment, row, column, start, end in shifted.cut(reach):
                x0, y0, x1, y1 = shifted.ends.take(segment, axis=1)
                x, y, dx, dy = x0 - column - 0.5, y0 - row - 0.5, x1 - x0, y1 - y0
                along = (-(x * dx + y * dy) / np.maximum(dx**2 + dy**2, 1e-300)).clip(start, end)
                x, y = (np.rint((offset + 0.5).clip(0, 1) * STEPS) for offset in (x + along * dx, y + along * dy))
                # The least code is the site nearest to the centre, in whatever order the features come.
                remoteness = ((2 * x - STEPS) ** 2 + (2 * y - STEPS) ** 2).astype(np.int64)
                self._spill.add(row, column, site=remoteness << 24 | x.astype(np.int64) << 12 | y.astype(np.int64))
                is_near |= len(row) > 0
        return is_near

    def read(self, window: Window) -> np.ndarray:
        """Metres, and at most `farthest`."""
        margin = min(math.ceil(self._farthest / min(self._spacings(window).min(axis=0))) + 1, self.margin)
        around = window.grown(margin)
        sites = self._sites(around)
        if (sites == _NONE).all():
            return np.full(window[2:], self._farthest)
        spacings = self._spacings(window)
        nearest = ndimage.distance_transform_edt(
            sites == _NONE, spacings[window.height // 2], return_distances=False, return_indices=True
        )
        row, column = nearest[(slice(None), *window.grown(1).within(around))]
        code = sites[row, column]
        y, x = row + (code & STEPS) / STEPS, column + (code >> 12 & STEPS) / STEPS
        own_y, own_x = np.arange(window.height)[:, None] + margin + 0.5, np.arange(window.width) + margin + 0.5
        squared = np.full(window[2:], self._farthest**2)
        for down, across in product(range(3), repeat=2):
            beside = slice(down, down + window.height), slice(across, across + window.width)
            candidate = ((y[beside] - own_y) * spacings[:, :1]) ** 2 + ((x[beside] - own_x) * spacings[:, 1:]) ** 2
            np.minimum(squared, candidate, out=squared)
        return np.sqrt(squared)

    def _turns(self) -> tuple[float, ...]:
        """Shifts in columns: on a grid round the globe, what lies at one edge is also near the other."""
        if self._grid.is_geographic and self._grid.is_upright:
            turn = self._grid.turn / abs(self._grid.coefficients[0])
            if self._grid.width + 2 * self.margin > turn:
                return -turn, 0, turn
        return (0,)

    def _spacings(self, window: Window) -> np.ndarray:
        """Rows × the height and width of their cells, in metres."""
        rows = np.linspace(0, window.height - 1, min(window.height, 33))
        known = np.array([self._grid.spacing(window.top + row + 0.5) for row in rows])
        return np.column_stack([np.interp(np.arange(window.height), rows, side) for side in known.T]).clip(1e-9)

    def _sites(self, window: Window) -> np.ndarray:
        sites = np.full(window[2:], _NONE)
        for block in window.blocks(BLOCK):
            best = np.full(BLOCK**2, _NONE)
            for records in self._spill.read(block):
                np.minimum.at(best, records["cell"].astype(np.intp), np.ascontiguousarray(records["site"]))
            if part := block.overlap(window):
                sites[part.within(window)] = best.reshape(BLOCK, BLOCK)[part.within(block)]
        return sites
