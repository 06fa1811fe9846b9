"""How far the covariates act: the standard deviation of the Gaussian by which a prediction is smoothed.

The zones see a reach only in what it moves across their borders. Small coarse cells of a mean show enough for its
evidence to decide. The zones of a count do not, so there it follows from how well the covariates explain them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import constants
from ..numerics.evidence import posterior_mean
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from .layers import sparsity
from .regression import fit_contrasts, mean_regression
from .sample import CellSample

SHORTEST = 0.3  # cells; a narrower Gaussian moves under 1% of a cell's value
LADDER = np.array([0, 0.4, 0.55, 0.75, 1.1, 1.6, 2.4, 3.6, 5.4, 8])  # cells: the reaches of a mean that are tried
PER_SIDE = 6  # a wider reach than this part of a zone's side would do the smooth correction's work


def prediction_reach(problems: Sequence[Problem], seed: int, blur: float = 0.0) -> float:
    """In metres, for the map of these fields. It comes on top of a sensor's `blur` that their means still hold."""
    problem, alike = problems[0], [each for each in problems if each.multiplies == problems[0].multiplies]
    cell = problem.study.grid.cell_side
    side = Contrasts(problem, CellSample.scattered(problem, seed).rows(problem)).neighbours.side
    if problem.multiplies:
        reach = side * float(np.mean([_of_count(each, seed) for each in alike]))
    else:
        reach = _of_means(alike, cell * LADDER[max(side / cell / PER_SIDE, LADDER[4]) >= LADDER], blur, seed)
    return float(f"{reach:.3g}") if reach >= SHORTEST * cell else 0.0


def _of_count(problem: Problem, seed: int) -> float:
    """In sides of a zone: ``unexplained² × (COUNT_REACH + LINE_REACH × lines)``.

    Covariates that explain the zones almost perfectly carry the count, and keep their detail. `lines` is near 1 for a
    pattern of thin marks that are all alike, such as roads: people live near those, and not on them.
    """
    fit, sample = fit_contrasts(problem, seed), CellSample.scattered(problem, seed)
    evenness, sameness = sparsity(sample, fit.model.predict(sample.tile) / problem.scale)
    lines = (1 - evenness) ** 2 * sameness**4
    return fit.unexplained**2 * (constants.COUNT_REACH + constants.LINE_REACH * lines)


def _of_means(problems: Sequence[Problem], ladder: np.ndarray, blur: float, seed: int) -> float:
    """The posterior mean. A sensor, like the ground itself, blurs by a cell or so."""
    evidence = np.zeros(len(ladder))
    for problem in problems:
        regression = mean_regression(problem, seed)
        if not regression.sample.blocks:  # the zones are so large that they cannot show it
            return 0.0
        contrasts = Contrasts(problem, regression.sample.rows(problem))
        whitening = regression.whitening(contrasts, regression.design(blur))
        designs = map(regression.design, np.hypot(ladder, blur).tolist())
        evidence += [regression.posterior(contrasts, design, whitening).log_evidence for design in designs]
    return float(posterior_mean(ladder, evidence))
