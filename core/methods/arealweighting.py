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
WEIGHT_SD = 5.0  # the prior of a class's density over the typical one, beside classes whose weights are given
SIGNED_BASE = 3  # standard deviations below the lowest zone, from where signed values are counted


def fit(problem: Problem, job: ArealWeighting) -> Fit:
    """``rate = a₀ + Σ aₖ xₖ + Σ (density of a class × its share)``, which balancing then scales to each zone.

    Without layers the rate is even (Goodchild and Lam 1980). The densities of the classes may be given; all
    other weights are learned from the zones.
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
    weights, zones = np.array([table.get(code, np.nan) for code in layer.codes.tolist()]), problem.study.zones
    if absent := [f"{code:g}" for code in table if code not in layer.codes]:
        message = tr("'{name}' has no class {codes} in the zones.", name=layer.name, codes=", ".join(absent[:10]))
        (problem.study.feedback.warn if np.isnan(weights).all() else problem.study.feedback.info)(message)
    if np.isnan(weights).any():
        weights = _completed(problem, weights)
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


def _completed(problem: Problem, given: np.ndarray) -> np.ndarray:
    """The given weights keep their ratios. They are learned as one class, beside each of the others."""
    layer, use, unknown = problem.study.categorical[0], problem.usable, np.isnan(given)
    shares, known = problem.study.zones.classes[0][use], np.nan_to_num(given)
    members = np.eye(len(given))[:, unknown]
    if (held := (shares @ (known > 0)).sum()) > 0:
        members = np.column_stack([members, known * held / (shares @ known).sum()])
    codes = ", ".join(f"{code:g}" for code in layer.codes[unknown][:10])
    if members.shape[1] > 1 and (use.sum() < 2 or not problem.is_positive):
        message = tr(
            "CLASS_WEIGHTS has no row for class {codes} of '{name}', and these zones cannot teach its weight: add it, "
            "with 0 if it holds nothing.",
            codes=codes,
            name=layer.name,
        )
        raise InputError(message)
    design, target = shares @ members, problem.rate[use] / problem.scale
    if members.shape[1] >= max(use.sum(), 2):
        _warn_of_few_zones(problem, members.shape[1])
    found = _nonnegative(problem, design, target, shrinks=True) if members.shape[1] > 1 else np.ones(1)
    unit = max(found[-1], LEAST_RATE * found.max()) if held else 1.0  # a class that was given a weight never loses it
    weights = members @ np.append(found[:-1], unit if held else found[-1])
    weights *= known.max() / max(weights[known.argmax()], 1e-300) if held else 1
    learned = "; ".join(f"{code:g}: {weight:.3g}" for code, weight in zip(layer.codes[unknown], weights[unknown]))
    problem.study.feedback.info(
        tr("The other classes' weights were learned from the zones: {weights}.", weights=learned)
    )
    return weights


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
    study, use = problem.study, problem.usable
    origins = np.array([min(covariate.lowest, 0) for covariate in study.covariates])
    design = np.column_stack([np.ones(len(use)), study.zones.covariates - origins, *study.zones.classes])[use]
    if design.shape[1] > use.sum():
        _warn_of_few_zones(problem, design.shape[1])
    base = 0.0 if problem.is_positive else problem.rate[use].min() - SIGNED_BASE * problem.spread
    target = (problem.rate[use] - base) / problem.scale
    weights = _nonnegative(problem, design, target) * problem.scale
    slopes, *tables = np.split(weights[1:], np.cumsum([len(origins), *(len(c.codes) for c in study.categorical)]))
    lines = tuple(Line(n, float(origins[n]), float(slope)) for n, slope in enumerate(slopes) if slope)
    classes = tuple(ClassEffect(n, layer.codes, tables[n]) for n, layer in enumerate(study.categorical))
    return Regression(float(weights[0] + base), lines + classes)


def _warn_of_few_zones(problem: Problem, weights: int) -> None:
    message = tr(
        "{weights} weights are learned from only {zones} zones, so they are unreliable: use "
        "fewer covariates or classes.",
        weights=weights,
        zones=problem.usable.sum(),
    )
    problem.study.feedback.warn(message)


def _nonnegative(problem: Problem, design: np.ndarray, target: np.ndarray, shrinks: bool = False) -> np.ndarray:
    """Least squares on the usable zones. If it `shrinks`, a weight that they hardly bear on stays near 1."""
    from scipy.optimize import nnls

    norm, size = np.maximum(np.sqrt((design**2).mean(axis=0)), 1e-9 if shrinks else 1e-300), problem.study.zones.weight
    design, size = design / norm, size[problem.usable] / size[problem.usable].mean()
    precision, (zones, columns), noise = size, design.shape, float(shrinks)
    for _ in range(1 if problem.is_mean and not shrinks else REWEIGHTINGS):
        root, prior = np.sqrt(precision), noise / WEIGHT_SD * np.eye(columns)[: columns * shrinks]
        matrix, values = np.vstack([design * root[:, None], prior / norm]), np.r_[target * root, prior.sum(axis=1)]
        solution = nnls(matrix, values, maxiter=50 * columns)[0]
        if zones > columns:
            noise = np.sqrt(precision @ (design @ solution - target) ** 2 / (zones - columns))
        if not problem.is_mean:  # counts scatter more where they are dense
            precision = size / np.maximum(design @ solution, LEAST_RATE)
    return solution / norm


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
