"""A raster's geometry: cells, windows, true areas and ground distances."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyproj
import shapely
from affine import Affine

from ..execution.codec import storable
from .crs import area_below, degree_of, directions, globe_of, parse_crs, reproject, same_crs, to_degrees, turn_of, wrap
from .domain import on_the_globe

__all__ = ["Grid", "Window", "parse_crs", "reproject", "same_crs"]

PLANAR = 0.01  # a projection that distorts areas by less than this is taken at its word


class Window(NamedTuple):
    top: int
    left: int
    height: int
    width: int

    def grown(self, margin: int) -> Window:
        return Window(self.top - margin, self.left - margin, self.height + 2 * margin, self.width + 2 * margin)

    def overlap(self, other: Window) -> Window | None:
        top, left = max(self.top, other.top), max(self.left, other.left)
        height = min(self.top + self.height, other.top + other.height) - top
        width = min(self.left + self.width, other.left + other.width) - left
        return Window(top, left, height, width) if height > 0 and width > 0 else None

    def joined(self, other: Window) -> Window:
        """The least window that holds both."""
        top, left = min(self.top, other.top), min(self.left, other.left)
        height = max(self.top + self.height, other.top + other.height) - top
        return Window(top, left, height, max(self.left + self.width, other.left + other.width) - left)

    def within(self, outer: Window) -> tuple[slice, slice]:
        top, left = self.top - outer.top, self.left - outer.left
        return slice(top, top + self.height), slice(left, left + self.width)

    def blocks(self, size: int) -> Iterator[Window]:
        """The squares of a fixed division of the plane that touch this window."""
        for top in range(self.top // size * size, self.top + self.height, size):
            for left in range(self.left // size * size, self.left + self.width, size):
                yield Window(top, left, size, size)


@storable("grid")
@dataclass(frozen=True)
class Grid:
    crs: str
    coefficients: tuple[float, ...]  # of the affine map from (column, row) to (x, y)
    height: int
    width: int

    @property
    def transform(self) -> Affine:
        return Affine(*self.coefficients)

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def cells(self) -> int:
        return self.height * self.width

    @property
    def is_geographic(self) -> bool:
        return parse_crs(self.crs).is_geographic

    @property
    def is_projected(self) -> bool:
        return parse_crs(self.crs).is_projected

    @property
    def turn(self) -> float:
        """Once round the globe, in the unit of a geographic grid; else 0."""
        return turn_of(self.crs)

    @property
    def columns_per_turn(self) -> int:
        """After how many columns an upright geographic grid meets itself; 0 if it never does."""
        columns = self.turn / abs(self.coefficients[0]) if self.is_upright else 0
        return round(columns) if abs(columns - round(columns)) < 0.1 else 0

    @property
    def footprint(self) -> shapely.Polygon:
        """The grid's outline, with so many corners that none of its edges seems to step across the antimeridian."""
        along, end = np.linspace(0, 1, 5)[:-1], np.ones(4)
        columns, rows = np.r_[along, end, 1 - along, 0 * end], np.r_[0 * end, along, end, 1 - along]
        return shapely.polygons(np.column_stack(self.to_world(columns * self.width, rows * self.height)))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east, north."""
        return self.footprint.bounds

    @property
    def keeps_areas(self) -> bool:
        """Whether all cells have the same true area, near enough."""
        return not self.is_geographic and _area_factors(self) is None

    @property
    def is_upright(self) -> bool:
        return self.coefficients[1] == 0 and self.coefficients[3] == 0

    def part(self, window: Window, step: float = 1) -> Grid:
        """The grid of a window, with cells `step` times as large."""
        a, b, _, d, e, _ = self.coefficients
        x, y = self.to_world(np.float64(window.left), np.float64(window.top))
        coefficients = (a * step, b * step, float(x), d * step, e * step, float(y))
        return Grid(self.crs, coefficients, math.ceil(window.height / step), math.ceil(window.width / step))

    def spanning(self, x: np.ndarray, y: np.ndarray) -> Window:
        """The least window that holds these points."""
        columns, rows = self.to_cells(x, y)
        top, left = math.floor(rows.min()), math.floor(columns.min())
        return Window(top, left, max(1, math.ceil(rows.max()) - top), max(1, math.ceil(columns.max()) - left))

    def tiles(self, size: int) -> list[Window]:
        return [tile for block in self.window.blocks(size) if (tile := block.overlap(self.window))]

    def to_world(self, column: np.ndarray | np.float64, row: np.ndarray | np.float64) -> tuple[np.ndarray, np.ndarray]:
        a, b, c, d, e, f = self.coefficients
        return np.asarray(a * column + b * row + c), np.asarray(d * column + e * row + f)

    def to_cells(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Column and row. What is within rounding noise of a grid line is put on it, or slivers would appear."""
        a, b, c, d, e, f = self.coefficients
        with np.errstate(invalid="ignore"):
            if self.is_upright:  # rounded as GDAL rounds, so that a centre on a border falls on the same side
                cells = np.array(np.broadcast_arrays(-c / a + x * (1 / a), -f / e + y * (1 / e)))
            else:
                cells = np.array([e * (x - c) - b * (y - f), a * (y - f) - d * (x - c)]) / (a * e - b * d)
            column, row = np.where(np.abs(cells - np.round(cells)) < 1e-7, np.round(cells), cells)
        return column, row

    @property
    def middle(self) -> float:
        """The x of the centre."""
        return float(self.to_world(np.float64(self.width / 2), np.float64(self.height / 2))[0])

    def locate(self, crs: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Column and row of points in any CRS."""
        x, y = reproject(crs, self.crs, x, y)
        return self.to_cells(wrap(x, self.middle, self.turn) if self.is_geographic else x, y)

    def spacing(self, row: float | None = None) -> tuple[float, float]:
        """The height and width of a cell on the ground, in metres, at a row (default: the middle one)."""
        column, row = self.width / 2, self.height / 2 if row is None else min(max(row, 0.5), self.height - 0.5)
        a, b, _, d, e, _ = self.coefficients
        if self.keeps_areas:
            return math.hypot(b, e) * self._metres, math.hypot(a, d) * self._metres
        x, y = self.to_world(column + np.array([0, -0.5, 0, 0.5]), row + np.array([-0.5, 0, 0.5, 0]))
        x, y = to_degrees(self.crs, globe_of(self.crs), x, y)
        height, width = pyproj.Geod(ellps="WGS84").inv(x[:2], y[:2].clip(-90, 90), x[2:], y[2:].clip(-90, 90))[2]
        if not math.isfinite(height + width):  # the place is off the globe
            return math.hypot(b, e) * self._metres, math.hypot(a, d) * self._metres
        return float(height), float(width)

    @property
    def cell_side(self) -> float:
        """Of a square as large as the middle cell, in metres."""
        return math.sqrt(math.prod(self.spacing()))

    def cell_area(self, window: Window) -> np.ndarray:
        """True areas in km², in a shape that broadcasts to the window's."""
        rows = window.top + np.arange(window.height)[:, None] + 0.5
        columns = window.left + np.arange(window.width) + 0.5
        size = abs(self.transform.determinant)
        if self.is_geographic:
            degree = degree_of(self.crs)
            latitude = self.to_world(columns[:1] if self.coefficients[3] == 0 else columns, rows)[1] / degree
            half = math.hypot(*self.coefficients[3:5]) / 2 / degree
            return (area_below(latitude + half) - area_below(latitude - half)) * size / degree**2 / (2 * half)
        area = np.full((1, 1), size * self._metres**2 / 1e6)
        factors = _area_factors(self)
        if factors is None:
            return area
        down = _hats(rows[:, 0] / self.height, len(factors))
        return area * np.exp(down @ factors @ _hats(columns / self.width, len(factors)).T)

    @property
    def _metres(self) -> float:
        return parse_crs(self.crs).axis_info[0].unit_conversion_factor


def _hats(position: np.ndarray, nodes: int) -> np.ndarray:
    return np.maximum(1 - np.abs(np.clip(position, 0, 1)[:, None] * (nodes - 1) - np.arange(nodes)), 0)


@lru_cache(maxsize=16)
def _area_factors(grid: Grid) -> np.ndarray | None:
    """The log of true over mapped area on a lattice over a projected grid; None where it does not matter."""
    crs = parse_crs(grid.crs)
    if not crs.is_projected:
        return None
    x, y = grid.to_world(*np.meshgrid(np.linspace(0, grid.width, 65), np.linspace(0, grid.height, 65)))

    def measured(metres: float) -> np.ndarray:
        steps = np.array([(0, 0), (metres, 0), (0, metres)]) / grid._metres
        origin, east, north = (directions(*to_degrees(grid.crs, globe_of(grid.crs), x + i, y + j)) for i, j in steps)
        sphere = np.linalg.norm(np.cross(east - origin, north - origin), axis=-1) / metres**2
        return np.log(sphere * 6_356_752.3**2 / (1 - 0.00669438 * origin[..., 2] ** 2) ** 2)

    with np.errstate(all="ignore"):
        factors = measured(100)
        # Where a pole is drawn as a line, or the map ends, a step the other way gives another answer.
        known = (np.abs(factors - measured(-100)) < PLANAR) & on_the_globe(grid.crs, x, y)
    if not (np.abs(factors[known]) > PLANAR).any():
        return None
    from scipy import ndimage

    # Nodes beyond the outline of a world map take the nearest value.
    return factors[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
