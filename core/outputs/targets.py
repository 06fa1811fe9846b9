"""Values for target polygons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ..balancing.whole import Rounding
from ..geometry.grid import Window
from ..geometry.polygons import only_polygons, repaired
from ..geometry.reprojection import move_shapes
from ..geometry.shapes import Polygons, true_area
from ..inputs.features import Features
from ..job.shared import Disaggregation
from ..models.fit import Model
from ..study.cover import Cover
from ..study.layout import Outline
from ..study.mistakes import warn_if_the_zones
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..study.study import Study
from ..targets.making import Made
from ..targets.sizes import Learned, learn
from ..targets.tilted import Tilted, division_of
from ..targets.whole import rounding_order, whole_counts
from ..uncertainty.sets import Sums
from .audit import say_partly_covered
from .painter import Surface

Columns = dict[str, np.ndarray]  # by suffix


@dataclass(frozen=True)
class Targets:
    features: Features
    polygons: np.ndarray  # on the grid
    overlay: Overlay
    study: Study
    are_made: bool = False  # and so are regular, and overhang the zones

    @classmethod
    def of(cls, job: Disaggregation, prepared: Prepared) -> Targets | None:
        study = prepared.study
        if job.targets:
            features = Features.read(job.targets)
            moved = Polygons.of(features.polygons(study.feedback), features.crs, study.grid)
            if job.input and job.preserve:
                warn_if_the_zones(features.name, moved.polygons, prepared.zones.shapes.polygons, study.feedback)
            return cls(features, moved.polygons, Overlay.cut(moved, features, prepared), study)
        if not job.has_targets:
            return None
        made = Made.over(_outline(prepared), job, move_shapes)
        moved = Polygons.of(made.shapes, made.crs, study.grid)
        overlay = Overlay.cut(moved, made.features(np.arange(len(made.shapes))), prepared)
        kept, owner = np.unique(overlay.owner, return_inverse=True)
        return cls(
            made.features(kept), moved.polygons[kept], replace(overlay, count=len(kept), owner=owner), study, True
        )

    def learned(self, problem: Problem, model: Model, levels: np.ndarray, sums: Sums | None = None) -> Learned:
        """What their sizes add to this map, whose `sums` may be known."""
        if self.are_made or not (problem.multiplies and problem.has_contrasts):
            return Learned()
        sums = sums or Sums.of(self.overlay, problem.study, model.predict, False, None)
        return learn(problem, levels, division_of(self.overlay, self._size, sums, problem.study))

    def tilted(self, model: Model, factor: np.ndarray) -> Model:
        return Tilted(model, self._cover, factor)

    def sums(self, study: Study, surface: Surface, quotas: Mapping[Window, Rounding]) -> Sums:
        return Sums.of(
            self.overlay,
            study,
            surface.rate,
            surface.is_mean,
            surface.uncertainty,
            lambda at: (quotas.get(at),),
            surface.density,
        )

    def values(self, sums: Sums, surface: Surface) -> Columns:
        """The value, the covered share, and limits if the surface has them."""
        columns = {"": sums.value, "covered": sums.covered}
        expected = np.minimum(self.overlay.total(self.overlay.share), 1) if self.are_made else 1.0
        say_partly_covered(sums.covered, expected, self.study.feedback)
        if surface.uncertainty:
            limits = surface.uncertainty.of_sets(sums.value, sums.divisor, sums.parts, surface.unsettled)
            columns |= dict(zip(("sd", "lower", "upper"), limits))
        return columns

    def rounded(self, bands: Sequence[Columns]) -> list[Columns]:
        """Of a count, or of a total and its parts. A cell on a border has given each target a fraction."""
        overlay, values = self.overlay, [columns[""] for columns in bands]
        order = rounding_order(overlay.zone, overlay.owner, overlay.share, shapely.bounds(self.polygons))
        whole = whole_counts(values, order, len(bands) > 1)
        ends = {"lower": np.minimum, "upper": np.maximum}
        return [
            columns | {"": value} | {name: end(columns[name], value) for name, end in ends.items() if name in columns}
            for columns, value in zip(bands, whole)
        ]

    @cached_property
    def _size(self) -> np.ndarray:
        return true_area(self.polygons, self.study.grid)

    @cached_property
    def _cover(self) -> Cover:
        return Cover.of(self.overlay, self.study, "targets", by_parts=True)


def _outline(prepared: Prepared) -> Outline:
    """What the grid holds of the zones. Polygons keep their CRS, so that hexagons lie where Transfer's do."""
    zones, grid = prepared.zones, prepared.study.grid
    if not isinstance(zones.source, Features):
        return Outline(zones.name, grid.crs, np.array([grid.part(prepared.study.extent).footprint]))
    inside = only_polygons(shapely.intersection(zones.shapes.polygons, shapely.box(0, 0, grid.width, grid.height)))
    shapes = repaired(shapely.transform(inside[~shapely.is_empty(inside)], grid.to_world, interleaved=False))
    return Outline(zones.name, zones.source.crs, move_shapes(shapes, grid.crs, zones.source.crs))
