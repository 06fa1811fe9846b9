"""Fitting a nonlinear mixed model by the Laplace approximation with Levenberg–Marquardt steps (Fendrich et al.).

Each step linearises the zones' fitted values, moves the variance parameters θ to the maximum of the linearised
likelihood, and takes a damped step in the coefficients, which is kept if the true posterior improves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from scipy.optimize import minimize

from .evidence import LinearModel

FIRST_DAMPING = 10.0  # as in the paper; the basis functions and the response are scaled to about 1


@dataclass(frozen=True)
class Linearisation:
    fitted: np.ndarray
    jacobian: np.ndarray  # zones × coefficients; the first is the intercept, and so also the slope of a zone's effect
    scatter: np.ndarray  # the variance of a zone's mean per unit variance of its cells


Linearise = Callable[[np.ndarray, np.ndarray | None], Linearisation]  # of coefficients and zone effects


class Hierarchy(Protocol):
    """What a method says about its data and priors. θ holds the logs of: the errors' scale if it `has_dispersion`, the
    zone effect's variance if it `has_zone_effect`, then the parameters of the coefficients' prior."""

    @property
    def observed(self) -> np.ndarray: ...
    @property
    def has_dispersion(self) -> bool: ...
    @property
    def has_zone_effect(self) -> bool: ...
    @property
    def effect_multiplies(self) -> bool:
        """Whether a zone's effect u just multiplies its fitted value by exp(u), and the variance is all fixed."""

    @property
    def prior_mean(self) -> np.ndarray: ...
    @property
    def limits(self) -> np.ndarray:
        """θ × (lowest, highest)."""

    def fixed_variance(self, fitted: np.ndarray) -> np.ndarray | None: ...

    def deviance(self, fitted: np.ndarray, variance: np.ndarray) -> float: ...

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' variances, and the derivatives of their logs (coefficients × parameters)."""

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]: ...


@dataclass(frozen=True)
class State:
    coefficients: np.ndarray
    effects: np.ndarray | None
    theta: np.ndarray
    damping: float = FIRST_DAMPING
    trace: tuple[tuple[float, float], ...] = ()  # each step's log likelihood and damping
    converged: bool = False
    at: Linearisation | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Working:
    """The model linearised at a state."""

    hierarchy: Hierarchy
    state: State
    at: Linearisation
    linear: LinearModel

    @classmethod
    def of(cls, hierarchy: Hierarchy, state: State, at: Linearisation) -> Working:
        slope = at.jacobian[:, 0]
        response = hierarchy.observed - at.fitted + at.jacobian @ (state.coefficients - hierarchy.prior_mean)
        components = [at.scatter] * hierarchy.has_dispersion + [slope**2] * hierarchy.has_zone_effect
        if state.effects is not None:
            response += slope * state.effects
        fixed = hierarchy.fixed_variance(at.fitted)
        return cls(
            hierarchy, state, at, LinearModel(at.jacobian, response, fixed, np.reshape(components, (-1, len(slope))))
        )

    def split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors' scales, the prior variances, and their derivatives."""
        count = len(self.linear.components)
        return np.exp(theta[:count]), *self.hierarchy.prior(theta[count:])

    def objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of θ, with its gradient."""
        scales, prior, derivatives = self.split(theta)
        value, by_scale, by_prior = self.linear.evidence(scales, prior)
        extra, by_theta = self.hierarchy.log_hyperprior(theta)
        return -value - extra, -np.r_[by_scale, by_prior @ derivatives] - by_theta

    def own_variance(self, theta: np.ndarray) -> np.ndarray:
        """Of the observations, given the zone effects."""
        scales = self.split(theta)[0]
        return self.linear.noise(np.r_[scales[:-1], 0] if self.hierarchy.has_zone_effect else scales)

    def step(self, theta: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray | None]:
        """Eq. 5: damping is a second prior, centred on the present coefficients."""
        scales, prior, _ = self.split(theta)
        prior = 1 / (1 / prior + damping)
        centre = damping * prior * (self.state.coefficients - self.hierarchy.prior_mean)
        response, slope = self.linear.response - self.at.jacobian @ centre, self.at.jacobian[:, 0]
        effects = None
        if self.state.effects is not None:
            scales[-1] = 1 / (1 / scales[-1] + damping)
            effects = damping * scales[-1] * self.state.effects
            response = response - slope * effects
        change = self.linear.solve(scales, prior, response)
        if effects is not None:
            effects = effects + scales[-1] * slope * (response - self.at.jacobian @ change) / self.linear.noise(scales)
        return self.hierarchy.prior_mean + centre + change, effects

    def cost(
        self, theta: np.ndarray, coefficients: np.ndarray, effects: np.ndarray | None, fitted: np.ndarray
    ) -> float:
        """Minus the log posterior of the coefficients, up to a constant."""
        scales, prior, _ = self.split(theta)
        penalty = ((coefficients - self.hierarchy.prior_mean) ** 2 / prior).sum()
        penalty += 0 if effects is None else effects @ effects / scales[-1]
        return (self.hierarchy.deviance(fitted, self.own_variance(theta)) + penalty) / 2

    def promise(self, theta: np.ndarray, coefficients: np.ndarray, effects: np.ndarray | None) -> float:
        """What a step would gain if the model were linear."""
        state, at = self.state, self.at
        fitted = at.fitted + at.jacobian @ (coefficients - state.coefficients)
        if effects is not None:
            fitted += at.jacobian[:, 0] * (effects - state.effects)
        return self.cost(theta, state.coefficients, state.effects, at.fitted) - self.cost(
            theta, coefficients, effects, fitted
        )

    def log_evidence(self) -> float:
        """The Laplace approximation of the log marginal likelihood, relative to the saturated model's likelihood."""
        theta, at = self.state.theta, self.at
        own, (scales, prior, _) = self.own_variance(theta), self.split(theta)
        linearised = self.linear.evidence(scales, prior)[0] + np.log(2 * np.pi * own).sum() / 2
        pearson = ((self.hierarchy.observed - at.fitted) ** 2 / own).sum()
        return float(linearised + (pearson - self.hierarchy.deviance(at.fitted, own)) / 2)

    def sensitivity(self) -> tuple[np.ndarray, np.ndarray]:
        """A root of the covariance of θ, and the coefficients' derivatives in θ, which pass its uncertainty on."""
        theta, size = self.state.theta, len(self.state.coefficients)
        steps = 0.02 * np.eye(len(theta))
        hessian = (
            np.reshape([self.objective(theta + h)[1] - self.objective(theta - h)[1] for h in steps], steps.shape) / 0.04
        )
        slopes = np.reshape([self.step(theta + h, 0)[0] - self.step(theta - h, 0)[0] for h in steps], (-1, size)) / 0.04
        curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return directions / np.sqrt(np.maximum(curvature, 0.25)), slopes.T


