"""The algorithm that writes open layers to files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from .execution.workspace import Workspace
from .inputs.coordinates import layer_crs
from .inputs.features import Features
from .inputs.raster import Raster, credits_of
from .job.opendata import OpenData, OpenLayer
from .job.options import Layer
from .job.values import read_extent
from .opendata.fetch import Area, fetch
from .opendata.sources import Order
from .outputs.staging import Staging
from .outputs.summary import summarise


def write_open_data(job: OpenData, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    feedback = workspace.feedback
    if job.input:
        features = Features.read(job.input)
        polygons = features.polygons(feedback)
        area = Area(shapely.convex_hull(shapely.get_parts(polygons)), features.crs, polygons)
    else:
        bounds, crs = read_extent(job.extent or "")
        box = shapely.box(*bounds)
        shapes = np.array([shapely.segmentize(box, box.length / 200)])
        area = Area(shapes, layer_crs(Layer("", "EXTENT"), crs, bounds), np.array([]))
    order = Order.of(job.open_data, job.open_data_year, job.cell_size)
    paths = [staging.path(f"OUTPUT_{OpenLayer(layer).name}") or Path() for layer in order.layers]
    fetch(order, area, paths, workspace)
    credits = credits_of(Raster.open(Layer(str(path))) for path in paths)
    for credit in credits:
        feedback.info(credit)
    return summarise(job, feedback, credits=credits)
