"""Fitting a nonlinear mixed model by the Laplace approximation with Levenberg–Marquardt steps (Fendrich et al. 2022).

Each step linearises the zones' fitted values (eq. 4), moves the variance parameters to the maximum of the linearised
likelihood (eq. 9), and takes a damped step in the coefficients (eq. 5), which is kept if the true posterior improves.

=========  ======================  ===========================================================
The paper  Here
=========  ======================  ===========================================================
Y          ``hierarchy.observed``  the zones' values
β          ``coefficients``
A g(Xβ)    ``at.fitted``           the zones' fitted values
A G X      ``at.jacobian``         their derivatives in β
A Aᵀ       ``at.scatter``          its diagonal
ζ          ``theta``               the logs of the variance parameters
Ω          ``prior``               its diagonal
ρ          ``damping``
=========  ======================  ===========================================================
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import minimize

from .evidence import LinearModel

# From the paper. The basis functions and the response are scaled to about 1, as its first damping assumes.
FIRST_DAMPING = 10.0
AFTER_SUCCESS, AFTER_REFUSAL = 0.75, 2.0  # factors on the damping

# Set by hand. They steer the search and end it, but do not define the optimum.
CLEAR_SUCCESS, AFTER_CLEAR_SUCCESS = (
    0.8,
    0.3,
)  # a pass is dear, so a step that gains this share of its promise is bolder
MOST_REFUSALS = 8
MOST_DAMPING = 1e20  # no step gains any more, however short
LONGEST_LEASH = 2.0  # of a log variance parameter in one step
LEAST_TOLERANCE, TOLERANCE_PER_ZONE = 0.01, 2e-4  # in log likelihood
FREE_SCATTER_STEPS = 4  # after which the scatter follows the mean ever more slowly
EFFECT_STEPS = 12
DIFFERENCE = 0.02  # in θ, for finite differences
LEAST_CURVATURE = 0.25  # where the likelihood is flat in a log parameter, its standard deviation is taken to be 2


@dataclass(frozen=True)
class Linearisation:
    fitted: np.ndarray
    jacobian: np.ndarray  # zones × coefficients, of which the first is the intercept
    scatter: np.ndarray  # the variance of a zone's mean per unit variance of its cells

    @property
    def slope(self) -> np.ndarray:
        """The derivative of each zone's fitted value in the intercept, and so also in the zone's own effect."""
        return self.jacobian[:, 0]


Linearise = Callable[[np.ndarray, np.ndarray | None], Linearisation]  # of coefficients and zone effects


@dataclass(frozen=True)
class Hyperparameter:
    """One element of θ: the log of a variance, or of another parameter of the prior."""

    name: str
    start: float
    limits: tuple[float, float]


class Hierarchy(Protocol):
    """What a method says about its data and priors."""

    @property
    def observed(self) -> np.ndarray: ...
    @property
    def has_dispersion(self) -> bool: ...
    @property
    def has_zone_effect(self) -> bool: ...
    @property
    def effect_scale(self) -> np.ndarray | float:
        """The factor on the variance of each zone's effect."""

    @property
    def effect_multiplies(self) -> bool:
        """Whether a zone's effect u just multiplies its fitted value by exp(u), and the variance is all fixed."""

    @property
    def prior_mean(self) -> np.ndarray: ...
    @property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """The dispersion if there is one, the zone effect's variance if there is one, then those of `prior`."""

    def fixed_variance(self, fitted: np.ndarray) -> np.ndarray | None:
        """The part of the observations' variance that has no parameter."""

    def deviance(self, fitted: np.ndarray, variance: np.ndarray) -> float: ...

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' variances, and the derivatives of their logs (coefficients × parameters)."""

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient."""


def first_theta(hierarchy: Hierarchy) -> np.ndarray:
    return np.array([np.clip(parameter.start, *parameter.limits) for parameter in hierarchy.hyperparameters])


class Step(NamedTuple):
    """Where one step ended."""

    log_likelihood: float
    damping: float


@dataclass(frozen=True)
class State:
    coefficients: np.ndarray
    effects: np.ndarray | None  # of the zones
    theta: np.ndarray
    damping: float = FIRST_DAMPING
    trace: tuple[Step, ...] = ()
    converged: bool = False
    at: Linearisation | None = field(default=None, repr=False)


class Variances(NamedTuple):
    """What θ stands for."""

    scales: np.ndarray  # the dispersion and the zone effect's variance, as far as the model has them
    prior: np.ndarray  # of the coefficients
    derivatives: np.ndarray  # of the log of `prior` in the rest of θ


class Sensitivity(NamedTuple):
    theta_root: np.ndarray  # a root of the covariance of θ
    response: np.ndarray  # coefficients × θ: the derivatives that pass its uncertainty on


@dataclass(frozen=True)
class Working:
    """The model linearised at a state (eq. 4)."""

    hierarchy: Hierarchy
    state: State
    at: Linearisation
    linear: LinearModel

    @classmethod
    def of(cls, hierarchy: Hierarchy, state: State, at: Linearisation) -> Working:
        response = hierarchy.observed - at.fitted + at.jacobian @ (state.coefficients - hierarchy.prior_mean)
        if state.effects is not None:
            response += at.slope * state.effects
        components = []
        if hierarchy.has_dispersion:
            components.append(at.scatter)
        if hierarchy.has_zone_effect:
            components.append(hierarchy.effect_scale * at.slope**2)
        fixed = hierarchy.fixed_variance(at.fitted)
        linear = LinearModel(at.jacobian, response, fixed, np.reshape(components, (-1, len(response))))
        return cls(hierarchy, state, at, linear)

    def variances(self, theta: np.ndarray) -> Variances:
        count = len(self.linear.components)
        return Variances(np.exp(theta[:count]), *self.hierarchy.prior(theta[count:]))

    def objective(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior of θ (eq. 9 with ρ = 0), with its gradient (eqs. 11 and 12)."""
        scales, prior, derivatives = self.variances(theta)
        evidence = self.linear.evidence(scales, prior)
        log_hyperprior, by_theta = self.hierarchy.log_hyperprior(theta)
        gradient = np.r_[evidence.by_scale, evidence.by_prior @ derivatives] + by_theta
        return -evidence.log_likelihood - log_hyperprior, -gradient

    def own_variance(self, theta: np.ndarray) -> np.ndarray:
        """Of the observations, given the zone effects."""
        scales = self.variances(theta).scales
        return self.linear.noise(np.r_[scales[:-1], 0] if self.hierarchy.has_zone_effect else scales)

    def posterior_root(self) -> np.ndarray:
        """A root of the coefficients' covariance at the state's θ (eq. 6 with ρ = 0)."""
        scales, prior, _ = self.variances(self.state.theta)
        return self.linear.posterior_root(scales, prior)

    def step(self, theta: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The next coefficients and zone effects (eq. 5): damping is a second prior, centred on the present ones."""
        scales, prior, _ = self.variances(theta)
        prior = 1 / (1 / prior + damping)
        centre = damping * prior * (self.state.coefficients - self.hierarchy.prior_mean)
        response, slope = self.linear.response - self.at.jacobian @ centre, self.at.slope
        effects = None
        if self.state.effects is not None:
            scales[-1] = 1 / (1 / scales[-1] + damping)
            effects = damping * scales[-1] * self.state.effects
            response = response - slope * effects
        change = self.linear.solve(scales, prior, response)
        if effects is not None:
            left = (response - self.at.jacobian @ change) / self.linear.noise(scales)
            effects = effects + scales[-1] * self.hierarchy.effect_scale * slope * left
        return self.hierarchy.prior_mean + centre + change, effects

    def cost(
        self, theta: np.ndarray, coefficients: np.ndarray, effects: np.ndarray | None, fitted: np.ndarray
    ) -> float:
        """Minus the log posterior of the coefficients, up to a constant: the first two terms of eq. 3."""
        scales, prior, _ = self.variances(theta)
        penalty = ((coefficients - self.hierarchy.prior_mean) ** 2 / prior).sum()
        if effects is not None:
            penalty += np.sum(effects**2 / self.hierarchy.effect_scale) / scales[-1]
        return (self.hierarchy.deviance(fitted, self.own_variance(theta)) + penalty) / 2

    def promise(self, theta: np.ndarray, coefficients: np.ndarray, effects: np.ndarray | None) -> float:
        """What a step would gain if the model were linear."""
        state, at = self.state, self.at
        fitted = at.fitted + at.jacobian @ (coefficients - state.coefficients)
        if effects is not None:
            fitted += at.slope * (effects - state.effects)
        present = self.cost(theta, state.coefficients, state.effects, at.fitted)
        return present - self.cost(theta, coefficients, effects, fitted)

    def log_evidence(self) -> float:
        """The Laplace approximation of the log marginal likelihood, relative to the saturated model's likelihood."""
        fitted, own = self.at.fitted, self.own_variance(self.state.theta)
        scales, prior, _ = self.variances(self.state.theta)
        linearised = self.linear.evidence(scales, prior).log_likelihood + np.log(2 * np.pi * own).sum() / 2
        pearson = ((self.hierarchy.observed - fitted) ** 2 / own).sum()
        return float(linearised + (pearson - self.hierarchy.deviance(fitted, own)) / 2)

    def sensitivity(self) -> Sensitivity:
        """By central differences."""
        theta, size = self.state.theta, len(self.state.coefficients)
        nudges = DIFFERENCE * np.eye(len(theta))
        gradients = [self.objective(theta + nudge)[1] - self.objective(theta - nudge)[1] for nudge in nudges]
        changes = [self.step(theta + nudge, 0)[0] - self.step(theta - nudge, 0)[0] for nudge in nudges]
        hessian = np.reshape(gradients, nudges.shape) / (2 * DIFFERENCE)
        response = np.reshape(changes, (-1, size)).T / (2 * DIFFERENCE)
        curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        return Sensitivity(directions / np.sqrt(np.maximum(curvature, LEAST_CURVATURE)), response)


def descend(
    hierarchy: Hierarchy, linearise: Linearise, state: State, steps: int, progress: Callable[[float], None]
) -> State:
    """Take steps until neither θ nor the coefficients gain a notable amount of log likelihood."""
    tolerance = max(LEAST_TOLERANCE, TOLERANCE_PER_ZONE * len(hierarchy.observed))
    at = state.at or linearise(state.coefficients, state.effects)
    if state.effects is not None and hierarchy.effect_multiplies and not state.trace:
        # Far from the zones' counts any step would seem to gain, even one to absurd slopes.
        variance = Working.of(hierarchy, state, at).variances(state.theta).scales[-1]
        effects, at = _best_effects(hierarchy, state.effects, at, variance)
        state = replace(state, effects=effects)
    leash, last_move = np.full(len(state.theta), LONGEST_LEASH), np.zeros(len(state.theta))
    for step in range(steps):
        working = Working.of(hierarchy, state, at)
        best = best_theta(working, leash, tolerance)
        move = best.theta - state.theta
        leash, last_move = _next_leash(leash, move, last_move), move
        trial = _damped_step(working, linearise, best.theta, tolerance)
        if trial.gain > 0:
            # A variance that follows the mean closely can keep the two chasing each other.
            haste = min(1, FREE_SCATTER_STEPS / (step + 1)) ** 2
            at = replace(trial.at, scatter=at.scatter * (trial.at.scatter / at.scatter) ** haste)
            state = replace(state, coefficients=trial.coefficients, effects=trial.effects)
        converged = best.rise < 4 * tolerance and abs(trial.gain) < tolerance
        if converged:  # unless the small gain is only the damping's doing
            here = Working.of(hierarchy, state, at)
            converged = here.promise(best.theta, *here.step(best.theta, 0)) < 100 * tolerance
        trace = (*state.trace, Step(best.log_likelihood, trial.damping))
        state = replace(state, theta=best.theta, damping=trial.damping, trace=trace, converged=converged, at=at)
        progress(1 - 0.9 ** (step + 1))  # nobody knows how many steps are left
        if converged or trial.damping > MOST_DAMPING:
            break
    return state


def _next_leash(leash: np.ndarray, move: np.ndarray, last_move: np.ndarray) -> np.ndarray:
    """Each linearisation has its own maximum; a parameter that swings between them gets a shorter leash."""
    shorter, longer = np.maximum(np.abs(move), leash / 4) / 2, np.minimum(1.3 * leash, LONGEST_LEASH)
    return np.where(move * last_move < 0, shorter, longer)


class _Trial(NamedTuple):
    coefficients: np.ndarray
    effects: np.ndarray | None
    at: Linearisation
    gain: float  # in the true log posterior
    damping: float  # for the next step


def _damped_step(working: Working, linearise: Linearise, theta: np.ndarray, tolerance: float) -> _Trial:
    """Raise the damping until a step gains, or changes next to nothing."""
    state, damping = working.state, working.state.damping
    cost = working.cost(theta, state.coefficients, state.effects, working.at.fitted)
    for refusals in range(1, MOST_REFUSALS + 1):
        coefficients, effects = working.step(theta, damping)
        at, promise = linearise(coefficients, effects), working.promise(theta, coefficients, effects)
        if effects is not None and working.hierarchy.effect_multiplies:
            effects, at = _best_effects(working.hierarchy, effects, at, working.variances(theta).scales[-1])
        gain = cost - working.cost(theta, coefficients, effects, at.fitted)
        if gain > 0:
            damping *= AFTER_CLEAR_SUCCESS if gain > CLEAR_SUCCESS * promise else AFTER_SUCCESS
            break
        if abs(gain) < tolerance / 100:
            break
        damping *= AFTER_REFUSAL**refusals
    return _Trial(coefficients, effects, at, gain, damping)


def _best_effects(
    hierarchy: Hierarchy, effects: np.ndarray, at: Linearisation, variance: float
) -> tuple[np.ndarray, Linearisation]:
    """Large counts leave a narrow, curved valley that steps would crawl along; this drops into it without a pass."""
    change, variances = np.zeros(len(effects)), variance * hierarchy.effect_scale
    for _ in range(EFFECT_STEPS):
        fitted = at.fitted * np.exp(change)
        exposure = fitted / hierarchy.fixed_variance(fitted)
        score = exposure * (hierarchy.observed - fitted) - (effects + change) / variances
        change += np.clip(score / (exposure * fitted + 1 / variances), -1, 1)
    factor = np.exp(change)
    return effects + change, Linearisation(at.fitted * factor, at.jacobian * factor[:, None], at.scatter)


class BestTheta(NamedTuple):
    theta: np.ndarray
    log_likelihood: float
    rise: float  # of the log likelihood, from the state's θ


def best_theta(working: Working, leash: np.ndarray, tolerance: float, iterations: int = 5) -> BestTheta:
    """A few bounded steps from the state's θ, as the linearisation holds only nearby."""
    theta, values = working.state.theta, []
    if not len(theta):
        return BestTheta(theta, -float(working.objective(theta)[0]), 0.0)

    def objective(theta: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = working.objective(theta)
        values.append(value)
        return value, gradient

    lowest, highest = np.transpose([parameter.limits for parameter in working.hierarchy.hyperparameters])
    bounds = np.clip([theta - leash, theta + leash], lowest, highest).T
    options = {"maxiter": iterations, "gtol": tolerance, "ftol": 1e-8}
    best = minimize(objective, theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return BestTheta(best.x, -float(best.fun), float(values[0] - best.fun))