def descend(
    hierarchy: Hierarchy, linearise: Linearise, state: State, steps: int, progress: Callable[[float], None]
) -> State:
    """Take steps until neither θ nor the coefficients gain a notable amount of log likelihood."""
    tolerance = max(0.01, 2e-4 * len(hierarchy.observed))
    at = state.at or linearise(state.coefficients, state.effects)
    reach, heading = np.full(len(state.theta), 2.0), np.zeros(len(state.theta))
    for step in range(steps):
        working = Working.of(hierarchy, state, at)
        theta, likelihood, improvement = _best_theta(working, reach, tolerance)
        # Each linearisation has its own maximum; a parameter that swings between them gets a shorter leash.
        move = theta - state.theta
        swung = move * heading < 0
        reach, heading = np.where(swung, np.maximum(np.abs(move), reach / 4) / 2, np.minimum(1.3 * reach, 2)), move
        cost, damping = working.cost(theta, state.coefficients, state.effects, at.fitted), state.damping
        for refusals in range(1, 9):
            coefficients, effects = working.step(theta, damping)
            trial, promise = linearise(coefficients, effects), working.promise(theta, coefficients, effects)
            if effects is not None and hierarchy.effect_multiplies:
                effects, trial = _best_effects(hierarchy, effects, trial, working.split(theta)[0][-1])
            gain = cost - working.cost(theta, coefficients, effects, trial.fitted)
            if gain > 0:
                # The paper's rule is × 0.75 and × 2. A pass is dear, so clear cases move the damping faster.
                damping *= 0.3 if gain > 0.8 * promise else 0.75
                # A variance that follows the mean closely can keep the two chasing each other.
                scatter = at.scatter * (trial.scatter / at.scatter) ** min(1, 4 / (step + 1)) ** 2
                state, at = replace(state, coefficients=coefficients, effects=effects), replace(trial, scatter=scatter)
                break
            if abs(gain) < tolerance / 100:
                break
            damping *= 2**refusals
        converged = improvement < 4 * tolerance and abs(gain) < tolerance
        if converged:  # unless the small gain is only the damping's doing
            here = Working.of(hierarchy, state, at)
            converged = here.promise(theta, *here.step(theta, 0)) < 100 * tolerance
        trace = (*state.trace, (likelihood, damping))
        state = replace(state, theta=theta, damping=damping, trace=trace, converged=converged, at=at)
        progress(1 - 0.9 ** (step + 1))
        if converged:
            break
    return state


def _best_effects(
    hierarchy: Hierarchy, effects: np.ndarray, at: Linearisation, variance: float
) -> tuple[np.ndarray, Linearisation]:
    """Large counts leave a narrow, curved valley that steps would crawl along; this drops into it without a pass."""
    change = np.zeros(len(effects))
    for _ in range(12):
        fitted = at.fitted * np.exp(change)
        pull = fitted / hierarchy.fixed_variance(fitted)
        change += np.clip(
            (pull * (hierarchy.observed - fitted) - (effects + change) / variance) / (pull * fitted + 1 / variance),
            -1,
            1,
        )
    factor = np.exp(change)
    return effects + change, Linearisation(at.fitted * factor, at.jacobian * factor[:, None], at.scatter)


def _best_theta(working: Working, reach: np.ndarray, tolerance: float) -> tuple[np.ndarray, float, float]:
    """A few bounded steps, as the linearisation holds only nearby. Also the log likelihood there, and its rise."""
    theta, values = working.state.theta, []
    if not len(theta):
        return theta, -float(working.objective(theta)[0]), 0.0

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = working.objective(theta)
        values.append(value)
        return value, gradient

    bounds = np.column_stack([theta - reach, theta + reach]).clip(*working.hierarchy.limits.T[:, :, None])
    options = {"maxiter": 5, "gtol": tolerance, "ftol": 1e-8}
    best = minimize(objective, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.x, -float(best.fun), float(values[0] - best.fun)
