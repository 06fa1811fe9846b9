"""The three likelihoods, and the priors."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ... import constants
from ...job.statistical import BayesianRegression, Family
from ...models.design import Design
from ...numerics.laplace import Hyperparameter
from .design import LOW_RANGE, MaternField, without_field
from .observations import Observations

PRECISION_RATE = 5e-5  # of the exponential prior on the Gaussian's precision: a customary vague one, set by hand
LEAST_CASES = 1e-9  # expected in a zone, so that logs stay finite


@dataclass(frozen=True)
class ExponentialPrior(Hyperparameter):
    """A hyperparameter θ of which ``exp(power × θ)`` has an exponential prior with this rate."""

    power: float
    rate: float
    reported_sign: int = 1  # −1 for a log variance that is reported as a log precision, as in R


@dataclass(frozen=True)
class Likelihood:
    """A `Hierarchy`. Observations are scaled rates; `exposure` makes counts of them."""

    family: Family
    observed: np.ndarray
    exposure: np.ndarray
    known: np.ndarray | None  # error variances
    prior_mean: np.ndarray
    prior_variance: np.ndarray  # of all but the field
    field: MaternField | None
    hyperparameters: tuple[ExponentialPrior, ...]
    has_zone_effect: bool
    effect_multiplies: bool
    effect_scale: np.ndarray | float

    @classmethod
    def of(
        cls,
        observations: Observations,
        rows: np.ndarray,
        design: Design,
        field: MaternField | None,
        job: BayesianRegression,
    ) -> Likelihood:
        problem, family, link = observations.problem, observations.family, design.link
        observed, slopes = link.to_scaled(problem.rate[rows]), without_field(design).size - 1
        prior_mean = np.zeros(design.size)
        prior_mean[0], prior_mean[1 : 1 + slopes] = job.prior_intercept_mean, job.prior_slope_mean
        return cls(
            family,
            observed,
            exposure=observations.exposure[rows] * link.factor,
            known=None if problem.variance is None else problem.variance[rows] / link.factor**2,
            prior_mean=prior_mean,
            prior_variance=np.r_[job.prior_intercept_sd, np.full(slopes, job.prior_slope_sd)] ** 2,
            field=field,
            hyperparameters=_hyperparameters(family, observed, field, job),
            has_zone_effect=job.zone_effect,
            effect_multiplies=family == Family.POISSON and link.is_exponential,
            effect_scale=_effect_scale(observations, rows) if job.by_contrasts and family == Family.POISSON else 1.0,
        )

    @property
    def has_dispersion(self) -> bool:
        return self.family == Family.GAUSSIAN

    def _possible(self, fitted: np.ndarray) -> np.ndarray:
        highest = 1 - LEAST_CASES if self.family == Family.BINOMIAL else np.inf
        return np.clip(fitted, LEAST_CASES / self.exposure, highest)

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
        impossible = np.abs(rate - fitted)  # a slope that leads an identity link back to possible rates
        return float(2 * self.exposure @ (xlogy(seen, seen / rate) + rest + impossible))

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.field is None:
            return self.prior_variance, np.zeros((len(self.prior_variance), 0))
        log_sd, log_range = theta
        density, by_range = self.field.sines.spectrum(math.exp(log_range))
        derivatives = np.column_stack([np.full(len(density), 2.0), by_range])
        variance = np.r_[self.prior_variance, math.exp(2 * log_sd) * density]
        return variance, np.pad(derivatives, ((len(self.prior_variance), 0), (0, 0)))

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        power = np.array([parameter.power for parameter in self.hyperparameters])
        pull = np.array([parameter.rate for parameter in self.hyperparameters]) * np.exp(power * theta)
        return float((power * theta - pull).sum()), power * (1 - pull)


def _effect_scale(observations: Observations, rows: np.ndarray) -> np.ndarray:
    """Parks, airports and deserts lie so far out on a log scale that they would set every slope. So a zone's effect
    is normal on the scale of ``log(count + padding)``, as in the regression on contrasts, and not of its bare log."""
    padding = constants.PADDING * np.median(observations.values[observations.problem.usable])
    return np.minimum(1 + padding / (observations.values[rows] + 1), 100) ** 2


def _hyperparameters(
    family: Family, observed: np.ndarray, field: MaternField | None, job: BayesianRegression
) -> tuple[ExponentialPrior, ...]:
    """Starts and limits were set by hand; the limits only keep the arithmetic finite."""
    priors = []
    if family == Family.GAUSSIAN:
        start = math.log(max(observed.var(), 1e-6))
        priors.append(
            ExponentialPrior(
                "log_precision_gaussian", start, limits=(-16, 30), power=-1, rate=PRECISION_RATE, reported_sign=-1
            )
        )
    if job.zone_effect:
        rate = -math.log(job.prior_zone_sd_probability) / job.prior_zone_sd_max
        priors.append(
            ExponentialPrior(
                "log_precision_zone_effect", start=-4, limits=(-14, 6), power=0.5, rate=rate, reported_sign=-1
            )
        )
    if field:
        start = math.log(min(0.5 / field.sd_rate, 1))
        priors.append(ExponentialPrior("log_field_sd", start, limits=(-8, 8), power=1, rate=field.sd_rate))
        start = math.log(LOW_RANGE * field.diagonal)
        limits = math.log(field.diagonal / 100), math.log(field.diagonal * 10)
        priors.append(ExponentialPrior("log_field_range_m", start, limits, power=-1, rate=field.range_rate))
    return tuple(priors)
