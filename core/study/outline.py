"""The part of each zone that may hold its value, by the polygons of MASK and EXCLUDE."""

from __future__ import annotations

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.grid import Grid
from ..geometry.polygons import only_polygons, without
from ..geometry.shapes import Polygons, to_cells
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from ..job.options import Layer
from ..text import tr


def outline(zones: np.ndarray, mask: Layer | None, exclude: Layer | None, grid: Grid, feedback: Feedback) -> Polygons:
    if mask:
        features = Features.read(mask)
        polygons = Polygons(to_cells(features.polygons(feedback), features.crs, grid))
        if not polygons.share_inside(grid).any():
            raise no_overlap(features.name, features.crs, features.bounds)
        zones = _inside(zones, polygons.polygons)
    if exclude:
        features = Features.read(exclude)
        zones, is_cut = without(zones, to_cells(features.polygons(feedback), features.crs, grid))
        if not is_cut.any():
            warn_of_no_effect(exclude.name, feedback)
    return Polygons(zones)


def warn_of_no_effect(name: str, feedback: Feedback) -> None:
    """Not an error: one layer of lakes may serve many studies."""
    feedback.warn(tr("'{name}' leaves nothing of the zones empty: check its extent and its CRS.", name=name))


def _inside(zones: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    mask = shapely.get_parts(shapely.union_all(polygons))
    shapely.prepare(mask)
    zone, part = shapely.STRtree(mask).query(zones)
    whole = shapely.covers(mask[part], zones[zone])
    crossed = ~np.isin(zone, zone[whole]) & shapely.intersects(mask[part], zones[zone])
    overlaps = only_polygons(shapely.intersection(zones[zone[crossed]], mask[part[crossed]]))
    parts, owner = shapely.get_parts(overlaps, return_index=True)
    real = shapely.area(parts) > 1e-9 * shapely.area(zones[zone[crossed][owner]])
    inside = np.full(len(zones), shapely.Polygon())
    if real.any():
        shapely.multipolygons(parts[real], indices=zone[crossed][owner][real], out=inside)
    inside[zone[whole]] = zones[zone[whole]]
    return inside
