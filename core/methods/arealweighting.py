"""Areal weighting: plain, by given class weights, or by weights learned from the zones (dasymetric mapping)."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..errors import InputError
from ..job.methods import ArealWeighting
from ..job.shared import Disaggregation
from ..learning.regression import fit_contrasts
from ..models.fit import Chart, Fit, Flat, Series, estimate, too_few_zones
from ..models.terms import ClassEffect, Line, Regression, class_label
from ..study.problem import Problem
from ..text import tr

# Set by hand, for the least squares on the zones' levels.
REWEIGHTINGS = 6
LEAST_RATE = 0.05  # of the typical one: no zone is taken to scatter less than one of this rate
SIGNED_BASE = 3  # standard deviations below the lowest zone, from where signed values are counted


def fit(problem: Problem, job: ArealWeighting) -> Fit:
    """``rate = a₀ + Σ aₖ xₖ + Σ (density of a class × its share)``, which balancing then scales to each zone.

    Without layers the rate is even (Goodchild and Lam 1980). The densities of the classes may be given; else all
    weights are learned from the zones.
    """
    study = problem.study
    if job.class_weights:
        return _given(problem, dict(job.class_weights))
    if not study.covariates and not study.categorical:
        return Fit(Flat())
    return learn_weights(problem, job)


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


def learn_weights(problem: Problem, job: Disaggregation) -> Fit:
    if too_few_zones(problem, 2):
        return Fit(Flat())
    by_contrasts = job.by_contrasts and problem.has_contrasts
    model = (
        fit_contrasts(problem, job.seed, job.reach or 0.0, straight=True).model
        if by_contrasts
        else _from_levels(problem)
    )
    if not isinstance(model, Regression):
        raise TypeError("a straight model is a regression")
    return _described(problem, model)


def _from_levels(problem: Problem) -> Regression:
    """Non-negative least squares of the zones' rates on their mean covariates and class shares."""
    from scipy.optimize import nnls

    study, use = problem.study, problem.usable
    origins = np.array([min(covariate.lowest, 0) for covariate in study.covariates])
    design = np.column_stack([np.ones(len(use)), study.zones.covariates - origins, *study.zones.classes])[use]
    if design.shape[1] > use.sum():
        message = tr(
            "{weights} weights are learned from only {zones} zones, so they are unreliable: use "
            "fewer covariates or classes.",
            weights=design.shape[1],
            zones=use.sum(),
        )
        study.feedback.warn(message)
    base = 0.0 if problem.is_positive else problem.rate[use].min() - SIGNED_BASE * problem.spread
    target = (problem.rate[use] - base) / problem.scale
    norm = np.maximum(np.sqrt((design**2).mean(axis=0)), 1e-300)
    design, size = design / norm, study.zones.weight[use] / study.zones.weight[use].mean()
    precision = size
    for _ in range(1 if problem.is_mean else REWEIGHTINGS):  # counts scatter more where they are dense
        root = np.sqrt(precision)
        solution = nnls(design * root[:, None], target * root, maxiter=50 * design.shape[1])[0]
        precision = size / np.maximum(design @ solution, LEAST_RATE)
    weights = solution / norm * problem.scale
    slopes, *tables = np.split(weights[1:], np.cumsum([len(origins), *(len(c.codes) for c in study.categorical)]))
    lines = tuple(Line(n, float(origins[n]), float(slope)) for n, slope in enumerate(slopes) if slope)
    classes = tuple(ClassEffect(n, layer.codes, tables[n]) for n, layer in enumerate(study.categorical))
    return Regression(float(weights[0] + base), lines + classes)


def _described(problem: Problem, model: Regression) -> Fit:
    """Each weight in the units of the rate, and the part of the mean rate that it stands for."""
    study, factor = problem.study, model.link.factor
    average = partial(np.average, axis=0, weights=study.zones.weight * problem.usable)
    weights = {"intercept": model.link.offset + factor * model.intercept}
    weights |= dict.fromkeys((covariate.name for covariate in study.covariates), 0.0)
    parts = dict(weights)
    for term in model.terms:
        if isinstance(term, Line):
            name = study.covariates[term.column].name
            weights[name] = factor * term.slope
            parts[name] = weights[name] * (average(study.zones.covariates[:, term.column]) - term.origin)
        elif isinstance(term, ClassEffect):
            names = [class_label(study.categorical[term.layer].name, code) for code in term.codes]
            weights |= dict(zip(names, factor * term.table))
            parts |= dict(zip(names, factor * term.table * average(study.zones.classes[term.layer])))
    shares = Series("", list(parts), 100 * np.array(list(parts.values())) / (sum(parts.values()) or 1), style="bars")
    chart = Chart(tr("What the weights attribute the total to"), tr("% of the total"), "", (shares,))
    return Fit(
        model, {name: estimate(weight) for name, weight in weights.items()}, charts=(chart,) * problem.multiplies
    )
