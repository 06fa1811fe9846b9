"""Inputs that are valid but probably not what the user meant."""

from __future__ import annotations

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.cells import CoarseCells, window_under
from ..geometry.grid import Grid
from ..geometry.polygons import only_polygons
from ..geometry.shapes import Polygons, to_cells
from ..inputs.raster import Raster
from ..inputs.stored import sample_windows
from ..meaning import MOST_CLASSES, are_codes
from ..text import tr


def class_count(raster: Raster, band: int, grid: Grid) -> int:
    """How many class codes a band holds under the grid; 0 if its values look like anything else."""
    window, found = window_under(raster.grid, grid), []
    for part in sample_windows(window) if window else ():
        values = raster.read(part)[band]
        found.append(values[~np.isnan(values)])
        if (found[-1] % 1).any() or len(np.unique(found[-1])) > MOST_CLASSES:
            return 0
    values, counts = np.unique(np.concatenate([*found, []]), return_counts=True)
    return len(values) - int(values[0] == 0) if are_codes(dict(zip(values.tolist(), counts.tolist()))) else 0


def warn_if_the_zones(name: str, targets: np.ndarray, zones: np.ndarray, feedback: Feedback) -> None:
    """Both are polygons in the same coordinates, in any order."""
    if len(targets) != len(zones):
        return
    ours, theirs = (np.sort(np.nan_to_num(shapely.bounds(shapes)), axis=0) for shapes in (targets, zones))
    area, zone_area = (np.sort(shapely.area(shapes)) for shapes in (targets, zones))
    if np.allclose(ours, theirs, 0, 1e-3 * np.sqrt(zone_area.mean())) and np.allclose(area, zone_area, 1e-3, 0):
        message = tr(
            "The targets '{name}' are the zones themselves, so each only gets its own value back. Choose the layer "
            "that has the values as INPUT, and the one that needs them as TARGETS.",
            name=name,
        )
        feedback.warn(message)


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
