"""What the classes of well-known land cover maps say about where people are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import constants
from ..study.problem import Problem
from ..study.study import Categorical

UNMAPPED = {0, 250, 255, 999}  # codes that publishers give to what they did not classify
LEAST_CLASSES = 4  # fewer codes could be anybody's


@dataclass(frozen=True)
class Legend:
    name: str
    built: dict[int, float]  # the share of a class that is built over: the middle of the range that defines it
    others: tuple[int, ...]
    empty: tuple[int, ...]  # of those: water and ice
    named: tuple[str, ...] = ("",)  # where the codes alone tell nothing, the layer's name must hold one of these

    def describes(self, layer: Categorical) -> bool:
        codes, known = set(layer.codes.tolist()) - UNMAPPED, {*self.built, *self.others}
        is_named = any(word in layer.name.lower() for word in self.named)
        fits = codes <= known and not codes.isdisjoint(self.built)
        return (layer.name == self.name and codes <= known) or (is_named and fits and len(codes) >= LEAST_CLASSES)


# CORINE's industrial and commercial units (121) have no defined range, and few residents; their weight was set by hand.
_CORINE_BUILT = 0.9, 0.55, 0.1
_CORINE_OTHERS = (
    *(122, 123, 124, 131, 132, 133, 141, 142, 211, 212, 213, 221, 222, 223, 231, 241, 242, 243, 244, 311, 312),
    *(313, 321, 322, 323, 324, 331, 332, 333, 334, 335, 411, 412, 421, 422, 423, 511, 512, 521, 522, 523, 990, 995),
)
LEGENDS = (
    Legend("ESA WorldCover", {50: 1.0}, (10, 20, 30, 40, 60, 70, 80, 90, 95, 100), (70, 80)),
    Legend(
        "NLCD",
        {21: 0.1, 22: 0.35, 23: 0.65, 24: 0.9},
        (11, 12, 31, 41, 42, 43, 51, 52, 71, 72, 73, 74, 81, 82, 90, 95),
        (11, 12),
    ),
    Legend("CORINE", dict(zip((111, 112, 121), _CORINE_BUILT)), _CORINE_OTHERS, (335, 511, 512, 521, 522, 523, 995)),
    Legend(
        "CORINE",
        dict(zip((1, 2, 3), _CORINE_BUILT)),
        (*range(4, 45), 48, 49, 50),
        (34, 40, 41, 42, 43, 44, 50),
        named=("corine", "clc"),
    ),
)


def legend_of(layer: Categorical) -> Legend | None:
    return next((legend for legend in LEGENDS if legend.describes(layer)), None)


def expected_densities(problem: Problem) -> dict[int, np.ndarray]:
    """For each class raster with a known legend: its classes' densities over the mean, before any value is seen.

    That holds for a count by area. Weights already say where a count is.
    """
    zones, found = problem.study.zones, {}
    for number, layer in enumerate(problem.study.categorical if problem.multiplies and not problem.is_weighted else ()):
        if legend := legend_of(layer):
            found[number] = legend_table(legend, layer, zones.weight @ zones.classes[number] / zones.weight.sum())
    return found


def legend_table(legend: Legend, layer: Categorical, shares: np.ndarray) -> np.ndarray:
    """The classes' densities over the mean, given their shares of the area."""
    built = np.array([legend.built.get(code, 0.0) for code in layer.codes.tolist()])
    return (constants.LEGEND_ODDS * built / max(shares @ built, 1e-12) + 1) / (constants.LEGEND_ODDS + 1)
