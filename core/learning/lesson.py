"""The regression on contrasts, for counts and means alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models.compound import Pool
from ..models.fit import Model, amounts
from ..numerics.neighbours import Spectrum
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from .counts import CARRIERS_ONLY, NOTHING, PRIORS, CountRegression
from .excerpt import Excerpt
from .means import MeanRegression
from .texture import Texture

DENSE_CELLS = 120_000  # for time: each of up to a hundred columns is smoothed at each reach that is tried
LEAST_DENSE_ZONES = 150
# The model is never quite true, so the evidence is overconfident and is tempered. Chosen with the priors of the counts.
TEMPER = 0.3
LEAST_WEIGHT = 0.04
REGIONS = Spectrum(0.7, 20, 0.5)  # half of what neighbours differ by stays with them


@dataclass(frozen=True)
class Lesson:
    model: Model
    contrasts: Contrasts  # of the zones that it was learned from
    levels: np.ndarray  # the model's value for each of them, on the scale of the contrasts
    freedom: float  # its effective number of parameters

    @property
    def unexplained(self) -> float:
        return self.contrasts.unexplained(self.levels)


def can_learn(problem: Problem) -> bool:
    return bool(problem.study.covariates or problem.study.categorical) and problem.has_contrasts


def learn(problem: Problem, seed: int, reach: float = 0.0, straight: bool = False) -> Lesson:
    """`reach` is that over which the prediction will be smoothed. A `straight` model is a weighted sum of layers."""
    if problem.multiplies:
        reach = 0.0  # their zones are too large to feel it
        compute = partial(_learn_counts, problem, seed, straight)
    else:
        compute = partial(_learn_means, problem, seed, reach, straight)
    return problem.study.remember("lesson", (problem.rate.tobytes(), seed, reach, straight), compute)


def without_regions(problem: Problem, model: Model) -> Problem:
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


def count_regression(problem: Problem, seed: int) -> CountRegression:
    excerpt = Excerpt.sample(problem, seed)
    textures = Texture.of_covariates(excerpt)
    return CountRegression.of(Contrasts(problem, excerpt.rows(problem)), excerpt, textures, seed)


def _learn_counts(problem: Problem, seed: int, straight: bool) -> Lesson:
    regression = count_regression(problem, seed)
    modes = [regression.mode(prior) for prior in ((NOTHING, CARRIERS_ONLY) if straight else PRIORS)]
    evidence = np.array([mode.log_evidence for mode in modes])
    weights = np.exp(TEMPER * (evidence - evidence.max()))
    kept = np.flatnonzero(weights > LEAST_WEIGHT * weights.sum())
    means = [regression.posterior_mean(modes[number], seed) for number in kept]
    levels = np.average([regression.levels(mean) for mean in means], axis=0, weights=weights[kept])
    if straight:
        model = regression.model(regression.mixed(means, weights[kept]))
    else:
        model = Pool.of([regression.model(mean) for mean in means], weights[kept], problem.scale)
    freedom = np.average([modes[number].noise.freedom for number in kept], weights=weights[kept])
    return Lesson(model, regression.contrasts, levels, float(freedom))


def mean_regression(problem: Problem, seed: int, straight: bool = False) -> MeanRegression:
    """On all cells of some blocks, which can be smoothed, if those hold enough zones; else on a sample."""
    excerpt = None if problem.study.is_sample else Excerpt.dense(problem, DENSE_CELLS, seed)
    if excerpt is None or len(excerpt.rows(problem)) < min(LEAST_DENSE_ZONES, problem.usable.sum()):
        excerpt = Excerpt.sample(problem, seed)
    compute = partial(MeanRegression.of, excerpt, not straight, seed)
    return problem.study.remember("mean regression", (problem.usable.tobytes(), seed, straight), compute)


def _learn_means(problem: Problem, seed: int, reach: float, straight: bool) -> Lesson:
    regression = mean_regression(problem, seed, straight)
    contrasts, design = Contrasts(problem, regression.excerpt.rows(problem)), regression.design(reach)
    posterior = regression.posterior(contrasts, design, regression.whitening(contrasts, design))
    levels = design[contrasts.rows] @ posterior.coefficients
    return Lesson(regression.model(problem, posterior.coefficients), contrasts, levels, posterior.freedom)
