"""Areal weighting: plain, by given class weights, or by weights learned from the zones (dasymetric mapping)."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..job.methods import ArealWeighting
from ..study.problem import Problem
from ..text import tr
from .model import Chart, Fit, Flat, Series, estimate, too_few_zones
from .terms import ClassEffect, Line, Regression, class_label


def fit(problem: Problem, job: ArealWeighting) -> Fit:
    study = problem.study
    if job.class_weights:
        return _given(problem, dict(job.class_weights))
    if not study.covariates and not study.categorical:
        return Fit(Flat())
    return learn_weights(problem)


def _given(problem: Problem, table: dict[float, float]) -> Fit:
    layer = problem.study.categorical[0]
    table = {float(np.float32(code)): weight for code, weight in table.items()}
    if missing := [f"{code:g}" for code in layer.codes.tolist() if code not in table]:
        message = tr(
            "CLASS_WEIGHTS has no row for class {codes} of '{name}': add it, with 0 if it holds nothing.",
            codes=", ".join(missing[:10]),
            name=layer.name,
        )
        raise InputError(message)
    weights, zones = np.array([table[code] for code in layer.codes.tolist()]), problem.study.zones
    if (empty := (zones.classes[0] @ weights == 0) & (np.nan_to_num(problem.rate) != 0)).any():
        problem.study.feedback.warn(
            tr(
                "Zones {zones} hold only classes of weight 0, so their values are spread by area.",
                zones=problem.listed(empty),
            )
        )
    # The weights are relative; this gives them the unit of the rate, for zones of unknown value and saved models.
    level = np.average(zones.classes[0] @ weights, weights=zones.weight * problem.usable) if problem.usable.any() else 0
    return Fit(ClassEffect(0, layer.codes, weights * problem.scale / (level or 1)))


def learn_weights(problem: Problem) -> Fit:
    """Non-negative least squares of the zones' rates on their mean covariates and class shares."""
    from scipy.optimize import nnls

    study, use = problem.study, problem.usable
    if too_few_zones(problem, 2):
        return Fit(Flat())
    origins = np.array([min(covariate.lowest, 0) for covariate in study.covariates])
    design = np.column_stack([np.ones(len(use)), study.zones.covariates - origins, *study.zones.classes])[use]
    if design.shape[1] > use.sum():
        study.feedback.warn(
            tr(
                "{weights} weights are learned from only {zones} zones, so they are unreliable: use "
                "fewer covariates or classes.",
                weights=design.shape[1],
                zones=use.sum(),
            )
        )
    base = 0.0 if problem.is_positive else problem.rate[use].min() - 3 * problem.spread
    target = (problem.rate[use] - base) / problem.scale
    norm = np.maximum(np.sqrt((design**2).mean(axis=0)), 1e-300)
    design, size = design / norm, study.zones.weight[use] / study.zones.weight[use].mean()
    precision = size
    for _ in range(1 if problem.is_mean else 6):  # counts scatter more where they are dense
        root = np.sqrt(precision)
        solution = nnls(design * root[:, None], target * root, maxiter=50 * design.shape[1])[0]
        precision = size / np.maximum(design @ solution, 0.05)
    weights = solution / norm * problem.scale
    slopes, *tables = np.split(weights[1:], np.cumsum([len(origins), *(len(c.codes) for c in study.categorical)]))
    classes = tuple(ClassEffect(n, layer.codes, tables[n]) for n, layer in enumerate(study.categorical))
    names = ["intercept", *(covariate.name for covariate in study.covariates)]
    names += [class_label(layer.name, code) for layer in study.categorical for code in layer.codes]
    weights[0] += base
    shares = 100 * solution * (size @ design) / max(size @ design @ solution, 1e-300)
    chart = Chart(
        tr("What the weights attribute the total to"),
        tr("% of the total"),
        "",
        (Series("", names, shares, style="bars"),),
    )
    parameters = {name: estimate(weight) for name, weight in zip(names, weights)}
    lines = tuple(Line(n, float(origins[n]), float(slope)) for n, slope in enumerate(slopes) if slope)
    return Fit(Regression(float(weights[0]), lines + classes), parameters, charts=(chart,))
