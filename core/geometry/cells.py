"""The cells of one raster on the grid of another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from . import coverage
from .antimeridian import ring_polygon
from .coverage import Edges
from .crs import degree_of, directions, places, same_crs, to_degrees, turn_of
from .domain import on_the_globe
from .grid import Grid, Window
from .polygons import repaired
from .reprojection import beyond_domain, is_plain, move_points, move_shapes, on_target_globe
from .shapes import BATCH_CORNERS, Polygons

BENT = 2.01  # degrees; the edge of a cell that spans no more strays under 0.5% of its length from a straight line
FEW_CELLS = 100_000  # the globe holds fewer cells that are large enough to bend


@dataclass(frozen=True)
class Mesh:
    """The corners of a curvilinear grid's cells, in degrees. Its edges are great circles."""

    crs: str
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def around(cls, crs: str, longitude: np.ndarray, latitude: np.ndarray) -> Mesh:
        """Corners midway between the centres, and as far again beyond the outer ones."""
        centres = np.pad(directions(longitude, latitude), ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
        return cls(crs, *places(centres[:-1, :-1] + centres[1:, :-1] + centres[:-1, 1:] + centres[1:, 1:]))

    @classmethod
    def of_corners(cls, crs: str, x: np.ndarray, y: np.ndarray) -> Mesh:
        globe = crs if turn_of(crs) == 360 else "EPSG:4326"
        return cls(globe, *to_degrees(crs, globe, x, y))

    @property
    def outermost(self) -> np.ndarray:
        """Enough cells to span the mesh: those at its edges and gaps, nearest the poles, and some in between."""
        _, south, _, north = _boxes(self.x, self.y).reshape(4, len(self.x) - 1, -1)
        known = np.pad(np.isfinite(south), 1)
        chosen = ~(known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:])
        chosen[:: len(south) // 50 + 1, :: south.shape[1] // 50 + 1] = True
        chosen |= (south == np.fmin.reduce(south, axis=None)) | (north == np.fmax.reduce(north, axis=None))
        return np.flatnonzero(chosen & known[1:-1, 1:-1])

    @property
    def cells(self) -> int:
        return (self.x.shape[0] - 1) * (self.x.shape[1] - 1)

    def polygons(self, index: np.ndarray) -> np.ndarray:
        """Cells by their number, row by row; empty where a corner is unknown."""
        x, y = _corners(self.x, self.y, index)
        x = np.unwrap(x, period=360, axis=1)
        known = np.isfinite(x + y).all(axis=1)
        shapes = np.where(known, shapely.polygons(np.nan_to_num(np.stack([x, y], -1))), shapely.Polygon())
        along = np.linspace(0, 1, 32, endpoint=False)[:, None, None]
        for cell in np.flatnonzero(known & (np.ptp(x, axis=1) > BENT)):
            ends = directions(x[cell], y[cell])
            ring = (ends * (1 - along) + np.roll(ends, -1, axis=0) * along).transpose(1, 0, 2).reshape(-1, 3)
            longitude, latitude = places(np.r_[ring, ring[:1]])
            shapes[cell] = ring_polygon(np.unwrap(longitude, period=360), latitude)
        return repaired(shapes)


def cell_polygons(cells: Grid | Mesh, index: np.ndarray) -> np.ndarray:
    """Cells by their number, row by row, in their own CRS."""
    if isinstance(cells, Mesh):
        return cells.polygons(index)
    row, column = np.divmod(index, cells.width)
    return shapely.polygons(np.stack(cells.to_world(column[:, None] + [0, 0, 1, 1], row[:, None] + [0, 1, 1, 0]), -1))


def _corners(x: np.ndarray, y: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cells × 4, from a lattice of corners."""
    width = x.shape[1]
    nodes = (index + index // (width - 1))[:, None] + [0, width, width + 1, 1]
    return x.take(nodes), y.take(nodes)


def _boxes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rows: the least x and y, and the greatest, of each cell of a lattice of corners."""
    x, y = (np.array([a[:-1, :-1], a[1:, :-1], a[:-1, 1:], a[1:, 1:]]) for a in (x, y))
    return np.array([x.min(axis=0), y.min(axis=0), x.max(axis=0), y.max(axis=0)]).reshape(4, -1)


def _odd_cells(coarse: Grid | Mesh, x: np.ndarray, y: np.ndarray, grid: Grid) -> np.ndarray:
    """The cells that four corners do not describe on the grid: cut by a seam, near a pole, or large enough to bend."""
    if isinstance(coarse, Grid) and same_crs(coarse.crs, grid.crs):
        if not grid.turn:
            return np.zeros(0, int)
        laps = np.round((x - grid.middle) / grid.turn)
        return np.flatnonzero(np.not_equal(*_boxes(laps, laps)[::2])) if np.ptp(laps) else np.zeros(0, int)
    if isinstance(coarse, Grid):
        is_tied = turn_of(coarse.crs) or turn_of(grid.crs) or coarse.is_projected
        if not is_tied or (coarse.cells > FEW_CELLS and is_plain(coarse.bounds, coarse.crs, grid.crs, grid.middle)):
            return np.zeros(0, int)
    boxes = _boxes(*on_target_globe(coarse.crs, grid.crs, grid.middle, x, y))
    with np.errstate(invalid="ignore"):
        odd = beyond_domain(boxes, grid.crs) | ((boxes[2:] - boxes[:2]).max(axis=0) > BENT)
    return np.flatnonzero(odd)


@dataclass(frozen=True)
class CoarseCells:
    """The cells of a coarse raster, numbered row by row. There may be millions, so most are just four corners."""

    columns: np.ndarray  # of the corners, on the grid
    rows: np.ndarray
    odd: np.ndarray  # the numbers, in order, of the cells that need more
    odd_shapes: Polygons

    @classmethod
    def of(cls, coarse: Grid | Mesh, grid: Grid) -> CoarseCells:
        if isinstance(coarse, Mesh):
            x, y = coarse.x, coarse.y
        else:
            x, y = coarse.to_world(*np.meshgrid(np.arange(coarse.width + 1.0), np.arange(coarse.height + 1.0)))
        odd = _odd_cells(coarse, x, y, grid)
        shapes = cell_polygons(coarse, odd)
        if isinstance(coarse, Grid) and coarse.is_projected and odd.size:  # the empty corners of a world map
            small = shapely.length(shapes) < 4 * BENT * degree_of(coarse.crs)
            shapes[small & ~on_the_globe(coarse.crs, *_corners(x, y, odd)).any(axis=1)] = shapely.Polygon()
        x, y = move_points(coarse.crs, grid.crs, x, y, grid.middle)
        columns, rows = grid.to_cells(np.where(np.isfinite(x + y), x, np.nan), y)
        return cls(columns, rows, odd, Polygons.of(shapes, coarse.crs, grid))

    def _quadrilaterals(self, index: np.ndarray) -> np.ndarray:
        """Cells × 4 corners × (x, y), directed as `Edges` asks."""
        corners = np.stack(_corners(self.columns, self.rows, index), -1)
        (ax, ay), (bx, by) = (corners[:, 2] - corners[:, 0]).T, (corners[:, 3] - corners[:, 1]).T
        return np.where((ax * by > ay * bx)[:, None, None], corners[:, ::-1], corners)

    @cached_property
    def bounds(self) -> np.ndarray:
        bounds = _boxes(self.columns, self.rows)
        bounds[:, self.odd] = self.odd_shapes.bounds
        return bounds

    @cached_property
    def _is_simple(self) -> np.ndarray:
        simple = np.isfinite(self.bounds).all(axis=0)
        simple[self.odd] = False
        return simple

    @cached_property
    def polygons(self) -> np.ndarray:
        polygons = self._polygons(np.arange(self.bounds.shape[1]))
        polygons[self.odd] = self.odd_shapes.polygons
        return polygons

    @property
    def unshown(self) -> np.ndarray:
        return np.isnan(self.bounds[0])

    @property
    def areas(self) -> np.ndarray:
        """In cells of the grid, with what its CRS cannot show."""
        x, y = self.columns, self.rows
        with np.errstate(invalid="ignore"):
            cross = (x[1:, 1:] - x[:-1, :-1]) * (y[1:, :-1] - y[:-1, 1:])
            areas = np.abs(cross - (y[1:, 1:] - y[:-1, :-1]) * (x[1:, :-1] - x[:-1, 1:])).ravel() / 2
        areas[self.odd] = shapely.area(self.odd_shapes.polygons)
        if self.odd_shapes.shown is not None:
            areas[self.odd] /= np.maximum(self.odd_shapes.shown, 1e-300)
        return areas

    def _polygons(self, index: np.ndarray) -> np.ndarray:
        return shapely.polygons(np.nan_to_num(self._quadrilaterals(index), nan=-1, posinf=-1, neginf=-1))

    @cached_property
    def _band(self) -> dict[int, np.ndarray]:
        return {}

    def edges(self, window: Window) -> Edges:
        left, top, right, bottom = self.bounds
        if window.top not in self._band:
            self._band.clear()
            reaching = (bottom > window.top) & (top < window.top + window.height)
            self._band[window.top] = np.flatnonzero(reaching & self._is_simple)
        index = self._band[window.top]
        simple = self._outline(index[(right[index] > window.left) & (left[index] < window.left + window.width)])
        if not self.odd.size:
            return simple
        odd = self.odd_shapes.edges(window)
        return Edges(np.r_[simple.polygon, self.odd[odd.polygon]], np.hstack([simple.ends, odd.ends]))

    def outlines(self) -> Iterator[Edges]:
        """All edges, some whole cells at a time."""
        simple = np.flatnonzero(self._is_simple)
        if simple.size:
            yield from map(self._outline, np.array_split(simple, 4 * len(simple) // BATCH_CORNERS + 1))
        for edges in self.odd_shapes.outlines() if self.odd.size else ():
            yield Edges(self.odd[edges.polygon], edges.ends)

    def _outline(self, index: np.ndarray) -> Edges:
        corners = self._quadrilaterals(index)
        ends = np.concatenate([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 4).T
        return Edges(np.repeat(index, 4), ends).where(ends[1] != ends[3])

    def share_inside(self, grid: Grid) -> np.ndarray:
        left, top, right, bottom = self.bounds
        share = ((left >= 0) & (top >= 0) & (right <= grid.width) & (bottom <= grid.height)).astype(float)
        touching = (right > 0) & (bottom > 0) & (left < grid.width) & (top < grid.height)
        cut = np.flatnonzero((share == 0) & touching & self._is_simple)
        share[cut] = Polygons(self._polygons(cut)).share_inside(grid)
        share[self.odd] = self.odd_shapes.share_inside(grid)
        return share


def cell_centre(cells: Grid | Mesh, index: int) -> tuple[float, float]:
    centre = shapely.centroid(cell_polygons(cells, np.array([index])))
    x, y, _, _ = shapely.bounds(centre)[0]
    return x, y


def overlay(source: Grid, grid: Grid) -> tuple[sparse.csr_array, np.ndarray]:
    """The fraction of each cell of the grid (rows) that each source cell (columns) covers, and each source cell's area
    in cells of the grid. It is exact across seams and poles, and far slower than warping."""
    cells = CoarseCells.of(source, grid)
    runs = coverage.fractions(cells.edges(grid.window), *grid.window)
    entries = (runs.each(runs.fraction), (runs.cells(), runs.each(runs.polygon)))
    return sparse.csr_array(entries, shape=(grid.cells, source.cells)), cells.areas


def windows_under(source: Grid, grid: Grid) -> list[Window]:
    """The cells of a raster that a grid touches: a window on each side of a seam that runs between them."""
    parts = shapely.get_parts(move_shapes(np.array([grid.footprint]), grid.crs, source.crs, source.middle))
    windows = []
    for part in parts[~shapely.is_empty(parts)]:
        window = source.spanning(*shapely.get_coordinates(part).T)
        windows.append((window if same_crs(source.crs, grid.crs) else window.grown(1)).overlap(source.window))
    return _apart([window for window in windows if window])


def _apart(windows: list[Window]) -> list[Window]:
    """Windows that overlap are joined, so that no cell is in two."""
    for number, first in enumerate(windows):
        for second in windows[number + 1 :]:
            if first.overlap(second):
                return _apart([first.joined(second), *(other for other in windows if other not in (first, second))])
    return windows


def window_under(source: Grid, grid: Grid) -> Window | None:
    """The same as one window, whose columns may go on round the globe, but only once."""
    windows = sorted(windows_under(source, grid), key=lambda window: window.left)
    if not windows:
        return None
    whole = windows[0]
    for window in windows[1:]:
        whole = whole.joined(window)
    if not (lap := source.columns_per_turn):
        return whole
    if len(windows) == 2 and windows[0].left + windows[0].width < windows[1].left:
        turned = windows[0].joined(windows[1]._replace(left=windows[1].left - lap))
        whole = turned if turned.width < whole.width else whole
    return whole._replace(width=min(whole.width, lap))
