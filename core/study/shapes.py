"""Polygons and coarse cells in the grid's cell coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import shapely

from ..numerics import coverage
from ..numerics.coverage import Edges
from .features import only_polygons
from .grid import Grid, Window, area_below, parse_crs, reproject, same_crs, wrap

FEW_POLYGONS = 1000
BATCH_CORNERS = 100_000


def to_cells(polygons: np.ndarray, crs: str, grid: Grid) -> np.ndarray:
    """Valid polygons whose x is the grid's column and y its row. Those that cannot be projected become empty."""
    if parse_crs(crs).is_geographic:
        polygons = unwrapped(polygons)
    if not same_crs(crs, grid.crs):
        west, south, east, north = shapely.bounds(polygons).T
        with np.errstate(invalid="ignore"):  # straight edges curve in another CRS
            longest = np.nan_to_num(np.maximum(east - west, north - south), nan=1.0)
        polygons = shapely.segmentize(polygons, np.maximum(longest / 16, 1e-9))
        polygons = shapely.transform(polygons, partial(reproject, crs, grid.crs), interleaved=False)
        polygons = np.where(np.isfinite(shapely.length(polygons)), polygons, shapely.Polygon())
        if grid.is_geographic:
            polygons = unwrapped(polygons)
    if grid.is_geographic:
        polygons = _around(polygons, grid.middle)
    return _repaired(shapely.transform(polygons, grid.to_cells, interleaved=False))


def _repaired(polygons: np.ndarray) -> np.ndarray:
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = only_polygons(shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False))
    return polygons


def unwrapped(polygons: np.ndarray) -> np.ndarray:
    """Rings that step across the antimeridian, from 179 to -179, are made to go on to 181."""
    polygons = polygons.copy()
    west, _, east, _ = shapely.bounds(polygons).T
    for index in np.flatnonzero(east - west > 180):
        parts = []
        for part in shapely.get_parts(polygons[index]):
            steps = np.abs(np.diff(shapely.get_coordinates(part.exterior)[:, 0]))
            if ((steps > 180) & (steps < 360)).any():
                part = shapely.transform(part, lambda x, y: (x % 360, y), interleaved=False)
            parts.append(part)
        polygons[index] = shapely.MultiPolygon(parts)
    return polygons


def _around(polygons: np.ndarray, middle: float) -> np.ndarray:
    """Longitudes within half a turn of `middle`; polygons are cut at the meridian opposite."""
    polygons = polygons.copy()
    west, _, east, _ = shapely.bounds(polygons).T
    moved = np.flatnonzero((west < middle - 180 - 1e-6) | (east > middle + 180 + 1e-6))
    if moved.size:
        world, whole = shapely.box(middle - 180, -91, middle + 180, 91), _repaired(polygons[moved])
        turns = [shapely.transform(whole, partial(np.add, [shift, 0])) for shift in (-360, 0, 360)]
        polygons[moved] = shapely.union_all([only_polygons(shapely.intersection(t, world)) for t in turns], axis=0)
    return only_polygons(polygons)


