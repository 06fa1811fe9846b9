"""Geometries taken apart: by dimension, and into the arrays of their corners."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

POINTS, LINES, POLYGONS = 0, 1, 2
_COLLECTION = 7


def batches(cost: np.ndarray, limit: float) -> Iterator[slice]:
    """Consecutive items, as many at a time as cost about `limit` together."""
    number = (np.cumsum(cost) - cost) // limit
    borders = [0, *(np.flatnonzero(np.diff(number)) + 1).tolist(), len(cost)]
    return (slice(first, last) for first, last in pairwise(borders) if last > first)


def by_dimension(shapes: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """The rows and the shapes of each dimension. A collection counts as its parts of the highest dimension."""
    dimensions = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    collections = np.flatnonzero((shapely.get_type_id(shapes) == _COLLECTION) & (dimensions >= 0))
    if collections.size:
        shapes = shapes.copy()
    for row in collections:
        parts = shapely.get_parts(shapes[row])
        while (shapely.get_type_id(parts) > 3).any():
            parts = shapely.get_parts(parts)
        join = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)[dimensions[row]]
        shapes[row] = join(parts[shapely.get_dimensions(parts) == dimensions[row]])
    rows = {dimension: np.flatnonzero(dimensions == dimension) for dimension in (POINTS, LINES, POLYGONS)}
    return {dimension: (found, shapes[found]) for dimension, found in rows.items() if found.size}


@dataclass(frozen=True)
class Paths:
    """Lines or rings as one list of corners."""

    x: np.ndarray
    y: np.ndarray
    path: np.ndarray  # of each corner, ascending
    owner: np.ndarray  # the geometry of each path
    is_hole: np.ndarray  # of each path

    @classmethod
    def of(cls, shapes: np.ndarray) -> Paths:
        """Taking a geometry apart copies it, so those of a single path are left whole."""
        kinds = shapely.get_type_id(shapes)
        several = (shapely.get_num_geometries(shapes) > 1) | (shapely.get_num_interior_rings(shapes) > 0)
        could_have_hole = (kinds == 6) & ~several & (shapely.get_num_coordinates(shapes) >= 8)
        several[could_have_hole] = shapely.get_num_interior_rings(shapely.get_geometry(shapes[could_have_hole], 0)) > 0
        parts, owner = shapely.get_parts(shapes[several], return_index=True)
        is_hole = np.zeros(len(parts), bool)
        if np.isin(kinds, (3, 6)).any():
            parts, part = shapely.get_rings(parts, return_index=True)
            owner, is_hole = owner[part], np.diff(part, prepend=-1) == 0
        points, path = shapely.get_coordinates(np.concatenate([shapes[~several], parts]), return_index=True)
        owner = np.concatenate([np.flatnonzero(~several), np.flatnonzero(several)[owner]])
        is_hole = np.concatenate([np.zeros(np.count_nonzero(~several), bool), is_hole])
        return cls(points[:, 0], points[:, 1], path, owner, is_hole)

    def segments(self) -> tuple[np.ndarray, np.ndarray]:
        """The path of each, and the rows x0, y0, x1, y1."""
        start = np.flatnonzero(self.path[1:] == self.path[:-1])
        return self.path[start], np.array([self.x[start], self.y[start], self.x[start + 1], self.y[start + 1]])

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The owner and the ends of rings' segments, directed so that y grows along a polygon's side of lower x."""
        path, ends = self.segments()
        first = np.searchsorted(self.path, np.arange(len(self.owner)))[path]
        x0, y0, x1, y1 = ends
        clockwise = np.bincount(path, (2 * self.x[first] - x0 - x1) * (y1 - y0), len(self.owner)) > 0
        return self.owner[path], np.where((clockwise == self.is_hole)[path], ends[[2, 3, 0, 1]], ends)
