"""How much of each point, line and polygon lies in each cell of a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ..geometry import coverage
from ..geometry.coverage import Edges, Runs
from ..geometry.grid import Grid, Window, same_crs
from ..geometry.polygons import repaired
from ..geometry.shapes import to_cells, true_area
from ..numerics.runs import expand, run_starts
from .ground import STRAIGHT, geodesic_lengths, is_true_to_scale, shortened, unit
from .parts import LINES, POINTS, Paths, batches

BATCH_CROSSINGS = 300_000  # of grid lines; about 60 MB of work at a time
TORN = 1e6  # metres on the map; a short edge that comes out longer lies across the projection's seam
AREA_COLUMNS = 33
Cover = Callable[[Edges, int, int, int, int], Runs]


@dataclass(frozen=True)
class Pieces:
    """Runs of `length` cells along a row. Each of their cells holds a part of one feature."""

    feature: np.ndarray
    row: np.ndarray
    column: np.ndarray
    length: np.ndarray
    size: np.ndarray  # of the part: a number of points, metres of a line, or the share of the cell under a polygon
    share: np.ndarray  # the part over the whole feature


@dataclass(frozen=True)
class Segments:
    """Lines, polygons' edges, or points as segments without length, in columns and rows."""

    feature: np.ndarray
    ends: np.ndarray  # rows x0, y0, x1, y1

    def cut(self, window: Window) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For each part within one cell: its segment, row and column, and how far along it starts and ends."""
        x0, y0, x1, y1 = self.ends
        crossings = np.minimum(np.abs(x1 - x0), window.width) + np.minimum(np.abs(y1 - y0), window.height) + 1
        for batch in batches(crossings, BATCH_CROSSINGS):
            segment = np.arange(batch.start, batch.stop)
            whole = np.zeros(len(segment)), np.ones(len(segment))
            part, row, start, end = _between_lines(y0[batch], y1[batch], *whole, window.top, window.height)
            segment = segment[part]
            part, column, start, end = _between_lines(x0[segment], x1[segment], start, end, window.left, window.width)
            yield segment[part], row[part], column, start, end


def _between_lines(
    a: np.ndarray, b: np.ndarray, start: np.ndarray, end: np.ndarray, lowest: int, count: int
) -> tuple[np.ndarray, ...]:
    """Stretches `start` to `end` of the way from `a` to `b`, cut at the whole numbers and kept within `count` cells."""
    low, high = np.sort([a + (b - a) * start, a + (b - a) * end], axis=0)
    first = np.where(low == lowest + count, low - (a == b), np.floor(low))  # the far border belongs to the last cell
    last = np.maximum(np.ceil(high), first + 1)
    first, last = (np.clip(limit, lowest, lowest + count).astype(np.int64) for limit in (first, last))
    part, cell = np.repeat(np.arange(len(a)), last - first), expand(first, last - first)
    a, step, start, end = a[part], (b - a)[part], start[part], end[part]
    with np.errstate(divide="ignore", invalid="ignore"):
        enters, leaves = (cell + (step < 0) - a) / step, (cell + (step > 0) - a) / step
    moves = step != 0
    return part, cell, np.where(moves, enters.clip(start, end), start), np.where(moves, leaves.clip(start, end), end)


@dataclass(frozen=True)
class Placer:
    """Places geometries of one CRS on a grid."""

    crs: str
    grid: Grid

    def place(self, dimension: int, shapes: np.ndarray) -> tuple[Segments, Iterator[Pieces]]:
        """The geometries' outlines, and their pieces."""
        if dimension == POINTS:
            points, feature = shapely.get_coordinates(shapes, return_index=True)
            return self._along(feature, np.tile(self.grid.locate(self.crs, *points.T), (2, 1)), np.ones(len(feature)))
        if dimension == LINES:
            return self._along(*self._lines(shapes))
        shapes = repaired(shapes)
        outline = self._edges(shapes)
        return outline, self._areas(shapes, outline)

    def centres(self, outline: Segments) -> Iterator[tuple[np.ndarray, ...]]:
        """The row, column and length of the runs of cells whose centre is in a polygon."""
        for edges in self._whole_polygons(outline):
            yield self._runs(coverage.centres, edges)[1:4]

    @cached_property
    def _is_plain(self) -> bool:
        """Whether straight edges stay straight, and nothing can lie across a seam."""
        return same_crs(self.crs, self.grid.crs) and not self.grid.is_geographic

    @cached_property
    def _is_true_to_scale(self) -> bool:
        return is_true_to_scale(self.grid.crs, self.grid.bounds)

    def _mapped_lengths(self, ends: np.ndarray) -> np.ndarray:
        a, b, _, d, e, _ = self.grid.coefficients
        columns, rows = ends[2:] - ends[:2]
        return np.hypot(a * columns + b * rows, d * columns + e * rows) * unit(self.grid.crs)

    def _lines(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        paths = Paths.of(shapes)
        path, ends = paths.segments()
        known = np.isfinite(ends).all(axis=0)
        feature, ends = paths.owner[path[known]], ends[:, known]
        if not (self._is_plain and self._is_true_to_scale):
            segment, ends = shortened(self.crs, ends)
            feature = feature[segment]
        cells = np.array([*self.grid.locate(self.crs, *ends[:2]), *self.grid.locate(self.crs, *ends[2:])])
        with np.errstate(invalid="ignore"):
            mapped = self._mapped_lengths(cells)
        metres = mapped if self._is_true_to_scale else geodesic_lengths(self.crs, ends)
        if not self._is_plain:
            torn = ~(mapped < TORN)
            cells[2:, torn], metres[torn] = cells[:2, torn], geodesic_lengths(self.crs, ends[:, torn])
        return feature, cells, np.nan_to_num(metres)

    def _along(self, feature: np.ndarray, ends: np.ndarray, size: np.ndarray) -> tuple[Segments, Iterator[Pieces]]:
        whole = np.bincount(feature, size)[feature]
        # A line without length still holds its amount, as a point does.
        share = np.divide(size, whole, out=1 / np.bincount(feature)[feature], where=whole > 0)
        known = np.isfinite(ends).all(axis=0)
        outline, size, share = Segments(feature[known], ends[:, known]), size[known], share[known]

        def pieces() -> Iterator[Pieces]:
            for segment, row, column, start, end in outline.cut(self.grid.window):
                parts = size[segment] * (end - start), share[segment] * (end - start)
                yield Pieces(outline.feature[segment], row, column, np.ones_like(row), *parts)

        return outline, pieces()

    def _edges(self, polygons: np.ndarray) -> Segments:
        """Small polygons only have their corners moved; the others take the slower way that minds seams and curves."""
        west, south, east, north = shapely.bounds(polygons).T
        is_small = self._is_plain | (np.maximum(east - west, north - south) * unit(self.crs) < STRAIGHT)
        small = np.flatnonzero(is_small)
        paths = Paths.of(polygons[small])
        columns, rows = self.grid.locate(self.crs, paths.x, paths.y)
        with np.errstate(invalid="ignore"):
            owner, ends = replace(paths, x=columns, y=rows).edges()
            owner = small[owner]
            if not self._is_plain:
                is_small[owner[~(self._mapped_lengths(ends) < TORN)]] = False
        if not is_small.all():
            large = np.flatnonzero(~is_small)
            others, their_ends = Paths.of(to_cells(shapely.force_2d(polygons[large]), self.crs, self.grid)).edges()
            kept = is_small[owner]
            owner, ends = np.concatenate([owner[kept], large[others]]), np.hstack([ends[:, kept], their_ends])
        order = np.argsort(owner, kind="stable")
        return Segments(owner[order], ends.take(order, axis=1))

    def _whole_polygons(self, outline: Segments) -> Iterator[Edges]:
        x0, y0, x1, y1 = outline.ends
        crossings = np.minimum(np.abs(x1 - x0), self.grid.width) + np.minimum(np.abs(y1 - y0), self.grid.height) + 1
        starts = run_starts(outline.feature)
        borders = np.append(starts, len(x0))
        for batch in batches(np.add.reduceat(crossings, starts), BATCH_CROSSINGS) if len(starts) else ():
            edges = slice(borders[batch.start], borders[batch.stop])
            yield Edges(outline.feature[edges], outline.ends[:, edges])

    def _runs(self, cover: Cover, edges: Edges) -> tuple[np.ndarray, ...]:
        """Polygon, row, column, length and fraction. `Runs` number their cells in 32 bits, so rows go in bands."""
        height, width = self.grid.height, self.grid.width
        found = []
        for top in range(0, height, band := 2**31 // (width + 1)):
            runs = cover(edges, top, 0, min(band, height - top), width)
            row, column = np.divmod(runs.cell.astype(np.int64), width)
            found.append((runs.polygon, row + top, column, runs.length.astype(np.int64), runs.fraction))
        return tuple(np.concatenate(parts) for parts in zip(*found))

    def _areas(self, polygons: np.ndarray, outline: Segments) -> Iterator[Pieces]:
        for edges in self._whole_polygons(outline):
            polygon, row, column, length, fraction = self._runs(coverage.fractions, edges)
            area = fraction * self._cell_area(row, column + length / 2)
            placed = np.bincount(polygon, area * length, len(polygons))
            inside = self._share_inside(polygons, edges, placed > 0)
            yield Pieces(polygon, row, column, length, fraction, area / placed[polygon] * inside[polygon])

    def _share_inside(self, polygons: np.ndarray, edges: Edges, touches: np.ndarray) -> np.ndarray:
        x, y = edges.ends[:2]
        beyond = np.unique(edges.polygon[(x < 0) | (y < 0) | (x > self.grid.width) | (y > self.grid.height)])
        beyond = beyond[touches[beyond]]
        share = np.ones(len(polygons))
        if beyond.size:
            whole = to_cells(shapely.force_2d(polygons[beyond]), self.crs, self.grid)
            inside = shapely.intersection(whole, shapely.box(0, 0, self.grid.width, self.grid.height))
            share[beyond] = true_area(inside, self.grid) / true_area(whole, self.grid)
        return share

    @cached_property
    def _area_table(self) -> np.ndarray:
        """Cells' areas in every row of a few evenly spaced columns."""
        height = self.grid.height
        columns = np.linspace(0, self.grid.width - 1, AREA_COLUMNS).round().astype(int)
        return np.hstack([np.broadcast_to(self.grid.cell_area(Window(0, c, height, 1)), (height, 1)) for c in columns])

    def _cell_area(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        position = column / self.grid.width * (AREA_COLUMNS - 1)
        before = np.minimum(position.astype(int), AREA_COLUMNS - 2)
        left, right = self._area_table[row, before], self._area_table[row, before + 1]
        return left + (right - left) * (position - before)
