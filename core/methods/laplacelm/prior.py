"""The distributions of eq. 1: normal errors, and coefficients whose precision Ω⁻¹ is a sum of penalties times λ."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...models.design import Block, Design, SurfaceBlock
from ...numerics.laplace import Hyperparameter, Linearisation
from ...study.problem import Problem

# All set by hand, for a response and basis functions of about 1.
LINE_SD, BEND_SD = 0.6, 0.35  # what is expected of a term's straight part and of its first bend, on the link scale
RIPPLE_POWER = 3  # of the curvature penalty, which then cuts off the finer modes sharply
RIPPLE = 1000.0  # the roughness (about that of the eighth mode) at which the two penalties start out equal
SPATIAL_START = 6.0  # of log λ: the spatial smooth starts stiff, so that the covariates get the first say
INTERCEPT_PRECISION = 1e-3
LOG_DISPERSION_LIMITS, LOG_LAMBDA_LIMITS = (-16.0, 30.0), (-9.0, 16.0)


class _Penalty(NamedTuple):
    name: str
    diagonal: np.ndarray  # over its block's coefficients
    pull: float  # the rate of the exponential prior on the standard deviation that its λ stands for


@dataclass(frozen=True)
class SmoothnessPrior:
    """A `Hierarchy` whose θ is log σ², then the log of each smoothing parameter λ."""

    observed: np.ndarray
    known: np.ndarray | None  # error variances
    hyperparameters: tuple[Hyperparameter, ...]
    penalties: np.ndarray  # coefficients × λ
    pull: np.ndarray  # of each λ
    has_dispersion = True
    has_zone_effect = effect_multiplies = False
    effect_scale = 1.0

    @classmethod
    def of(
        cls, problem: Problem, rows: np.ndarray, design: Design, flat: Linearisation, ripples: bool
    ) -> SmoothnessPrior:
        """σ² starts a little below the variance that the `flat` fit leaves."""
        observed = design.link.to_scaled(problem.rate[rows])
        known = None if problem.variance is None else problem.variance[rows] / design.link.factor**2
        dispersion = np.log(((observed - flat.fitted) ** 2 / flat.scatter).mean()) - 1
        hyperparameters = [Hyperparameter("dispersion", dispersion, LOG_DISPERSION_LIMITS)]
        diagonals, pull = [np.zeros((1, 0))], []  # the intercept has no penalty
        for block in design.blocks:
            penalties = _penalties(block, ripples)
            start = SPATIAL_START if isinstance(block, SurfaceBlock) else 0.0
            hyperparameters += [Hyperparameter(penalty.name, start, LOG_LAMBDA_LIMITS) for penalty in penalties]
            diagonals.append(np.column_stack([penalty.diagonal for penalty in penalties]))
            pull += [penalty.pull for penalty in penalties]
        return cls(observed, known, tuple(hyperparameters), block_diag(*diagonals), np.array(pull))

    def held(self) -> SmoothnessPrior:
        """With each λ kept at its start."""
        dispersion, *lambdas = self.hyperparameters
        fixed = (replace(parameter, limits=(parameter.start, parameter.start)) for parameter in lambdas)
        return replace(self, hyperparameters=(dispersion, *fixed))

    @property
    def prior_mean(self) -> np.ndarray:
        return np.zeros(len(self.penalties))

    def fixed_variance(self, fitted: np.ndarray) -> np.ndarray | None:
        return self.known

    def deviance(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        return float(((self.observed - fitted) ** 2 / variance).sum())

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self.penalties * np.exp(theta)
        precision = parts.sum(axis=1)
        precision[0] = INTERCEPT_PRECISION
        return 1 / precision, -parts / precision[:, None]

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """A weak exponential prior on each term's standard deviation, as few zones cannot rule out a wild curve."""
        pull = np.exp(-theta[1:] / 2) * self.pull
        return -float(pull.sum()), np.r_[0, pull / 2]


def _penalties(block: Block, ripples: bool) -> list[_Penalty]:
    """One on the straight part, one on the curvature in each direction, and perhaps one on fine ripples."""
    line, *bends = block.basis.penalties.T
    penalties = [_Penalty(f"{block.name}: line", line, 1 / LINE_SD)]
    penalties += [_Penalty(f"{block.name}: bend", bend, 1 / BEND_SD) for bend in bends]
    if ripples and bends:
        ripple = np.sum(bends, axis=0) ** RIPPLE_POWER / RIPPLE ** (RIPPLE_POWER - 1)
        penalties.append(_Penalty(f"{block.name}: ripples", ripple, 0.0))
    return penalties