def true_area(polygons: np.ndarray, grid: Grid) -> np.ndarray:
    """Areas of polygons in cell coordinates, in a unit that is the same all over a geographic grid."""
    if grid.is_geographic:

        def equal_area(column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x, y = grid.to_world(column, row)
            return x, area_below(y)

        polygons = shapely.transform(polygons, equal_area, interleaved=False)
    return shapely.area(polygons)


@dataclass(frozen=True)
class Polygons:
    polygons: np.ndarray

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
        share[cut] = true_area(inside, grid) / true_area(self.polygons[cut], grid)
        # A raster clipped to the zones snaps to whole cells and so shaves their tips; that must not lose a count.
        shaved = (share > 0.99) & (np.max([-left, -top, right - grid.width, bottom - grid.height], axis=0) <= 0.5)
        return np.where(shaved | (share > 1 - 1e-9), 1.0, share)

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


@dataclass(frozen=True)
class CoarseCells:
    """The cells of a coarse raster as quadrilaterals, numbered row by row. There may be millions."""

    columns: np.ndarray  # of the corners, on the grid
    rows: np.ndarray

    @classmethod
    def of(cls, coarse: Grid, grid: Grid) -> CoarseCells:
        corners = coarse.to_world(*np.meshgrid(np.arange(coarse.width + 1.0), np.arange(coarse.height + 1.0)))
        x, y = reproject(coarse.crs, grid.crs, *corners)
        if grid.is_geographic and coarse.is_geographic:
            x = x + 360 * round((grid.middle - coarse.middle) / 360)
        elif grid.is_geographic:
            x = wrap(x, grid.middle)
        return cls(*grid.to_cells(np.where(np.isfinite(x + y), x, np.nan), y))

    def _quadrilaterals(self, index: np.ndarray) -> np.ndarray:
        """Cells × 4 corners × (x, y), directed as `Edges` asks."""
        row, column = np.divmod(index, self.rows.shape[1] - 1)
        row, column = row[:, None] + [0, 1, 1, 0], column[:, None] + [0, 0, 1, 1]
        corners = np.stack([self.columns[row, column], self.rows[row, column]], -1)
        (ax, ay), (bx, by) = (corners[:, 2] - corners[:, 0]).T, (corners[:, 3] - corners[:, 1]).T
        return np.where((ax * by > ay * bx)[:, None, None], corners[:, ::-1], corners)

    @cached_property
    def bounds(self) -> np.ndarray:
        x, y = (np.array([a[:-1, :-1], a[1:, :-1], a[:-1, 1:], a[1:, 1:]]) for a in (self.columns, self.rows))
        return np.array([x.min(axis=0), y.min(axis=0), x.max(axis=0), y.max(axis=0)]).reshape(4, -1)

    @cached_property
    def polygons(self) -> np.ndarray:
        return self._polygons(np.arange(self.bounds.shape[1]))

    def _polygons(self, index: np.ndarray) -> np.ndarray:
        return shapely.polygons(np.nan_to_num(self._quadrilaterals(index), nan=-1))

    @cached_property
    def _band(self) -> dict[int, np.ndarray]:
        return {}

    def edges(self, window: Window) -> Edges:
        left, top, right, bottom = self.bounds
        if window.top not in self._band:
            self._band.clear()
            self._band[window.top] = np.flatnonzero((bottom > window.top) & (top < window.top + window.height))
        index = self._band[window.top]
        return self._outline(index[(right[index] > window.left) & (left[index] < window.left + window.width)])

    def outlines(self) -> Iterator[Edges]:
        """All edges, some whole cells at a time."""
        placed = np.flatnonzero(np.isfinite(self.bounds).all(axis=0))
        return map(self._outline, np.array_split(placed, 4 * len(placed) // BATCH_CORNERS + 1))

    def _outline(self, index: np.ndarray) -> Edges:
        corners = self._quadrilaterals(index)
        ends = np.concatenate([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 4).T
        return Edges(np.repeat(index, 4), ends).where(ends[1] != ends[3])

    def share_inside(self, grid: Grid) -> np.ndarray:
        left, top, right, bottom = self.bounds
        share = ((left >= 0) & (top >= 0) & (right <= grid.width) & (bottom <= grid.height)).astype(float)
        cut = np.flatnonzero((share == 0) & (right > 0) & (bottom > 0) & (left < grid.width) & (top < grid.height))
        share[cut] = Polygons(self._polygons(cut)).share_inside(grid)
        return share


def window_under(source: Grid, grid: Grid) -> Window | None:
    """The cells of a raster that a grid touches. Its columns may go on round the globe."""
    along = np.linspace(0, 1, 33)
    x, y = reproject(grid.crs, source.crs, *grid.to_world(*np.meshgrid(along * grid.width, along * grid.height)))
    known = np.isfinite(x + y)
    if not known.any():
        return None
    x, y = x[known], y[known]
    if source.is_geographic:
        x = x if grid.is_geographic else wrap(x, x[len(x) // 2])
        x = x + 360 * round((source.middle - x.mean()) / 360)
    columns, rows = source.to_cells(x, y)
    top, left = math.floor(rows.min()), math.floor(columns.min())
    window = Window(top, left, math.ceil(rows.max()) - top, math.ceil(columns.max()) - left)
    window = window if same_crs(source.crs, grid.crs) else window.grown(1)
    is_global = source.is_geographic and abs(source.coefficients[0]) * source.width > 359.99
    return window.overlap(source.window._replace(left=window.left, width=window.width) if is_global else source.window)
