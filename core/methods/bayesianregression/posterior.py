"""The normal approximation around the posterior's mode, as models of the rate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...job.statistical import BayesianRegression, Family
from ...models.design import Design
from ...models.fit import Model, Noise
from ...models.mixed import Passes
from ...models.terms import Regression, ZoneEffect
from ...numerics.laplace import State, Working
from ...study.problem import Problem
from .design import without_field
from .likelihood import Likelihood
from .observations import Observations

SCORING_STEPS, LONGEST_STEP = 6, 2.0  # for the effect of a zone that is not fitted; set by hand


@dataclass(frozen=True)
class Posterior:
    passes: Passes
    design: Design
    likelihood: Likelihood
    working: Working
    root: np.ndarray  # of the coefficients' covariance, with what the uncertainty of θ adds
    theta_root: np.ndarray
    effects: np.ndarray  # of every zone of the study
    is_known: np.ndarray  # whether it has a value

    @classmethod
    def of(
        cls,
        observations: Observations,
        passes: Passes,
        design: Design,
        likelihood: Likelihood,
        state: State,
        job: BayesianRegression,
    ) -> Posterior:
        working = passes.working(design, likelihood, state)
        theta_root, response = working.sensitivity()
        root = np.column_stack([working.posterior_root(), response @ theta_root])
        effects = np.zeros(len(passes.study.zones))
        if state.effects is not None:
            if job.draws_zone_effect or job.output_components:
                effects = _unfitted_effects(observations, passes, design, working, job)
            effects[passes.rows] = state.effects
        return cls(passes, design, likelihood, working, root, theta_root, effects, observations.problem.usable)

    @property
    def state(self) -> State:
        return self.working.state

    def mode(self, with_zone_effect: bool) -> Regression:
        model = self.design.model(self.state.coefficients)
        return model.plus(ZoneEffect(self.effects)) if with_zone_effect and self.likelihood.has_zone_effect else model

    def components(self) -> dict[str, Model]:
        """On the link scale."""
        model, covariates = self.mode(False), len(without_field(self.design).blocks)
        return {
            "covariates": Regression(model.intercept, model.terms[:covariates]),
            "field": Regression(0.0, model.terms[covariates:]),
            "zone effect": ZoneEffect(self.effects),
        }

    def noise(self, problem: Problem) -> Noise | None:
        """Of a cell's true value around its expected one. A prevalence without a population has none."""
        family, factor = self.likelihood.family, self.design.link.factor
        if family == Family.GAUSSIAN:
            return Noise(float(self.working.variances(self.state.theta).scales[0]) * factor**2)
        if problem.is_mean:
            return None
        ceiling = 1.0 if family == Family.BINOMIAL else None
        return Noise(1.0, power=1.0, per_weight=True, ceiling=ceiling)


def _unfitted_effects(
    observations: Observations, passes: Passes, design: Design, working: Working, job: BayesianRegression
) -> np.ndarray:
    """The effects of the zones that a large study leaves out of the fit, each by Fisher scoring on its own."""
    problem, state = observations.problem, working.state
    rows, effects = np.setdiff1d(np.flatnonzero(problem.usable), passes.rows), np.zeros(len(problem.rate))
    if not len(rows):
        return effects
    passes, likelihood = replace(passes, rows=rows), Likelihood.of(observations, rows, design, None, job)
    model, scales = design.model(state.coefficients), working.variances(state.theta).scales
    prior = scales[-1] * likelihood.effect_scale
    for _ in range(SCORING_STEPS):
        at = passes.at_model(problem.study, Design(()), model.plus(ZoneEffect(effects)))
        variance = scales[0] * at.scatter if likelihood.has_dispersion else np.zeros(len(rows))
        if (fixed := likelihood.fixed_variance(at.fitted)) is not None:
            variance += fixed
        score = at.slope * (likelihood.observed - at.fitted) / variance - effects[rows] / prior
        effects[rows] += np.clip(score / (at.slope**2 / variance + 1 / prior), -LONGEST_STEP, LONGEST_STEP)
    return effects
