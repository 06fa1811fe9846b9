"""Where a count is put if the zones are too few to learn from. Nothing here was fitted."""

from __future__ import annotations

import numpy as np

from ..job.opendata import OpenLayer
from ..models.fit import Fit
from ..models.terms import ClassEffect, Line, Regression
from ..opendata.sources import source
from ..study.problem import LEAST_ZONES, Problem
from ..text import tr
from .legends import legend_of, legend_table

RECIPE = "recipe"  # in a fit's diagnostics: the layers that it follows


def by_recipe(problem: Problem) -> Fit | None:
    """Equal parts of the count follow each built-up layer, and each land cover with a known legend, without its water.

    None where that does not apply. Weights already say where a count is.
    """
    study, weight = problem.study, problem.study.zones.weight * problem.usable
    if not 0 < problem.usable.sum() < LEAST_ZONES or not problem.multiplies or problem.is_weighted:
        return None
    built_up = tuple(f": {band}" for band in source(OpenLayer.BUILTUP).bands)
    means = {
        column: float(np.average(study.zones.covariates[:, column], weights=weight))
        for column, covariate in enumerate(study.covariates)
        if covariate.name.endswith(built_up)
    }
    tables: dict[int, np.ndarray] = {}
    for number, layer in enumerate(study.categorical):
        if legend := legend_of(layer):
            shares = np.average(study.zones.classes[number], axis=0, weights=weight)
            table = legend_table(legend, layer, shares) * ~np.isin(layer.codes, legend.empty)
            tables |= {number: table / (shares @ table)} if shares @ table > 0 else {}
    means = {column: mean for column, mean in means.items() if mean > 0}
    if not (names := [study.covariates[n].name for n in means] + [study.categorical[n].name for n in tables]):
        return None
    message = tr(
        "With fewer than {least} zones nothing can be learned, so each count was put on built-up land by a fixed "
        "recipe, from {layers}, and there are no limits. That suits people and what goes with them, such as homes; for "
        "anything else, give WEIGHTS, or CLASS_WEIGHTS to areal weighting.",
        least=LEAST_ZONES,
        layers=", ".join(f"'{name}'" for name in names),
    )
    study.feedback.warn(message)
    part = problem.scale / len(names)
    lines = tuple(Line(column, 0.0, part / mean) for column, mean in means.items())
    classes = tuple(ClassEffect(n, study.categorical[n].codes, part * table) for n, table in tables.items())
    return Fit(Regression(0.0, lines + classes), diagnostics={RECIPE: names, "weights": {"legend": 1.0}, "ranking": []})
