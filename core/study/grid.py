"""A raster's geometry: cells, windows, true areas and ground distances."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyproj
from affine import Affine

from ..errors import InputError
from ..execution.codec import storable
from ..text import tr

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

    def within(self, outer: Window) -> tuple[slice, slice]:
        top, left = self.top - outer.top, self.left - outer.left
        return slice(top, top + self.height), slice(left, left + self.width)

    def blocks(self, size: int) -> Iterator[Window]:
        """The squares of a fixed division of the plane that touch this window."""
        for top in range(self.top // size * size, self.top + self.height, size):
            for left in range(self.left // size * size, self.left + self.width, size):
                yield Window(top, left, size, size)


@lru_cache(maxsize=64)
def parse_crs(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    return first == second or parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        message = tr(
            "Coordinates cannot be converted from '{source}' to '{target}': give those layers a CRS that is tied to "
            "the Earth.",
            source=parse_crs(source).name,
            target=parse_crs(target).name,
        )
        raise InputError(message) from None


def reproject(source: str, target: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (x, y) if same_crs(source, target) else _transformer(source, target).transform(x, y)


def wrap(longitude: np.ndarray, centre: float | np.ndarray) -> np.ndarray:
    """The same longitudes, within half a turn of `centre`."""
    with np.errstate(invalid="ignore"):
        return longitude - 360 * np.round((longitude - centre) / 360)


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
    def is_upright(self) -> bool:
        return self.coefficients[1] == 0 and self.coefficients[3] == 0

    def part(self, window: Window, step: float = 1) -> Grid:
        """The grid of a window, with cells `step` times as large."""
        a, b, _, d, e, _ = self.coefficients
        x, y = self.to_world(np.float64(window.left), np.float64(window.top))
        coefficients = (a * step, b * step, float(x), d * step, e * step, float(y))
        return Grid(self.crs, coefficients, math.ceil(window.height / step), math.ceil(window.width / step))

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
        return self.to_cells(wrap(x, self.middle) if self.is_geographic else x, y)

    def spacing(self, row: float | None = None) -> tuple[float, float]:
        """The height and width of a cell on the ground, in metres, at a row (default: the middle one)."""
        column, row = self.width / 2, self.height / 2 if row is None else min(max(row, 0.5), self.height - 0.5)
        if _area_factors(self) is None and not self.is_geographic:
            a, b, _, d, e, _ = self.coefficients
            return math.hypot(b, e) * self._metres, math.hypot(a, d) * self._metres
        x, y = self.to_world(column + np.array([0, -0.5, 0, 0.5]), row + np.array([-0.5, 0, 0.5, 0]))
        x, y = reproject(self.crs, parse_crs(self.crs).geodetic_crs.to_wkt(), x, y)  # type: ignore[union-attr]
        height, width = pyproj.Geod(ellps="WGS84").inv(x[:2], y[:2].clip(-90, 90), x[2:], y[2:].clip(-90, 90))[2]
        return float(height), float(width)

    def cell_area(self, window: Window) -> np.ndarray:
        """True areas in km², in a shape that broadcasts to the window's."""
        rows = window.top + np.arange(window.height)[:, None] + 0.5
        columns = window.left + np.arange(window.width) + 0.5
        size = abs(self.transform.determinant)
        if self.is_geographic:
            latitude = self.to_world(columns[:1] if self.coefficients[3] == 0 else columns, rows)[1]
            half = math.hypot(*self.coefficients[3:5]) / 2
            return (area_below(latitude + half) - area_below(latitude - half)) * size / (2 * half)
        area = np.full((1, 1), size * self._metres**2 / 1e6)
        factors = _area_factors(self)
        if factors is None:
            return area
        down = _hats(rows[:, 0] / self.height, len(factors))
        return area * np.exp(down @ factors @ _hats(columns / self.width, len(factors)).T)

    @property
    def _metres(self) -> float:
        return parse_crs(self.crs).axis_info[0].unit_conversion_factor


def area_below(latitude: np.ndarray) -> np.ndarray:
    """km² between the equator and a latitude, per degree of longitude, on WGS 84."""
    e, sine = 0.0818191908426, np.sin(np.radians(np.clip(latitude, -90, 90)))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return 6378.137**2 * q / 2 * math.pi / 180


def _hats(position: np.ndarray, nodes: int) -> np.ndarray:
    return np.maximum(1 - np.abs(np.clip(position, 0, 1)[:, None] * (nodes - 1) - np.arange(nodes)), 0)


@lru_cache(maxsize=16)
def _area_factors(grid: Grid) -> np.ndarray | None:
    """The log of true over mapped area on a lattice over a projected grid; None where it does not matter."""
    crs = parse_crs(grid.crs)
    if not crs.is_projected:
        return None
    x, y = grid.to_world(*np.meshgrid(np.linspace(0, grid.width, 65), np.linspace(0, grid.height, 65)))
    step = 100 / grid._metres
    with np.errstate(all="ignore"):
        geodetic = crs.geodetic_crs.to_wkt()  # type: ignore[union-attr]
        corners = [np.radians(reproject(grid.crs, geodetic, x + i, y + j)) for i, j in ((0, 0), (step, 0), (0, step))]
        origin, east, north = (
            np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1) for lam, phi in corners
        )
        sphere = np.linalg.norm(np.cross(east - origin, north - origin), axis=-1) / 100**2
        factors = np.log(sphere * 6_356_752.3**2 / (1 - 0.00669438 * origin[..., 2] ** 2) ** 2)
    factors = np.where(np.isfinite(factors), factors, 0)
    return factors if np.abs(factors).max() > PLANAR else None
