"""The zones and the targets of a transfer, read and overlaid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.polygons import only_polygons
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from ..job.transfer import Transfer
from ..numerics.runs import run_starts
from ..study.layout import Outline
from ..study.mistakes import warn_if_the_zones
from ..targets.making import Made
from ..text import tr
from ..vectors.ground import unit
from ..vectors.parts import POINTS, POLYGONS
from .areas import Regions
from .overlay import Overlay
from .plane import Plane


@dataclass(frozen=True)
class Layers:
    plane: Plane
    targets: Features
    shapes: np.ndarray  # the targets in the plane
    are_points: bool
    overlay: Overlay

    @classmethod
    def overlaid(cls, job: Transfer, zones: Outline, plane: Plane, regions: Regions, feedback: Feedback) -> Layers:
        if job.targets:
            targets = Features.read(job.targets)
            shapes, are_points = _target_shapes(targets, feedback)
            placed = plane.place(shapes, targets.crs)
            overlay = (
                Overlay.of_points(regions, placed) if are_points else Overlay.of_polygons(regions, placed, feedback)
            )
            overlay = replace(overlay, metres=unit(plane.crs))
            warn_if_the_zones(targets.name, placed, regions.polygons, feedback)
        else:
            made, are_points = Made.over(zones, job, plane.move), False
            placed = plane.place(made.shapes, made.crs)
            overlay = Overlay.of_polygons(regions, placed, feedback)
            kept, target = np.unique(overlay.target, return_inverse=True)
            targets, placed = made.features(kept), placed[kept]
            overlay = replace(overlay, target=target, target_size=overlay.target_size[kept], targets=placed)
        if not len(overlay.zone):
            raise no_overlap(targets.name, targets.crs, targets.bounds)
        return cls(plane, targets, placed, are_points, overlay)

    @property
    def regions(self) -> Regions:
        """The zones in the plane."""
        return self.overlay.zones

    def catchments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Polygons whose weight goes to the targets; for each pair, its polygon and its portion of that.

        A point gathers the weight of its zone that is nearer to it than to any other; those at one place share it.
        """
        overlay = self.overlay
        if not self.are_points:
            return self.shapes, overlay.target, np.ones(len(overlay.target))
        places = shapely.get_coordinates(shapely.centroid(self.shapes[overlay.target]))
        sites, site = np.unique(np.column_stack([overlay.zone, places.round(3)]), axis=0, return_inverse=True)
        cells, site = [], site.ravel()
        for own in np.split(sites, run_starts(sites[:, 0])[1:]):
            zone = self.regions.polygons[int(own[0, 0])]
            if len(own) == 1:
                cells.append([zone])
                continue
            diagram = shapely.voronoi_polygons(shapely.multipoints(own[:, 1:]), extend_to=zone, ordered=True)
            cells.append(shapely.intersection(shapely.make_valid(shapely.get_parts(diagram)), zone.envelope))
        return only_polygons(np.concatenate(cells)), site, overlay.size / np.bincount(site, overlay.size)[site]


def _target_shapes(targets: Features, feedback: Feedback) -> tuple[np.ndarray, bool]:
    dimensions = np.where(shapely.is_empty(targets.geometry), -1, shapely.get_dimensions(targets.geometry))
    kind = POLYGONS if POLYGONS in dimensions else POINTS
    if kind not in dimensions:
        raise InputError(tr("Layer '{name}' holds lines: choose polygons or points as targets.", name=targets.name))
    if others := np.count_nonzero((dimensions != kind) & (dimensions >= 0)):
        message = tr(
            "{count:,} targets of '{name}' are of another kind of geometry than the rest, and get no values.",
            count=others,
            name=targets.name,
        )
        feedback.warn(message)
    if kind == POLYGONS:
        return targets.polygons(feedback), False
    return np.where(dimensions == POINTS, shapely.force_2d(targets.geometry), shapely.Point()), True
