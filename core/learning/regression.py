"""The regression on contrasts, for counts and means alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..models.fit import Model
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from .counts import CountRegression
from .means import MeanRegression
from .sample import CellSample

DENSE_CELLS = 120_000  # for time: each of up to a hundred columns is smoothed at each reach that is tried
LEAST_DENSE_ZONES = 150


@dataclass(frozen=True)
class ContrastFit:
    model: Model
    contrasts: Contrasts  # of the zones that it was learned from
    levels: np.ndarray  # the model's value for each of them, on the scale of the contrasts
    freedom: float  # its effective number of parameters

    @property
    def unexplained(self) -> float:
        return self.contrasts.unexplained(self.levels)


def can_learn(problem: Problem) -> bool:
    return bool(problem.study.used or problem.study.categorical) and problem.has_contrasts


def fit_contrasts(problem: Problem, seed: int, reach: float = 0.0, straight: bool = False) -> ContrastFit:
    """`reach` is that over which the prediction will be smoothed. A `straight` model is a weighted sum of layers."""
    if problem.multiplies:
        reach = 0.0  # their zones are too large to feel it
        compute = partial(_of_counts, problem, seed, straight)
    else:
        compute = partial(_of_means, problem, seed, reach, straight)
    return problem.study.remember("contrast fit", (problem.rate.tobytes(), seed, reach, straight), compute)


def _of_counts(problem: Problem, seed: int, straight: bool) -> ContrastFit:
    sample = CellSample.scattered(problem, seed)
    contrasts = Contrasts(problem, sample.rows(problem))
    regression = CountRegression.of(contrasts, sample, seed)
    regression = regression.without_effects() if straight else regression
    parameters, freedom = regression.fit()
    return ContrastFit(regression.model(parameters), contrasts, regression.levels(parameters), freedom)


def mean_regression(problem: Problem, seed: int, straight: bool = False) -> MeanRegression:
    """On all cells of some blocks, which can be smoothed, if those hold enough zones; else on a sample."""
    sample = None if problem.study.is_sample else CellSample.dense(problem, DENSE_CELLS)
    if sample is None or len(sample.rows(problem)) < min(LEAST_DENSE_ZONES, problem.usable.sum()):
        sample = CellSample.scattered(problem, seed)
    compute = partial(MeanRegression.of, sample, straight)
    return problem.study.remember("mean regression", (problem.usable.tobytes(), seed, straight), compute)


def _of_means(problem: Problem, seed: int, reach: float, straight: bool) -> ContrastFit:
    regression = mean_regression(problem, seed, straight)
    contrasts, design = Contrasts(problem, regression.sample.rows(problem)), regression.design(reach)
    posterior = regression.posterior(contrasts, design, regression.whitening(contrasts, design))
    levels = design[contrasts.rows] @ posterior.mean
    return ContrastFit(regression.model(problem, posterior.mean), contrasts, levels, posterior.freedom)
