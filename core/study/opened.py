"""The open layers of a study."""

from __future__ import annotations

from functools import partial

import numpy as np
import shapely

from ..execution.workspace import Workspace
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from ..inputs.raster import Raster
from ..job.options import Layer
from ..opendata.fetch import Area, fetch
from ..opendata.sources import Order
from ..text import tr
from .zones import Zones

SQUARES = 128  # along the grid, by which the zones' outline is followed
MARGIN = 2  # cells


def open_rasters(order: Order, zones: Zones, grid: Grid, workspace: Workspace) -> tuple[list[Raster], list[Raster]]:
    """The covariates and the class rasters. Their files lie where workers see them and a resumed run finds them."""
    paths = [workspace.kept / f"open-{layer}.tif" for layer in order.layers]
    with workspace.feedback.stage(tr("Getting open data"), 0.5):
        workspace.checkpoints.step(partial(fetch, order, _area(zones, grid), paths, workspace))
    covariates, categorical = list[Raster](), list[Raster]()
    for source, path in zip(order.sources, paths):
        raster = Raster.open(Layer(str(path), source.name, crs=source.crs))
        (categorical if source.has_classes else covariates).append(raster)
    return covariates, categorical


def _area(zones: Zones, grid: Grid) -> Area:
    top, left, height, width = np.array(grid.tiles(max(grid.height, grid.width) // SQUARES + 1)).T
    squares = shapely.box(left - MARGIN, top - MARGIN, left + width + MARGIN, top + height + MARGIN)
    land = np.array([shapely.box(0, 0, grid.width, grid.height)])
    if isinstance(zones.shapes, Polygons):
        polygons = zones.shapes.polygons
        squares = squares[np.unique(shapely.STRtree(squares).query(polygons, "intersects")[1])]
        land = polygons[~zones.unknown]
    in_world = partial(shapely.transform, transformation=grid.to_world, interleaved=False)
    return Area(in_world(shapely.get_parts(shapely.union_all(squares))), grid.crs, in_world(land))
