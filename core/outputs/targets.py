"""Values for target polygons."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..balancing.whole import Rounding
from ..geometry.grid import Window
from ..geometry.shapes import Polygons
from ..inputs.features import Features
from ..job.options import Layer
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..study.study import Study
from ..text import tr
from ..uncertainty.sets import Sums
from .painter import Surface


@dataclass(frozen=True)
class Targets:
    features: Features
    overlay: Overlay

    @classmethod
    def cut(cls, layer: Layer, prepared: Prepared) -> Targets:
        features, study = Features.read(layer), prepared.study
        moved = Polygons.of(features.polygons(study.feedback), features.crs, study.grid)
        return cls(features, Overlay.cut(moved, features, prepared))

    def values(self, study: Study, surface: Surface, quotas: Mapping[Window, Rounding]) -> dict[str, np.ndarray]:
        """Columns by suffix: the value, the covered share, and limits if the surface has them."""
        uncertainty = surface.uncertainty
        sums = Sums.of(self.overlay, study, surface.rate, surface.is_mean, uncertainty, lambda at: (quotas.get(at),))
        columns = {"": sums.value, "covered": sums.covered}
        if (partly := (sums.covered < 0.99).sum()) > 0:
            study.feedback.warn(
                tr(
                    "{count:,} targets are not wholly covered by zones with a value: see their covered share.",
                    count=partly,
                )
            )
        if uncertainty:
            limits = uncertainty.of_sets(sums.value, sums.divisor, sums.parts, surface.unsettled)
            columns |= dict(zip(("sd", "lower", "upper"), limits))
        return columns
