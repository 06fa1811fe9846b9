"""A CRS and a cell size that suit vector layers, for a run that has no raster to take them from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.grid import Grid, parse_crs, reproject
from ..inputs.coordinates import crs_label, read_crs
from ..inputs.features import Features
from ..inputs.raster import Raster
from ..job.shared import Disaggregation
from ..text import tr
from ..vectors.ground import is_true_to_scale, unit
from ..vectors.stream import Stream
from .layout import Outline, metric_crs, round_size

CELLS_ACROSS_A_ZONE = 10  # a typical zone then has a hundred cells, of which most are not on its border
MOST_SIDE = 4000  # cells; a default should not make a run of hours


def with_suited_grid(job: Disaggregation, streams: Sequence[Stream], feedback: Feedback) -> Disaggregation:
    """The job with CELL_SIZE and CRS. A given CELL_SIZE is in the zones' units, so it leaves the CRS alone."""
    if job.cell_size or not (job.input or job.coarse):
        return job
    given = job.crs and read_crs(job.crs, "CRS")
    if job.coarse:
        coarse = Raster.open(job.coarse[0])
        outline, step = Outline.of_raster(coarse), math.sqrt(abs(coarse.grid.transform.determinant))
        crs = given or outline.crs
        size = suited_size(streams, outline, crs, step)
        size = size if given else step / max(round(step / size), 2)  # so that the cells nest
    elif job.input:
        features = Features.read(job.input)
        with feedback.quiet():
            polygons = features.polygons(feedback)
        outline, areas = Outline(features.name, features.crs, polygons), shapely.area(polygons)
        crs = given or true_crs(outline)
        size = suited_size(streams, outline, crs, math.sqrt(np.median(areas[areas > 0])))
    announce(size, crs, feedback)
    return replace(job, crs=crs, cell_size=size)


def announce(size: float, crs: str, feedback: Feedback) -> None:
    message = tr(
        "No raster gives the grid, so it has cells of {size:g} ({unit}) in {crs}, to suit the layers. Set CELL_SIZE "
        "and CRS for another.",
        size=size,
        unit=parse_crs(crs).axis_info[0].unit_name,
        crs=crs_label(crs),
    )
    feedback.info(message)


def true_crs(outline: Outline) -> str:
    """The outline's own CRS if it is true to scale; else a metric one that suits it."""
    if is_true_to_scale(outline.crs, tuple(shapely.total_bounds(outline.shapes))):
        return outline.crs
    return metric_crs(outline.crs, *outline.points(outline.crs))


def ground_unit(crs: str, x: float, y: float) -> float:
    """Metres on the ground in a unit of the CRS at a place."""
    step = 100 / unit(crs)
    return math.sqrt(math.prod(Grid(crs, (step, 0, x, 0, -step, y), 1, 1).spacing())) / step


def feature_spacing(stream: Stream) -> float:
    """Metres between the features if they were spread evenly over their extent: such cells hold one on average."""
    west, south, east, north = stream.bounds
    side = math.sqrt((east - west) * (north - south) / stream.count)
    return side * ground_unit(stream.crs, (west + east) / 2, (south + north) / 2) or math.inf


def suited_size(streams: Sequence[Stream], outline: Outline, crs: str, zone: float) -> float:
    """In units of `crs`: the spacing of the densest layer, but fine enough for a zone of this side in the outline's."""
    x, y = outline.points(crs)
    centre = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    own = reproject(crs, outline.crs, *np.array(centre)[:, None])
    finest = zone * ground_unit(outline.crs, own[0][0], own[1][0]) / CELLS_ACROSS_A_ZONE
    metres = min(finest, *map(feature_spacing, streams))
    return round_size(max(metres / ground_unit(crs, *centre), max(np.ptp(x), np.ptp(y)) / MOST_SIDE))
