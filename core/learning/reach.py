"""How far the covariates act.

The zones see a reach only in what it moves across their borders, so they often cannot tell, and a prior decides. It
is a price on fine detail: the more of the differences between neighbours the covariates leave unexplained, the less of
their detail is trusted. A covariate that explains the zones almost perfectly carries the quantity, and gets no reach.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..study.contrasts import Contrasts
from ..study.prepare import Prepared
from ..study.problem import LEAST_ZONES, Problem
from ..study.reach import reached
from .counts import FLEXIBLE
from .excerpt import Excerpt
from .importance import importance
from .lesson import count_regression, learn, mean_regression
from .texture import Texture

DENSE_CELLS = 500_000
SHORTEST = 0.3  # cells; a narrower Gaussian moves under 1% of a cell's value
WIDEST = 0.25  # sides of a zone; beyond that the smooth correction does the same work
LAYER_LADDER = 0.7 * 2 ** (np.arange(12) / 2)  # cells
IMAGE_LADDER = (0, 0.4, 0.55, 0.75, 1.1, 1.6, 2.4, 3.6, 5.4, 8)
# Chosen on the real cases; docs/accuracy.md has each case's score when it is left out of the choice.
SURROUNDINGS = 0.7  # the share of a zone that lines and points stand for
AMOUNT = 0.65  # below this sameness a layer is an amount; footprints had 0.2 to 0.5, and roads 0.75 to 0.85
CARRIES = 0.3  # a layer that leaves less of the contrasts unexplained begins to keep its detail
RARE, MINOR = 0.05, 0.15  # a layer in less of a zone is left out if it makes less of the pattern
PRICE = 0.15  # the prior's reach, in sides of a zone, for covariates that explain nothing
PRIOR_SD = 0.8  # of the log of the reach
TEMPER = 0.5  # of the likelihood, which takes the model as true


def covariate_reaches(prepared: Prepared, problems: Sequence[Problem], seed: int) -> tuple[float, ...]:
    """In metres, for each covariate.

    A layer that is zero nearly everywhere and only says "here", as roads and bus stops do, stands for its surroundings:
    it is smoothed until it covers much of a zone. A sparse layer whose cells differ widely, as built-up area does, is
    an amount that can hold the quantity itself. Then nothing need stand in for it, and every layer keeps its zeros.
    A few scattered points can fit the zones by chance, so unless the contrasts rest on them their reach is infinite.
    """
    problem = problems[0]
    textures = Texture.of_covariates(Excerpt.sample(problem, seed)) if problem.study.covariates else []
    if not any(texture.is_sparse for texture in textures):
        return ()
    has_amount = any(t.is_sparse and t.present >= RARE and t.sameness < AMOUNT for t in textures)
    reaches = np.zeros(len(textures)) if has_amount else _surroundings(problems, textures, seed)
    rare = np.array([texture.present < RARE for texture in textures])
    if rare.any() and not rare.all():
        study = with_reaches(prepared, problem, tuple(reaches), seed).study
        moved = [replace(each, study=study) for each in problems]
        shares = np.max([importance(each, learn(each, seed).model, seed) for each in moved], axis=0)
        reaches[rare & (shares[: len(rare)] < MINOR)] = math.inf
    return tuple(reaches.tolist())


def _surroundings(problems: Sequence[Problem], textures: list[Texture], seed: int) -> np.ndarray:
    problem = problems[0]
    doubt = min(float(np.mean([_unexplained(each, seed) for each in problems])) / CARRIES, 1)
    excerpt, cell, side = Excerpt.dense(problem, DENSE_CELLS, seed), _cell(problem), _side(problem, seed)
    reaches = np.zeros(len(textures))
    for number, (values, texture) in enumerate(zip(excerpt.tile.covariates, textures)):
        goal, spread = SURROUNDINGS * texture.sameness**2 * doubt * texture.is_sparse, texture.spread
        for metres in LAYER_LADDER * cell:
            if spread >= goal or metres > WIDEST * side:
                break
            spread, reaches[number] = (
                Texture.of(excerpt, excerpt.smoothed(values, metres)).spread,
                float(f"{metres:.3g}"),
            )
    return reaches


def with_reaches(prepared: Prepared, problem: Problem, reaches: tuple[float, ...], seed: int) -> Prepared:
    """The smoothed study, whose covariates remember how thinly they were spread."""
    if not any(reaches):
        return prepared
    textures, prepared = Texture.of_covariates(Excerpt.sample(problem, seed)), reached(prepared, reaches)
    covariates = tuple(
        replace(covariate, spread=texture.spread if covariate.reach else None)
        for covariate, texture in zip(prepared.study.covariates, textures)
    )
    return replace(prepared, study=replace(prepared.study, covariates=covariates))


def prediction_reach(problems: Sequence[Problem], seed: int) -> float:
    """In metres: the posterior mean of the reach over which the map of these fields is smoothed."""
    problem, alike = problems[0], [each for each in problems if each.multiplies == problems[0].multiplies]
    reach = _reach_of_counts(alike, seed) if problem.multiplies else _reach_of_means(alike, seed)
    return float(f"{reach:.3g}") if reach >= SHORTEST * _cell(problem) else 0.0


def _reach_of_counts(problems: Sequence[Problem], seed: int) -> float:
    lessons = [learn(problem, seed) for problem in problems]
    centre = PRICE * _side(problems[0], seed) * np.mean([lesson.unexplained**2 for lesson in lessons])
    if centre < SHORTEST * _cell(problems[0]):
        return 0.0
    steps = np.log(2) * np.arange(-3, 2)
    posterior = -((steps / PRIOR_SD) ** 2) / 2
    for problem, lesson in zip(problems, lessons):
        excerpt = Excerpt.dense(problem, DENSE_CELLS, seed)
        contrasts = Contrasts(problem, excerpt.rows(problem))
        if len(contrasts.rows) >= LEAST_ZONES:
            rate = lesson.model.predict(excerpt.tile)
            levels = (
                excerpt.means(excerpt.smoothed(rate, metres))[contrasts.rows] for metres in centre * np.exp(steps)
            )
            misfits = [contrasts.misfit(contrasts.scaled(each)) for each in levels]
            posterior -= TEMPER * len(contrasts.rows) * np.log(misfits)  # the likelihood of Laplace's distribution
    return float(centre * np.exp(_mean(steps, posterior)))


def _reach_of_means(problems: Sequence[Problem], seed: int) -> float:
    """A sensor, like the ground itself, blurs by a cell or so; the evidence of the regression tells by how much."""
    ladder = np.array(IMAGE_LADDER) * _cell(problems[0])
    ladder = ladder[ladder <= max(_side(problems[0], seed) / 6, ladder[4])]
    evidence = np.zeros(len(ladder))
    for problem in problems:
        regression = mean_regression(problem, seed)
        if not regression.excerpt.blocks:  # the zones are so large that they cannot show it
            return 0.0
        contrasts = Contrasts(problem, regression.excerpt.rows(problem))
        whitening = regression.whitening(contrasts, regression.design(0))
        evidence += [regression.posterior(contrasts, regression.design(m), whitening).log_evidence for m in ladder]
    return _mean(ladder, evidence)


def _unexplained(problem: Problem, seed: int) -> float:
    if not problem.multiplies:
        return learn(problem, seed).unexplained
    regression = count_regression(problem, seed)
    return regression.contrasts.unexplained(regression.levels(regression.mode(FLEXIBLE).parameters))


def _mean(values: np.ndarray, log_weights: np.ndarray) -> float:
    return float(np.average(values, weights=np.exp(log_weights - log_weights.max())))


def _cell(problem: Problem) -> float:
    return math.sqrt(math.prod(problem.study.grid.spacing()))


def _side(problem: Problem, seed: int) -> float:
    return Contrasts(problem, Excerpt.sample(problem, seed).rows(problem)).neighbours.side
