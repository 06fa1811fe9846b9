"""The likelihoods and priors of the Bayesian regression."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ..job.methods import Family
from ..numerics import matern


@dataclass(frozen=True)
class FieldPrior:
    """Penalised-complexity prior of a Matérn field on log sd and log range."""

    frequencies: np.ndarray  # squared, of the basis functions
    range_rate: float
    sd_rate: float


@dataclass(frozen=True)
class Likelihood:
    """The likelihood and the priors. Observations are rates; `exposure` makes counts of them."""

    family: Family
    observed: np.ndarray
    exposure: np.ndarray
    known: np.ndarray | None
    prior_mean: np.ndarray
    prior_variance: np.ndarray  # of all but the field
    field: FieldPrior | None
    zone_rate: float | None  # of the exponential prior on the zone effect's sd
    limits: np.ndarray
    effect_multiplies: bool

    @property
    def has_dispersion(self) -> bool:
        return self.family == Family.GAUSSIAN

    @property
    def has_zone_effect(self) -> bool:
        return self.zone_rate is not None

    def _possible(self, fitted: np.ndarray) -> np.ndarray:
        return np.clip(fitted, 1e-9 / self.exposure, 1 - 1e-9 if self.family == Family.BINOMIAL else np.inf)

    def fixed_variance(self, fitted: np.ndarray) -> np.ndarray | None:
        if self.family == Family.GAUSSIAN:
            return self.known
        rate = self._possible(fitted)
        return rate * (1 - rate if self.family == Family.BINOMIAL else 1) / self.exposure

    def deviance(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        seen = self.observed
        if self.family == Family.GAUSSIAN:
            return float(((seen - fitted) ** 2 / variance).sum())
        rate = self._possible(fitted)
        rest = xlogy(1 - seen, (1 - seen) / (1 - rate)) if self.family == Family.BINOMIAL else rate - seen
        return float(2 * self.exposure @ (xlogy(seen, seen / rate) + rest + np.abs(rate - fitted)))

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.field is None:
            return self.prior_variance, np.zeros((len(self.prior_variance), 0))
        density, by_range = matern.spectrum(self.field.frequencies, math.exp(theta[1]))
        derivatives = np.column_stack([np.full(len(density), 2.0), by_range])
        variance = np.r_[self.prior_variance, math.exp(2 * theta[0]) * density]
        return variance, np.pad(derivatives, ((len(self.prior_variance), 0), (0, 0)))

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Each is the density of a log, and of the form ``a θ − rate × exp(a θ)``."""
        forms = [(-1.0, 5e-5)] if self.has_dispersion else []  # a vague gamma on the precision
        forms += [] if self.zone_rate is None else [(0.5, self.zone_rate)]
        forms += [] if self.field is None else [(1.0, self.field.sd_rate), (-1.0, self.field.range_rate)]
        power, rate = np.reshape(forms, (-1, 2)).T
        pull = rate * np.exp(power * theta)
        return float((power * theta - pull).sum()), power * (1 - pull)
