"""Choosing the grid of the map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..errors import InputError
from ..job.shared import Disaggregation
from ..text import tr
from .coordinates import crs_label, no_overlap, read_crs
from .grid import Grid, Window, parse_crs, reproject, same_crs, wrap
from .raster import Raster, extent
from .shapes import unwrapped

MOST_CELLS = 10**11
DEFAULT_SIDE = 1000


@dataclass(frozen=True)
class Outline:
    """Points that span the zones."""

    name: str
    crs: str
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of_polygons(cls, name: str, crs: str, polygons: np.ndarray) -> Outline:
        west, south, east, north = shapely.total_bounds(polygons)
        if parse_crs(crs).is_geographic and east - west > 180:  # a hull could span the wrong way round the globe
            polygons = shapely.segmentize(unwrapped(polygons), 1)
        else:
            polygons = shapely.segmentize(shapely.convex_hull(polygons), max(east - west, north - south) / 200)
        return cls(name, crs, *shapely.get_coordinates(polygons).T)

    @classmethod
    def of_raster(cls, raster: Raster) -> Outline:
        along, grid = np.linspace(0, 1, 101), raster.grid
        x, y = grid.to_world(*np.meshgrid(along * grid.width, along * grid.height))
        return cls(raster.name, grid.crs, x.ravel(), y.ravel())

    def points(self, crs: str) -> tuple[np.ndarray, np.ndarray]:
        """In another CRS; longitudes are placed so that they span the least."""
        x, y = reproject(self.crs, crs, self.x, self.y)
        x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
        if not x.size:
            raise InputError(
                tr("Layer '{name}' cannot be shown in {crs}: check its CRS.", name=self.name, crs=crs_label(crs))
            )
        if parse_crs(crs).is_geographic and np.ptp(x) > 180:
            turn = np.unique(x % 360)
            gaps = np.diff(turn, append=turn[0] + 360)
            if gaps.max() > max(360 - np.ptp(x), 30) + 1e-6:
                x = wrap(x, (turn[gaps.argmax()] + gaps.max() / 2 + 180) % 360)
        return x, y


def choose_grid(job: Disaggregation, outline: Outline | None, covariates: list[Raster], others: list[Raster]) -> Grid:
    """The template; else the finest covariate's cells, or those of the `others`, over the zones.

    The grid spans polygons whole, so that no count is lost. A coarse raster is often global, so there the grid ends
    where the finest raster does.
    """
    if job.template:
        return _within_limit(Raster.open(job.template).grid)
    finest = min(covariates or others, key=lambda raster: math.prod(raster.grid.spacing()), default=None)
    if outline is None:
        if finest is None:
            raise InputError(tr("Nothing tells where the map should be: set TEMPLATE."))
        outline = Outline.of_raster(finest)
    crs = read_crs(job.crs, "CRS") if job.crs else finest.grid.crs if finest else outline.crs
    x, y = outline.points(crs)
    if finest and job.input_raster:
        x, y = _clipped(outline, finest, crs)
    if finest and not job.cell_size and same_crs(crs, finest.grid.crs):
        if finest.grid.is_geographic:
            x = x + 360 * round((finest.grid.middle - (x.min() + x.max()) / 2) / 360)
        window = _spanning(finest.grid, x, y)
        if not window.overlap(finest.grid.window):
            raise no_overlap(finest.name, crs, extent(finest.grid))
        return _within_limit(_north_up(finest.grid.part(window)))
    side = max(np.ptp(x), np.ptp(y))
    size = job.cell_size or _round_size(side / DEFAULT_SIDE)
    if job.cell_size and parse_crs(crs).is_geographic and size >= min(max(side / 2, 1), 20):
        message = tr(
            "CELL_SIZE is {size:g}, but the grid's CRS ({crs}) is in degrees: use about {degrees:.3g} for {size:g} m, "
            "or set CRS to one in metres.",
            size=size,
            crs=crs_label(crs),
            degrees=size / 111_195,
        )
        raise InputError(message)
    if finest and not job.cell_size:
        unit = Grid(crs, (size, 0, x.mean(), 0, -size, y.mean()), 1, 1)
        size = float(f"{size * math.sqrt(math.prod(finest.grid.spacing()) / math.prod(unit.spacing())):.2g}")
    # Cells that start at a coarse raster's corner nest in its cells.
    corner = (outline.x[0], outline.y[0]) if job.input_raster and same_crs(crs, outline.crs) else (0.0, 0.0)
    plane = Grid(crs, (size, 0.0, float(corner[0]), 0.0, -size, float(corner[1])), 1, 1)
    return _within_limit(plane.part(_spanning(plane, x, y)))


def _clipped(outline: Outline, finest: Raster, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Corners of the box that a coarse raster and a fine one share."""
    fine_x, fine_y = Outline.of_raster(finest).points(crs)
    if parse_crs(outline.crs).is_geographic and np.ptp(outline.x) > 180:  # it may not fit the other CRS at all
        return fine_x, fine_y
    x, y = outline.points(crs)
    if parse_crs(crs).is_geographic:
        x = x + 360 * round((fine_x.mean() - x.mean()) / 360)
    x, y = (np.array([max(a.min(), b.min()), min(a.max(), b.max())]) for a, b in ((x, fine_x), (y, fine_y)))
    if x[0] >= x[1] or y[0] >= y[1]:
        raise no_overlap(finest.name, finest.grid.crs, extent(finest.grid))
    return x, y


def _spanning(grid: Grid, x: np.ndarray, y: np.ndarray) -> Window:
    columns, rows = grid.to_cells(x, y)
    top, left = math.floor(rows.min()), math.floor(columns.min())
    return Window(top, left, max(1, math.ceil(rows.max()) - top), max(1, math.ceil(columns.max()) - left))


def _north_up(grid: Grid) -> Grid:
    a, b, c, d, e, f = grid.coefficients
    flipped = Grid(grid.crs, (a, b, c, d, -e, f + e * grid.height), grid.height, grid.width)
    return flipped if grid.is_upright and e > 0 else grid


def _round_size(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return min((step * power for step in (1, 2, 2.5, 5, 10)), key=lambda near: abs(math.log(near / size)))


def _within_limit(grid: Grid) -> Grid:
    if grid.cells > MOST_CELLS:
        size = math.sqrt(abs(grid.transform.determinant))
        message = tr(
            "Cells of {size:g} give a grid of {cells:.2g} cells, and the limit is {most:.0g}: a CELL_SIZE of "
            "{workable:g} gives about 100 million.",
            size=size,
            cells=grid.cells,
            most=MOST_CELLS,
            workable=_round_size(size * math.sqrt(grid.cells / 1e8)),
        )
        raise InputError(message)
    return grid
