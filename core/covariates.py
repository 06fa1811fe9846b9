"""The algorithm that writes a vector layer's bands as a raster."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from .execution.feedback import Feedback
from .execution.workspace import Workspace
from .geometry.crs import turn_of
from .geometry.grid import Grid
from .inputs.coordinates import read_crs
from .job.shared import Disaggregation
from .job.tools import Covariates
from .outputs.staging import Staging
from .outputs.summary import summarise
from .study.layout import Outline, choose_grid
from .study.resolution import announce, suited_size, true_crs
from .text import tr
from .vectors.bands import VectorCovariate
from .vectors.burn import Burn
from .vectors.ground import STRAIGHT, unit
from .vectors.scratch import write_bands
from .vectors.stream import Stream


def write_covariates(job: Covariates, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    feedback = workspace.feedback
    stream = Stream.open(replace(job.input, field=job.field, class_field=job.class_field, farthest=job.farthest))
    burn = Burn.of(VectorCovariate.of(stream), _grid(job, stream, feedback))
    with feedback.stage(tr("Measuring '{name}'", name=stream.name), 1):
        write_bands(burn, staging.path("OUTPUT") or Path(), job.per_cell, workspace)
    return summarise(job, feedback, bands=burn.labels)


def _grid(job: Covariates, stream: Stream, feedback: Feedback) -> Grid:
    asked = Disaggregation(template=job.template, crs=job.crs, cell_size=job.cell_size)
    outline = Outline(stream.name, stream.crs, _spanned(stream))
    if not job.template and not job.cell_size:
        crs = read_crs(job.crs, "CRS") if job.crs else true_crs(outline)
        side = np.ptp(outline.points(stream.crs), axis=1).max()
        asked = replace(asked, crs=crs, cell_size=(size := suited_size([stream], outline, crs, side / 10)))
        announce(size, crs, feedback)
    return choose_grid(asked, outline, [], [], feedback)


def _spanned(stream: Stream) -> np.ndarray:
    """The layer's box; or, where it may lie on both sides of the antimeridian, the boxes of its two halves."""
    west, south, east, north = stream.bounds
    if max(east - west, north - south) == 0:  # a single place
        return np.array([shapely.Point(west, south).buffer(STRAIGHT / unit(stream.crs)).envelope])
    turn = turn_of(stream.crs)
    if not 0 < turn / 2 < east - west:
        return np.array(
            [shapely.segmentize(shapely.box(*stream.bounds).buffer(1e-9), max(east - west, north - south) / 8)]
        )
    inner = [west, east]  # where the western half ends, and the eastern one begins
    for chunk in stream.chunks():
        x = shapely.get_coordinates(chunk.shapes)[:, 0]
        is_west = x < (west + east) / 2
        inner = [x[is_west].max(initial=inner[0]), x[~is_west].min(initial=inner[1])]
    return shapely.segmentize(shapely.box([west, inner[1]], south, [inner[0], east], north), turn / 8)
