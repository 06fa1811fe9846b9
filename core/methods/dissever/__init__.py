"""Dissever (Malone et al. 2012): regress the map on the covariates, predict, balance, and repeat."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...balancing.balance import Balanced, balance
from ...job.methods import Dissever, Learner
from ...learning.regression import can_learn, fit_contrasts
from ...models import trees
from ...models.fit import Fit, Flat, Model, amounts, too_few_zones
from ...numerics.neighbours import Spectrum
from ...study.contrasts import Contrasts
from ...study.problem import Problem
from ...study.tile import Tile
from ...text import tr
from ..starts import choose_start, first_model
from .describe import Iteration, describe
from .learners import Additive, Regressor, Trees

REGIONS = Spectrum(0.7, 20, 0.5)  # set by hand: half of what neighbours differ by stays with them


def fit(problem: Problem, job: Dissever) -> Fit:
    """From a first map, repeat:

        t̂ₘ = α + Σⱼ fⱼ(xⱼ)            eq. 1, fitted to the present map by the penalised least squares of eq. 3
        t̂ₘ ← t̂ₘ × T̂ₖ / mean(t̂ₘ in k)   eq. 4, the balancing

    T̂ₖ is `problem.rate`, t̂ₘ the prediction of `current`, and the weight wₖ of a zone is `trust`. With `BY_CONTRASTS`
    the differences between regions that the covariates do not explain locally are first taken out of T̂ₖ, or the
    regression would ascribe them to whichever covariate happens to vary with them.
    """
    feedback = problem.study.feedback
    if too_few_zones(problem, 2) or not (problem.study.covariates or problem.study.categorical):
        return Fit(Flat())
    start = choose_start(problem, job)
    with feedback.stage("", 0.3):
        model = first_model(problem, job, start)
        regression = (
            fit_contrasts(problem, job.seed, job.reach or 0.0) if job.by_contrasts and can_learn(problem) else None
        )
    with feedback.stage("", 0.2):
        problem = problem.sample(job.sample_cells, job.seed)
        problem = _without_regions(problem, regression.model) if regression else problem
    trust = _trust(problem)
    regressor: Regressor
    if job.learner in (Learner.ADDITIVE, Learner.LINEAR):
        regressor = Additive.of(problem.study, trust, job.learner == Learner.LINEAR, job.seed)
    else:
        regressor = Trees.of(problem, job, trust)
    current, history = balance(problem, model), list[Iteration]()
    for number in feedback.steps(job.max_iterations):
        with threadpool_limits(1, "openmp") if isinstance(regressor, Trees) else nullcontext():
            step = _Step(current, model := regressor.learn(current), balance(problem, model))
            history.append(step.measure(problem, trust, number + 1, regressor.freedom))
        current = step.after
        if history[-1].change < job.tolerance:
            break
    feedback.info(tr("Dissever stopped after {count} iterations.", count=len(history)))
    return describe(model.as_arrays() if isinstance(model, trees.Trained) else model, start, history, regressor)


def _without_regions(problem: Problem, model: Model) -> Problem:
    """The rates, less the broad differences between regions that a model learned from contrasts leaves over."""
    study, rows = problem.study, np.flatnonzero(problem.usable)
    contrasts = Contrasts(problem, rows)
    levels = study.totals(partial(amounts, model), rows) / study.zones.weight[rows]
    residual, whitening = contrasts.observed - contrasts.scaled(levels), contrasts.neighbours.whitening(REGIONS)
    regional = residual - REGIONS.own * (whitening.centred(residual) @ whitening.matrix)  # its kriged smooth part
    regional -= np.average(regional, weights=study.zones.weight[rows])
    rate = problem.rate.copy()
    rate[rows] = rate[rows] * np.exp(-regional) if problem.multiplies else rate[rows] - regional * problem.spread
    return replace(problem, rate=rate, lower=None, upper=None)


def _trust(problem: Problem) -> np.ndarray:
    """The inverse of each zone's error variance, at most 1; 0 for a zone without a value."""
    trust = problem.usable.astype(float)
    if problem.variance is not None and (variance := problem.variance[problem.usable]).any():
        least = variance[variance > 0].min()
        trust[problem.usable] = least / np.maximum(variance, least)
    return trust


@dataclass(frozen=True)
class _Step:
    before: Model
    fitted: Model
    after: Balanced

    def measure(self, problem: Problem, trust: np.ndarray, number: int, freedom: float) -> Iteration:
        study, usable = problem.study, problem.usable
        weight, total, squares, residual, change, cells = np.sum(
            list(study.map(partial(self._sums, trust, problem.mean))), axis=0
        )
        variation = max(squares - total**2 / weight, 1e-300)
        misfit = np.nan_to_num((self.after.modelled - problem.rate) * (1 if problem.is_mean else study.zones.weight))
        return Iteration(
            iteration=number,
            wrmse=float(np.sqrt(np.average(misfit[usable] ** 2, weights=trust[usable]))),  # eq. 5
            deviance_explained=float(1 - residual / variation),
            aic=float(cells * (np.log(2 * np.pi * max(residual, 1e-300) / weight) + 1) + 2 * (freedom + 1)),
            change=float(change / weight / np.sqrt(variation / weight)),
        )

    def _sums(self, trust: np.ndarray, centre: float, tile: Tile) -> np.ndarray:
        weight = tile.weight * tile.spread(trust)
        before, fitted, after = (
            np.nan_to_num(m.predict(tile) - centre) for m in (self.before, self.fitted, self.after)
        )
        sums = [weight @ values for values in (before, before**2, (before - fitted) ** 2, np.abs(after - before))]
        return np.array([weight.sum(), *sums, np.count_nonzero(weight)])
