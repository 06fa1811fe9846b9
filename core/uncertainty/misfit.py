"""How far a map's model misses the differences between neighbouring zones: its error at the scale of zones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from ..learning.regression import can_learn, fit_contrasts
from ..models.fit import Fit, amounts
from ..numerics.neighbours import Spectrum
from ..numerics.normal import half_width
from ..study.contrasts import Contrasts
from ..study.problem import Problem

NEAR = 8  # zones whose misfit speaks for a place
SMOOTHNESSES, SMOOTHNESS_SD = np.linspace(-0.9, 0.9, 10), 0.4  # tried, and their prior about 0; set by hand
USUAL_SMOOTHNESS = -0.35, 0.3  # of the real cases
LEAST_DECAY = 0.08  # suits a simulated smooth field


@dataclass(frozen=True)
class Residual:
    contrasts: Contrasts
    values: np.ndarray
    freedom: float  # the parameters that were spent on it

    @cached_property
    def squares(self) -> np.ndarray:
        contrasts = self.contrasts.usual.centred(self.values)
        return contrasts**2 * len(contrasts) / max(len(contrasts) - self.freedom, 1)

    @property
    def variance(self) -> float:
        return float(self.squares.mean())

    @property
    def typical(self) -> float:
        """The same for a normal distribution, but deaf to a few odd zones."""
        return float(np.median(self.squares)) / half_width(0.5) ** 2


@dataclass(frozen=True)
class Misfit:
    """On the scale of the contrasts."""

    variance: float  # τ²: half the mean squared difference between the errors of neighbours
    typical: float  # the same from the median
    local: np.ndarray  # around each zone, relative to that
    remote: np.ndarray  # for each zone: its distance in zones from the nearest with a value, at least 1
    contrasts: Contrasts  # of the zones behind `variance`
    residual: np.ndarray
    of_covariates: Residual  # what they leave, whatever the method made of it

    @classmethod
    def of(cls, problem: Problem, levels: np.ndarray, fit: Fit, seed: int) -> Misfit:
        """A flexible method fits its own zones too well. So it is taken to do no better than the regression on
        contrasts, whose optimism is known, or without covariates than no pattern at all."""
        contrasts = Contrasts(problem, np.flatnonzero(problem.usable))
        if fit.trend:
            levels = problem.study.totals(partial(amounts, fit.trend)) / np.maximum(problem.study.zones.weight, 1e-300)
        modelled, freedom = contrasts.scaled(levels[contrasts.rows]), 1.0
        own = reference = Residual(contrasts, contrasts.observed, freedom)
        if np.isfinite(modelled).all():
            own = Residual(contrasts, contrasts.observed - modelled, freedom)
        if can_learn(problem):
            regression = fit_contrasts(problem, seed, fit.finish.reach)
            residual = regression.contrasts.observed - regression.levels
            reference = Residual(regression.contrasts, residual, regression.freedom)
        worse = max(own, reference, key=lambda residual: residual.variance)
        squares = (worse if len(worse.values) == len(own.values) else own).squares  # the reference may know a part only
        neighbours = contrasts.neighbours
        centres = problem.study.zones.centre.round(3) * problem.study.grid.spacing() / neighbours.side
        distance, near = KDTree(centres[contrasts.rows] + neighbours.shake).query(centres, NEAR)
        local = squares[near].mean(axis=1) / (squares.mean() or 1)
        typical = max(own.typical, reference.typical)
        remote = np.maximum(distance[:, 0], 1)
        return cls(worse.variance, typical, local, remote, worse.contrasts, worse.values, reference)

    def decay(self, usual: float) -> float:
        """The power with which a mean's variance falls with its cells. In theory it is less by as much as the errors
        are smoother. Among the real cases that told nothing, so only a smoothness beyond theirs counts."""
        # What sets a district apart from its neighbours may be its own effect, which says nothing of its cells.
        smoothness = self.smoothness if self.contrasts.problem.on_raster else max(self.smoothness, 0)
        return float(np.clip(usual - (smoothness - np.clip(smoothness, *USUAL_SMOOTHNESS)), LEAST_DECAY, 1))

    @property
    def smoothness(self) -> float:
        """Of the errors, as Matérn's ν: its posterior mean. Below zero they are rougher than any continuous field."""
        whitenings = (self.contrasts.neighbours.whitening(Spectrum(nu, 20, 0.005)) for nu in SMOOTHNESSES.tolist())
        likelihoods = [whitening.log_likelihood(self.residual) for whitening in whitenings]
        posterior = np.array(likelihoods) - (SMOOTHNESSES / SMOOTHNESS_SD) ** 2 / 2
        return float(np.average(SMOOTHNESSES, weights=np.exp(posterior - posterior.max())))
