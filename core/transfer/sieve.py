"""A quick answer for the many small features that lie far from any border."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..geometry import coverage
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from .plane import Plane

CELLS_PER_FEATURE = 3  # a cell takes about a fiftieth of the time to make that it saves for a feature
MOST_SIDE = 5000  # cells, for 100 MB
OUTSIDE, UNSURE = -1, -2


@dataclass(frozen=True)
class Sieve:
    """A grid whose cells know the one polygon that they lie in, wholly and alone."""

    grid: Grid
    owner: np.ndarray

    @classmethod
    def of(cls, polygons: np.ndarray, plane: Plane, features: int) -> Sieve:
        grid = plane.grid(min(math.isqrt(CELLS_PER_FEATURE * features) + 1, MOST_SIDE))
        owner = np.full(grid.cells, OUTSIDE, np.int32)
        for edges in Polygons(shapely.transform(polygons, grid.to_cells, interleaved=False)).outlines():
            runs = coverage.fractions(edges, *grid.window)
            cells, polygon = runs.cells(), runs.each(np.where(runs.fraction == 1, runs.polygon, UNSURE))
            polygon[owner[cells] != OUTSIDE] = UNSURE
            owner[cells] = polygon
            owner[cells[owner[cells] != polygon]] = UNSURE  # several in this batch
        return cls(grid, owner.reshape(grid.height, grid.width))

    def owners(self, shapes: np.ndarray) -> np.ndarray:
        """The polygon that holds each shape wholly, `OUTSIDE` if it meets none, or else `UNSURE`."""
        west, south, east, north = shapely.bounds(shapes).T
        # Widened a little, so that what lies on the border between two cells is in both.
        (left, top), (right, bottom) = (
            np.floor(np.array(self.grid.to_cells(x, y)) + margin)
            for x, y, margin in ((west, north, -1e-3), (east, south, 1e-3))
        )
        fits = (left >= 0) & (top >= 0) & (right < self.grid.width) & (bottom < self.grid.height)
        fits &= (right - left <= 1) & (bottom - top <= 1)
        left, top, right, bottom = (np.where(fits, side, 0).astype(np.intp) for side in (left, top, right, bottom))
        corners = self.owner[[top, top, bottom, bottom], [left, right, left, right]]
        return np.where(fits & (corners == corners[0]).all(axis=0), corners[0], UNSURE)
