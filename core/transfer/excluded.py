"""Weights that leave the places of EXCLUDE empty. The pairs stay those of the whole zones, so a target there gets 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import rasterio.features
import shapely

from ..execution.feedback import Feedback
from ..geometry.cells import windows_under
from ..geometry.polygons import without
from ..inputs.features import Features
from ..inputs.raster import Raster, is_raster
from ..job.options import Layer
from ..job.shared import WeightKind
from ..study.outline import warn_of_no_effect
from ..study.sources import one_band
from ..vectors.stream import Stream
from .areas import Regions
from .layers import Layers
from .overlay import Overlay
from .plane import Plane
from .weights import TILE, Weights, weigh


def weigh_without(
    exclude: Layer, source: Raster | Stream | None, kind: WeightKind, layers: Layers, feedback: Feedback
) -> Weights | None:
    whole = layers.overlay
    polygons, is_cut = without(whole.zones.polygons, _holes(exclude, layers.plane, feedback))
    if not is_cut.any():
        warn_of_no_effect(exclude.name, feedback)
        return weigh(source, kind, layers, feedback) if source else None
    if layers.are_points:
        left = Overlay.of_points(Regions(polygons), layers.shapes)
    else:
        left = replace(Overlay.of_polygons(Regions(polygons), layers.shapes, feedback), metres=whole.metres)
    if source and len(left.zone):
        weights = weigh(source, kind, replace(layers, overlay=left), feedback)
    else:
        weights = Weights(exclude.name, left.size, left.zone_size, 0 * left.size, 0 * left.zone_size)

    every, kept = (overlay.zone * len(layers.shapes) + overlay.target for overlay in (whole, left))
    _, there, here = np.intersect1d(every, kept, assume_unique=True, return_indices=True)
    pair, thin_pair = np.zeros((2, len(whole.zone)))
    pair[there], thin_pair[there] = weights.pair[here], weights.thin_pair[here]
    return replace(weights, pair=pair, thin_pair=thin_pair)


def _holes(layer: Layer, plane: Plane, feedback: Feedback) -> np.ndarray:
    """Its polygons in the plane, or the outlines of a raster's cells that are neither zero nor nodata."""
    if not is_raster(layer):
        features = Features.read(layer)
        return plane.place(features.polygons(feedback), features.crs)
    raster, shapes = one_band(layer), []
    for window in windows_under(raster.grid, plane.grid(TILE)):
        screened = raster.screened(feedback, window)
        for tile in filter(None, (block.overlap(window) for block in window.blocks(TILE))):
            is_set = np.abs(screened.read(tile)[0]) > 0
            found = rasterio.features.shapes(
                is_set.astype(np.uint8), is_set, transform=raster.grid.part(tile).transform
            )
            shapes += [shapely.geometry.shape(shape) for shape, _ in found]
    return plane.place(np.array(shapes, object), raster.grid.crs) if shapes else np.array([], object)
