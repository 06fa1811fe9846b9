"""Choosing the grid of the map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.antimeridian import narrowest_middle
from ..geometry.crs import degree_of, directions, same_crs, to_degrees, turn_of, wrap
from ..geometry.grid import Grid
from ..geometry.reprojection import is_plain, move_tightly
from ..inputs.coordinates import crs_label, no_overlap, read_crs
from ..inputs.raster import Raster, extent
from ..job.shared import Disaggregation
from ..text import tr

MOST_CELLS = 10**11
DEFAULT_SIDE = 1000
MOST_DEGREES = 20  # no map has cells of more degrees than this, so such a size is in metres
UTM_REACH = 5  # degrees from a UTM zone's meridian, within which its scale is true to 0.4%
AZIMUTHAL_REACH = 60  # degrees from the centre, within which Lambert's azimuthal stretches by at most 15%


@dataclass(frozen=True)
class Outline:
    """Shapes that span the zones."""

    name: str
    crs: str
    shapes: np.ndarray
    corner: tuple[float, float] = (0.0, 0.0)  # cells that start here nest in those of a coarse raster

    @classmethod
    def of_raster(cls, raster: Raster) -> Outline:
        if mesh := raster.mesh:
            return cls(raster.name, mesh.crs, mesh.polygons(mesh.outermost))
        _, _, x, _, _, y = raster.grid.coefficients
        return cls(raster.name, raster.grid.crs, np.array([raster.grid.footprint]), (x, y))

    def points(self, crs: str) -> tuple[np.ndarray, np.ndarray]:
        """In another CRS; longitudes are placed so that they span the least."""
        shapes, bounds = self.shapes, tuple(shapely.total_bounds(self.shapes))
        if is_plain(bounds, self.crs, crs) and not 0 < turn_of(self.crs) / 2 < bounds[2] - bounds[0]:
            shapes = shapely.convex_hull(shapes)  # far fewer corners
        x, y = shapely.get_coordinates(move_tightly(shapes, self.crs, crs)).T
        if not x.size:
            raise InputError(
                tr("Layer '{name}' cannot be shown in {crs}: check its CRS.", name=self.name, crs=crs_label(crs))
            )
        return x, (y.clip(-turn_of(crs) / 4, turn_of(crs) / 4) if turn_of(crs) else y)


def choose_grid(
    job: Disaggregation, outline: Outline | None, covariates: list[Raster], others: list[Raster], feedback: Feedback
) -> Grid:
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
    clip = finest if job.coarse else None
    x, y = _clipped(outline, clip, crs) if clip else outline.points(crs)
    if job.cell_size and turn_of(crs) and _is_metres(job.cell_size, crs, x, y):
        crs = _crs_for_metres(job, job.cell_size, crs, x, y, feedback)
        x, y = _clipped(outline, clip, crs) if clip else outline.points(crs)
    if finest and not job.cell_size and same_crs(crs, finest.grid.crs):
        if turn := finest.grid.turn:
            x = x + turn * round((finest.grid.middle - (x.min() + x.max()) / 2) / turn)
        window = finest.grid.spanning(x, y)
        window = window._replace(width=min(window.width, finest.grid.columns_per_turn or window.width))
        if not window.overlap(finest.grid.window):
            raise no_overlap(finest.name, crs, extent(finest.grid))
        return _within_limit(_north_up(finest.grid.part(window)))
    side = max(np.ptp(x), np.ptp(y))
    size = job.cell_size or round_size(side / DEFAULT_SIDE)
    if finest and not job.cell_size:
        unit = Grid(crs, (size, 0, (x.min() + x.max()) / 2, 0, -size, (y.min() + y.max()) / 2), 1, 1)
        size = float(f"{size * math.sqrt(math.prod(finest.grid.spacing()) / math.prod(unit.spacing())):.2g}")
    corner = outline.corner if job.coarse and same_crs(crs, outline.crs) else (0.0, 0.0)
    plane = Grid(crs, (size, 0.0, float(corner[0]), 0.0, -size, float(corner[1])), 1, 1)
    window = plane.spanning(x, y)
    return _within_limit(plane.part(window._replace(width=min(window.width, plane.columns_per_turn or window.width))))


def _is_metres(size: float, crs: str, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether a cell size on a geographic CRS is too large to be an angle."""
    return size / degree_of(crs) >= min(
        max(np.ptp(x) / degree_of(crs) / 2, np.ptp(y) / degree_of(crs) / 2, 1), MOST_DEGREES
    )


