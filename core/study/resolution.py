"""A CRS and a cell size that suit the zones and the other layers, for a run that has no raster to take them from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.grid import Grid, parse_crs, reproject
from ..inputs.coordinates import crs_label, read_crs
from ..inputs.raster import Raster
from ..job.shared import Disaggregation
from ..opendata.sources import source
from ..text import tr
from ..vectors.ground import is_true_to_scale, unit
from ..vectors.stream import Stream
from .layout import DEFAULT_SIDE, Outline, metric_crs, round_size

CELLS_ACROSS_A_ZONE = 10  # a typical zone then has a hundred cells, of which most are not on its border
MOST_SIDE = 4000  # cells; a default should not make a run of hours
LEAST_SIDE = 100  # cells, with which even one zone keeps its shape
OPEN_METRES = 100  # the cells of the built-up layers


def with_suited_grid(
    job: Disaggregation, streams: Sequence[Stream], rasters: Sequence[Raster], feedback: Feedback, outline: Outline
) -> Disaggregation:
    """The job with CELL_SIZE and CRS, unless one of the user's rasters is about as fine as anything else."""
    if rasters and not job.open_data:
        return job
    coarse = Raster.open(job.coarse[0], may_curve=True) if job.coarse else None
    has_cells, has_layers = coarse is not None and not coarse.mesh, bool(streams or job.open_data)
    given, areas = job.crs and read_crs(job.crs, "CRS"), shapely.area(outline.shapes)
    crs = given or (true_crs(outline) if has_layers and not has_cells else outline.crs)
    zone = math.sqrt(abs(coarse.grid.transform.determinant) if coarse and has_cells else np.median(areas[areas > 0]))
    if streams and not job.open_data:
        size = suited_size(streams, outline, crs, zone)
    else:
        size = _size_for_zones(job, streams, outline, crs, zone)
    if has_cells and not given:
        size = zone / max(round(zone / size), 2)  # so that the cells nest
    x, y = outline.points(crs)
    metres = size * ground_unit(crs, (x.min() + x.max()) / 2, (y.min() + y.max()) / 2)
    if any(math.prod(raster.grid.spacing()) < (2 * metres) ** 2 for raster in rasters):
        return job
    announce(size, crs, feedback)
    return replace(job, crs=crs, cell_size=size)


def _size_for_zones(job: Disaggregation, streams: Sequence[Stream], outline: Outline, crs: str, zone: float) -> float:
    """Without any layer the map has no detail, and needs only to draw the zones. Open layers do have it."""
    if not job.open_data:
        side = max(map(np.ptp, outline.points(crs)))
        return suited_size((), outline, crs, zone, (side / DEFAULT_SIDE, side / LEAST_SIDE))
    x, y = outline.points(crs)
    per_metre = 1 / ground_unit(crs, (x.min() + x.max()) / 2, (y.min() + y.max()) / 2)
    finest = 0 if streams else min(source(layer).finest for layer in job.open_data)
    return suited_size(streams, outline, crs, zone, (finest * per_metre, OPEN_METRES * per_metre))


def announce(size: float, crs: str, feedback: Feedback) -> None:
    message = tr(
        "No raster gives the grid, so it has cells of {size:g} ({unit}) in {crs}, to suit the zones and layers. Set "
        "CELL_SIZE and CRS for another.",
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
    return Grid(crs, (step, 0, x, 0, -step, y), 1, 1).cell_side / step


def feature_spacing(stream: Stream) -> float:
    """Metres between the features if they were spread evenly over their extent: such cells hold one on average."""
    west, south, east, north = stream.bounds
    side = math.sqrt((east - west) * (north - south) / stream.count)
    return side * ground_unit(stream.crs, (west + east) / 2, (south + north) / 2) or math.inf


def suited_size(
    streams: Sequence[Stream], outline: Outline, crs: str, zone: float, within: tuple[float, float] = (0, math.inf)
) -> float:
    """In units of `crs`: the spacing of the densest layer, but fine enough for a zone of this side in the outline's."""
    x, y = outline.points(crs)
    centre = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    own = reproject(crs, outline.crs, *np.array(centre)[:, None])
    finest = zone * ground_unit(outline.crs, own[0][0], own[1][0]) / CELLS_ACROSS_A_ZONE
    size = min([finest, *map(feature_spacing, streams)]) / ground_unit(crs, *centre)
    return round_size(max(min(size, within[1]), within[0], max(np.ptp(x), np.ptp(y)) / MOST_SIDE))
