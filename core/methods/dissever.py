"""Dissever (Malone et al. 2012): regress the map on the covariates, predict, balance, and repeat."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag, cho_solve
from threadpoolctl import threadpool_limits

from ..job.methods import Dissever, Learner
from ..numerics.evidence import cholesky
from ..numerics.runs import hashed_uniform
from ..study.problem import Problem
from ..study.study import Study
from ..study.tile import Tile
from ..text import tr
from . import trees
from .balance import balance
from .design import NODES, Block, ClassBlock, CurveBlock, Design, LineBlock
from .model import Chart, Fit, Flat, Model, Series, estimate, too_few_zones
from .starts import choose_start, first_model
from .terms import Axis, Line, Regression

BASIS = 8
SMOOTHING = 1e-4  # per unit of total weight
TREE_CELLS = 40_000


class _Learner(Protocol):
    @property
    def freedom(self) -> float:
        """The effective number of parameters; NaN where it is not defined."""

    def learn(self, target: Model) -> Model: ...


@dataclass(frozen=True)
class _Additive:
    """Penalised least squares (eq. 3). ``XᵀWX`` never changes, so it is factored once."""

    study: Study
    design: Design
    trust: np.ndarray  # of each zone
    factor: np.ndarray
    freedom: float

    @classmethod
    def of(cls, study: Study, trust: np.ndarray, linear: bool, seed: int) -> _Additive:
        sample, blocks = study.table(seed), list[Block]()
        for number, (covariate, values) in enumerate(zip(study.covariates, sample.covariates)):
            axis = Axis.of(number, values)
            if linear or axis.knee:  # a spline of the squashed covariate cannot follow a line through its long tail
                blocks.append(LineBlock.standard(covariate.name, number, sample))
            if not linear:
                blocks.append(CurveBlock.smooth(covariate.name, axis, sample, BASIS))
        design = Design((*blocks, *ClassBlock.all_of(study)))
        gram = sum(study.map(partial(_gram, design, trust)), np.zeros((design.size, design.size)))
        bends = (b.basis.penalties[:, -1] * isinstance(b, CurveBlock) for b in design.blocks)
        penalty = gram[0, 0] * block_diag(0, *(np.diag(SMOOTHING * bend + 1e-8) for bend in bends))
        factor = cholesky(gram + penalty)
        return cls(study, design, trust, factor, float(np.trace(cho_solve((factor, True), gram))))

    def learn(self, target: Model) -> Model:
        moments = sum(self.study.map(partial(_moments, self.design, self.trust, target)), np.zeros(self.design.size))
        return self.design.model(cho_solve((self.factor, True), moments))


def _gram(design: Design, trust: np.ndarray, tile: Tile) -> np.ndarray:
    gram = np.zeros((design.size, design.size))
    for chunk in tile.chunks(2**15):
        rows = design.rows(chunk) * np.sqrt(chunk.weight * chunk.spread(trust))[:, None]
        gram += rows.T @ rows
    return gram


def _moments(design: Design, trust: np.ndarray, target: Model, tile: Tile) -> np.ndarray:
    return design.sums(tile, tile.weight * tile.spread(trust) * np.nan_to_num(target.predict(tile))).sum(axis=0)


@dataclass(frozen=True)
class _Trees:
    problem: Problem
    untrained: Any
    sample: Tile  # drawn in proportion to the weights, which scikit-learn's boosting would be slow to bin with
    freedom: float = np.nan

    @classmethod
    def of(cls, problem: Problem, job: Dissever, trust: np.ndarray) -> _Trees:
        sample = problem.study.table(job.seed, TREE_CELLS)
        weight = sample.weight * sample.spread(trust)
        copies = (weight / weight.mean() + hashed_uniform(sample.identity, job.seed + 2)).astype(int)
        estimator = trees.new_estimator(
            job.learner == Learner.BOOSTING, job.seed, problem.study.workspace.budget.workers
        )
        return cls(problem, estimator, sample.take(np.repeat(np.arange(len(sample)), copies)))

    def learn(self, target: Model) -> Model:
        problem, study = self.problem, self.problem.study
        columns, estimator = trees.features(study), copy(self.untrained)
        # Scaled and rounded, so that neither the units nor rounding noise can change which split wins.
        values = np.round((target.predict(self.sample) - problem.mean) / problem.spread * 2**10) / 2**10
        estimator.fit(trees.feature_table(columns, self.sample), values)
        return trees.Trained(columns, estimator, problem.mean, problem.spread)


def fit(problem: Problem, job: Dissever) -> Fit:
    feedback = problem.study.feedback
    if too_few_zones(problem, 2) or not (problem.study.covariates or problem.study.categorical):
        return Fit(Flat())
    start = choose_start(problem, job)
    with feedback.stage("", 0.2):
        model = first_model(problem, job, start)
    with feedback.stage("", 0.2):
        problem = problem.sample(job.sample_cells, job.seed)
    study, use = problem.study, problem.usable
    per_rate = np.ones(len(use)) if problem.is_mean else study.zones.weight  # from a rate to the zone's value
    trust = use.astype(float)
    if problem.variance is not None and problem.variance[use].any():
        variance = problem.variance[use]
        trust[use] = 1 / np.maximum(variance, variance[variance > 0].min())
        trust /= trust.max()
    learner: _Learner
    if job.learner in (Learner.ADDITIVE, Learner.LINEAR):
        learner = _Additive.of(study, trust, job.learner == Learner.LINEAR, job.seed)
    else:
        learner = _Trees.of(problem, job, trust)
    current, history = balance(problem, model), []
    for iteration in range(1, job.max_iterations + 1):
        with feedback.stage("", 0.6 / job.max_iterations), threadpool_limits(1, "openmp"):
            model = learner.learn(current)
            following = balance(problem, model)
            sums = sum(study.map(partial(_compare, trust, problem.mean, current, model, following)), np.zeros(6))
        weight, first, second, residual, change, cells = sums
        null = max(second - first**2 / weight, 1e-300)
        misfit = np.nan_to_num((following.modelled - problem.rate) * per_rate)[use]
        relative = float(change / weight / np.sqrt(null / weight))
        history.append(
            {
                "iteration": iteration,
                "wrmse": float(np.sqrt(np.average(misfit**2, weights=trust[use]))),  # eq. 5
                "deviance_explained": float(1 - residual / null),
                "aic": float(
                    cells * (np.log(2 * np.pi * max(residual, 1e-300) / weight) + 1) + 2 * (learner.freedom + 1)
                ),
                "change": relative,
            }
        )
        current = following
        if relative < job.tolerance:
            break
    feedback.info(tr("Dissever stopped after {count} iterations.", count=len(history)))
    diagnostics = {"start": start.name.lower(), "iterations": history}
    result = Fit(model.as_arrays() if isinstance(model, trees.Trained) else model, diagnostics=diagnostics)
    return _described(result, history, learner)


def _compare(
    trust: np.ndarray, centre: float, current: Model, model: Model, following: Model, tile: Tile
) -> np.ndarray:
    weight = tile.weight * tile.spread(trust)
    old, fitted, new = (np.nan_to_num(part.predict(tile) - centre) for part in (current, model, following))
    sums = [weight @ values for values in (old, old**2, (old - fitted) ** 2, np.abs(new - old))]
    return np.array([weight.sum(), *sums, np.count_nonzero(weight)])


def _described(result: Fit, history: list[dict], learner: _Learner) -> Fit:
    steps, charts, parameters = np.arange(1, len(history) + 1), [], {}
    if isinstance(learner, _Additive) and isinstance(result.model, Regression):
        terms = list(zip(learner.design.blocks, result.model.terms))
        lines = {block.name: term for block, term in terms if isinstance(term, Line)}
        for block, term in terms:
            if isinstance(block, CurveBlock):
                x, line = block.axis.values(NODES), lines.pop(block.name, Line(0, 0.0, 0.0))
                series = Series("", x, getattr(term, "table", 0) + line.slope * (x - line.origin))
                charts.append(Chart(block.name, block.name, tr("Effect on the rate"), (series,)))
        parameters = {name: estimate(line.slope) for name, line in lines.items()}
    for name, label in (
        ("wrmse", tr("Zones' error before balancing (wRMSE)")),
        ("deviance_explained", tr("Deviance explained")),
    ):
        charts.append(Chart(label, tr("Iteration"), "", (Series("", steps, np.array([row[name] for row in history])),)))
    return replace(result, parameters=parameters, charts=tuple(charts))