def _crs_for_metres(
    job: Disaggregation, size: float, crs: str, x: np.ndarray, y: np.ndarray, feedback: Feedback
) -> str:
    cells = np.ptp(x) * np.ptp(y) * (111_195 / degree_of(crs) / size) ** 2
    if job.crs or (size / degree_of(crs) < MOST_DEGREES and cells > 1e9):  # asked for, or a few degrees after all
        message = tr(
            "CELL_SIZE is {size:g}, but the grid's CRS ({crs}) is in degrees: use about {degrees:.3g} for {size:g} m, "
            "or set CRS to one in metres.",
            size=size,
            crs=crs_label(crs),
            degrees=size / 111_195 * degree_of(crs),
        )
        raise InputError(message)
    chosen = metric_crs(crs, x, y)
    message = tr(
        "CELL_SIZE {size:g} was taken as metres, so the map is in {chosen} and not in the degrees of {crs}. Set CRS "
        "to choose another.",
        size=size,
        chosen=crs_label(chosen),
        crs=crs_label(crs),
    )
    feedback.warn(message)
    return chosen


def metric_crs(crs: str, x: np.ndarray, y: np.ndarray) -> str:
    """For an area that these points span: UTM if it is small, else an equal-area projection."""
    longitude, latitude = to_degrees(crs, "EPSG:4326", x, y)
    longitude, latitude = (angle[np.isfinite(longitude + latitude)] for angle in (longitude, latitude))
    if not turn_of(crs):
        longitude = wrap(longitude, narrowest_middle(longitude, longitude, 360))
    (west, east), (south, north) = ((angle.min(), angle.max()) for angle in (longitude, latitude))
    middle, level = float(wrap((west + east) / 2, 0)), (south + north) / 2
    zone = int((middle + 180) // 6) % 60 + 1
    if abs(wrap(np.array(middle - (6 * zone - 183)), 0)) + (east - west) / 2 <= UTM_REACH and max(-south, north) <= 80:
        return read_crs(f"EPSG:{(32600 if level >= 0 else 32700) + zone}", "CRS")
    corners = directions(*np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9)))
    centres = [(round(middle), round(level)), (0, math.copysign(90, level))]
    nearness, (middle, level) = max(((corners @ directions(*np.array(centre))).min(), centre) for centre in centres)
    if nearness < math.cos(math.radians(AZIMUTHAL_REACH)):  # Equal Earth, about the Pacific or about Greenwich
        return read_crs("EPSG:8859" if east - west < 330 and (west < -181 or east > 181) else "EPSG:8857", "CRS")
    name = f"Lambert azimuthal equal-area at {middle:g}, {level:g}"
    return read_crs(f"+proj=laea +lon_0={middle} +lat_0={level} +datum=WGS84", "CRS").replace("unknown", name, 1)


def _clipped(outline: Outline, finest: Raster, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Corners of the box that a coarse raster and a fine one share."""
    fine_x, fine_y = Outline.of_raster(finest).points(crs)
    x, y = outline.points(crs)
    if (turn := turn_of(crs)) and np.ptp(x) > 0.999 * turn:  # one that goes round the globe sets no limit
        x = fine_x
    elif turn:
        x = x + turn * round((fine_x.min() + fine_x.max() - x.min() - x.max()) / 2 / turn)
        fine_x = x if np.ptp(fine_x) > 0.999 * turn else fine_x
    x, y = (np.array([max(a.min(), b.min()), min(a.max(), b.max())]) for a, b in ((x, fine_x), (y, fine_y)))
    if x[0] >= x[1] or y[0] >= y[1]:
        raise no_overlap(finest.name, finest.grid.crs, extent(finest.grid))
    return x, y


def _north_up(grid: Grid) -> Grid:
    a, b, c, d, e, f = grid.coefficients
    flipped = Grid(grid.crs, (a, b, c, d, -e, f + e * grid.height), grid.height, grid.width)
    return flipped if grid.is_upright and e > 0 else grid


def round_size(size: float) -> float:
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
            workable=round_size(size * math.sqrt(grid.cells / 1e8)),
        )
        raise InputError(message)
    return grid
