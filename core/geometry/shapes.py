"""Polygons in the grid's cell coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from . import coverage
from .coverage import Edges
from .crs import degree_of, globe_of
from .grid import Grid, Window
from .polygons import repaired
from .reprojection import area_on_globe, move_and_measure, move_shapes

FEW_POLYGONS = 1000
BATCH_CORNERS = 100_000


def to_cells(shapes: np.ndarray, crs: str, grid: Grid) -> np.ndarray:
    """Valid shapes whose x is the grid's column and y its row. Those that cannot be projected become empty."""
    return Polygons.of(shapes, crs, grid).polygons


def true_area(polygons: np.ndarray, grid: Grid) -> np.ndarray:
    """Areas of polygons in cell coordinates, in a unit that is the same all over the grid."""
    if grid.keeps_areas:
        return shapely.area(polygons)
    globe, polygons = globe_of(grid.crs), shapely.transform(polygons, grid.to_world, interleaved=False)
    if grid.is_projected:
        polygons = move_shapes(repaired(polygons), grid.crs, globe)
    return area_on_globe(polygons, degree_of(globe))


@dataclass(frozen=True)
class Polygons:
    polygons: np.ndarray
    shown: np.ndarray | None = None  # the share of each that the grid's CRS can show, where not all is

    @classmethod
    def of(cls, polygons: np.ndarray, crs: str, grid: Grid) -> Polygons:
        moved, shown = move_and_measure(polygons, crs, grid.crs, grid.middle)
        in_cells = repaired(shapely.transform(moved, grid.to_cells, interleaved=False))
        return cls(in_cells, shown if (shown < 1).any() else None)

    @property
    def unshown(self) -> np.ndarray:
        return np.zeros(len(self.polygons), bool) if self.shown is None else self.shown == 0

    def take(self, index: np.ndarray) -> Polygons:
        return Polygons(self.polygons[index], None if self.shown is None else self.shown[index])

    @cached_property
    def bounds(self) -> np.ndarray:
        """Rows: left, top, right, bottom."""
        return shapely.bounds(self.polygons).T

    @cached_property
    def _batches(self) -> list[np.ndarray]:
        """The polygons from top to bottom, so few at a time that their edges take little memory."""
        order = np.argsort(self.bounds[1], kind="stable")  # empty ones last
        batch = np.cumsum(shapely.get_num_coordinates(self.polygons)[order]) // BATCH_CORNERS
        return np.split(order, np.flatnonzero(np.diff(batch)) + 1)

    def _outline(self, index: np.ndarray) -> Edges:
        oriented = shapely.orient_polygons(self.polygons[index], exterior_cw=True)
        parts, owner = shapely.get_parts(oriented, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        edges = Edges(index[owner[part[ring[1:]]]].astype(np.int32), np.r_[points[:-1].T, points[1:].T])
        return edges.where((ring[1:] == ring[:-1]) & (points[1:, 1] != points[:-1, 1]))

    def outlines(self) -> Iterator[Edges]:
        """All edges, some whole polygons at a time."""
        return map(self._outline, self._batches)

    @cached_property
    def _held(self) -> dict[int, Edges]:
        """The batches that reach the last band of rows."""
        return {}

    @cached_property
    def _band(self) -> dict[tuple[int, int], tuple[Edges, np.ndarray, np.ndarray]]:
        return {}

    def edges(self, window: Window) -> Edges:
        """The edges that decide what is covered in a window: also those left of it, if their polygon reaches it."""
        rows = (window.top, window.top + window.height)
        if rows not in self._band:  # tiles come row by row
            self._band.clear()
            band = self._between(*rows)
            self._band[rows] = band, np.minimum(band.ends[0], band.ends[2]), self.bounds[2][band.polygon]
        band, left, reach = self._band[rows]
        return band.where((reach > window.left) & (left < window.left + window.width))

    def _between(self, top: int, bottom: int) -> Edges:
        reaching, parts = (self.bounds[3] > top) & (self.bounds[1] < bottom), [self._outline(np.zeros(0, int))]
        for number, batch in enumerate(self._batches):
            if not reaching[batch].any():
                self._held.pop(number, None)
                continue
            edges = self._held[number] = self._held.get(number) or self._outline(batch)
            _, y0, _, y1 = edges.ends
            parts.append(edges.where(((y0 > top) | (y1 > top)) & ((y0 < bottom) | (y1 < bottom))))
        return Edges(np.concatenate([part.polygon for part in parts]), np.hstack([part.ends for part in parts]))

    def share_inside(self, grid: Grid) -> np.ndarray:
        left, top, right, bottom = self.bounds
        share = np.where((right > 0) & (bottom > 0) & (left < grid.width) & (top < grid.height), 1.0, 0.0)
        cut = (share > 0) & ((left < 0) | (top < 0) | (right > grid.width) | (bottom > grid.height))
        inside = shapely.intersection(self.polygons[cut], shapely.box(0, 0, grid.width, grid.height))
        share[cut] = true_area(inside, grid) / np.maximum(true_area(self.polygons[cut], grid), 1e-300)
        # A raster clipped to the zones snaps to whole cells and so shaves their tips; that must not lose a count.
        shaved = (share > 0.99) & (np.max([-left, -top, right - grid.width, bottom - grid.height], axis=0) <= 0.5)
        return np.where(shaved | (share > 1 - 1e-9), 1.0, share) * (1 if self.shown is None else self.shown)

    def overlapping(self) -> np.ndarray:
        """Which polygons share more than a sliver (1% of the smaller) with another."""
        suspects = np.arange(len(self.polygons)) if len(self.polygons) <= FEW_POLYGONS else self._suspects()
        first, second = suspects[shapely.STRtree(self.polygons[suspects]).query(self.polygons[suspects])]
        first, second = first[first < second], second[first < second]
        area = shapely.area(self.polygons)
        least = 0.01 * np.minimum(area[first], area[second])
        low = np.maximum(self.bounds[:2, first], self.bounds[:2, second])
        possible = (np.minimum(self.bounds[2:, first], self.bounds[2:, second]) - low).prod(axis=0) > least
        first, second, least = first[possible], second[possible], least[possible]
        shared = shapely.area(shapely.intersection(self.polygons[first], self.polygons[second])) > least
        return np.isin(np.arange(len(area)), np.r_[first[shared], second[shared]])

    def _suspects(self) -> np.ndarray:
        """Overlay is slow for many polygons; these overlap along one of many scan lines, or at a point inside one."""
        (left, top), (right, bottom) = np.nanmin(self.bounds[:2], axis=1), np.nanmax(self.bounds[2:], axis=1)
        lines = 8 * math.isqrt(len(self.polygons))
        scale = np.array([[20 * lines / (right - left)], [lines / (bottom - top)]] * 2)
        origin = np.array([[left], [top]] * 2)
        scanned = (
            coverage.centres(Edges(edges.polygon, (edges.ends - origin) * scale), 0, 0, lines, 20 * lines)
            for edges in self.outlines()
        )
        owner, start, end = np.hstack([[runs.polygon, runs.cell, runs.cell + runs.length] for runs in scanned])
        order = np.argsort(start)
        owner, start, reach = owner[order], start[order], np.maximum.accumulate(end[order])
        later = np.flatnonzero(start[1:] < reach[:-1]) + 1
        earlier = np.searchsorted(reach, reach[later - 1])
        point, polygon = shapely.STRtree(self.polygons).query(shapely.point_on_surface(self.polygons), "within")
        others = point != polygon
        return np.unique(np.r_[owner[later], owner[earlier], point[others], polygon[others]])
