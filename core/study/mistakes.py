"""Inputs that are valid but probably not what the user meant."""

from __future__ import annotations

import re

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.cells import CoarseCells, window_under
from ..geometry.grid import Grid
from ..geometry.polygons import only_polygons
from ..geometry.shapes import Polygons, to_cells
from ..inputs.raster import Raster
from ..inputs.stored import sample_windows
from ..text import tr

FEW_VALUES = 45  # CORINE, among the most detailed legends of land cover, has 44 classes
_RATE_NAME = re.compile(
    r"(^|[^a-z])(rate|ratio|pct|perc|percent\w*|share|dens\w*|mean|avg|median|per|income|price|rent|salary|wage|index)"
    r"($|[^a-z])|%"
)
_KEY_NAME = re.compile(
    r"(^|[^a-z])((geo|object|f|o|g|u|gis)?id|code?|cd|key|fips|zip|zcta|postcode|plz|insee|ags|ine|tractce)\d*$|"
    r"^(id|code?|cd)[^a-z]"
)


def looks_like_a_rate(field: str, known: np.ndarray) -> bool:
    fractional = (known % 1 != 0).mean() > 0.5 and known.min() >= 0 and known.max() <= 100
    return bool(fractional or _RATE_NAME.search(field.lower()))


def looks_like_a_key(field: str, known: np.ndarray) -> bool:
    """Whole numbers that never repeat, and are named like a key, count up, or all start with the same digits."""
    if (known % 1).any() or known.min() < 0 or len(np.unique(known)) < len(known):
        return False
    if _KEY_NAME.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field).lower()):
        return True
    return bool(len(known) >= 10 and np.ptp(known) <= max(len(known) - 1, 0.02 * known.min() * (known.min() >= 1e4)))


def class_count(raster: Raster, band: int, grid: Grid) -> int:
    """How many class codes a band holds under the grid; 0 if its values look like anything else.

    A count of things, such as bus stops, also has few whole values. But those follow on one another from the lowest,
    and grow rarer towards the highest.
    """
    window, found = window_under(raster.grid, grid), []
    for part in sample_windows(window) if window else ():
        values = raster.read(part)[band]
        found.append(values[~np.isnan(values)])
        if (found[-1] % 1).any() or len(np.unique(found[-1])) > FEW_VALUES:
            return 0
    values, counts = np.unique(np.concatenate([*found, []]), return_counts=True)
    if not 2 < len(values) <= min(FEW_VALUES, counts.sum() / 20):
        return 0
    values, counts = (values[1:], counts[1:]) if values[0] == 0 else (values, counts)  # any share may be empty
    peak = int(counts.argmax())
    away = [np.r_[counts[peak::-1]], np.r_[counts[peak:]]]
    # Chance moves a count by about its root; four times that is no chance.
    rises = any((side - np.minimum.accumulate(side) > 4 * np.sqrt(side) + 0.02 * counts[peak]).any() for side in away)
    common = values[counts >= counts[peak] / 5]
    follow_on = np.ptp(common) < 2 * len(common) and values[0] <= max(1, np.ptp(values))
    return 0 if follow_on and not rises and counts[-1] < counts[peak] / 2 else len(values)


def warn_of_class_codes(weights: list[Raster], covariates: list[Raster], grid: Grid, feedback: Feedback) -> None:
    for raster in weights:
        if count := class_count(raster, 0, grid):
            message = tr(
                "The weights '{name}' hold only {count} whole numbers. If they are class codes, give the layer in "
                "CATEGORICAL instead: as weights, class 40 holds four times as much as class 10.",
                name=raster.name,
                count=count,
            )
            feedback.warn(message)
    for raster in covariates:
        for band, label in enumerate(raster.labels):
            if count := class_count(raster, band, grid):
                message = tr(
                    "Covariate '{name}' holds only {count} whole numbers. If they are class codes, "
                    "give it in CATEGORICAL instead.",
                    name=raster.name if len(raster.bands) == 1 else f"{raster.name}: {label}",
                    count=count,
                )
                feedback.warn(message)


def ends_inside(raster: Raster, zones: Polygons | CoarseCells, grid: Grid) -> np.ndarray:
    """The zones of which a raster's extent holds some but misses over 1%, as far as they are on the grid.

    A rim of half a cell is not missed: clipping a raster to the zones often shaves that much.
    """
    cut, frame = np.zeros(zones.bounds.shape[1], bool), shapely.box(0, 0, grid.width, grid.height)
    covered = to_cells(np.array([raster.grid.footprint]), raster.grid.crs, grid)[0].buffer(0.5, join_style="mitre")
    if covered.covers(frame):
        return cut
    edge = covered.boundary
    shapely.prepare(edge)
    placed = np.flatnonzero(np.isfinite(zones.bounds).all(axis=0))
    near = placed[shapely.intersects(edge, shapely.box(*zones.bounds[:, placed]))]
    parts = only_polygons(shapely.intersection(zones.polygons[near], frame))
    inside, whole = shapely.area(shapely.intersection(parts, covered)), shapely.area(parts)
    shaved = shapely.area(shapely.intersection(parts, covered.buffer(-0.501))) == 0  # a neighbour beyond the edge
    cut[near] = (inside < 0.99 * whole) & ~shaved
    return cut
