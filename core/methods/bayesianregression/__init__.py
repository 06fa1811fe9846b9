"""Bayesian disaggregation regression, as in the R package ``disaggregation`` (Nandi et al. 2023).

    link(pred_i) = β₀ + βX + GP(s_i) + u_j   in each cell i of zone j
    rate_j = Σ pred_i agg_i / Σ agg_i        which a Poisson, binomial or Gaussian likelihood ties to the value y_j

The package's manual gives these under "The model definition", without numbers.

==========  =========================================================================================
The manual  Here
==========  =========================================================================================
pred, agg   a piece's rate and its weight
y_j, N_j    ``Observations``: the value as a rate, and the exposure that makes a count of it
β₀, β       the first of ``state.coefficients``
GP          the Matérn field: a sum of ``Sines``, whose coefficients follow those
ρ, σ        its range and standard deviation, whose logs are the last of ``state.theta``
u           ``state.effects``, the zone effects
==========  =========================================================================================

The posterior is the Laplace approximation of `numerics.laplace`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...job.statistical import BayesianRegression, Family
from ...models.fit import Fit, Flat
from ...models.mixed import Passes, warn_unless_converged
from ...numerics.laplace import State, first_theta
from ...study.problem import Problem
from .describe import describe
from .design import make_design
from .draws import draw
from .likelihood import Likelihood
from .observations import Observations
from .posterior import Posterior


def fit(problem: Problem, job: BayesianRegression) -> Fit:
    """Find the posterior's mode on a sample of the cells, correct it on all of them, and draw around it."""
    observations = Observations.of(problem, job)
    problem = observations.problem
    if not problem.usable.any():
        return Fit(Flat())
    passes = Passes.of(problem, job.seed)
    design, field = make_design(observations, passes, job)
    likelihood = Likelihood.of(observations, passes.rows, design, field, job)
    effects = np.zeros(len(passes.rows)) if job.zone_effect else None
    state = State(design.flat(problem.mean), effects, first_theta(likelihood))
    with problem.study.feedback.stage("", 0.5):
        state = passes.fit(design, likelihood, state, job.max_iterations)
    state = passes.finish(design, likelihood, state, job.max_iterations)
    warn_unless_converged(state, problem.study)

    posterior = Posterior.of(observations, passes, design, likelihood, state, job)
    is_binomial = observations.family == Family.BINOMIAL
    return replace(
        describe(posterior, job),
        model=posterior.mode(job.predict_zone_effect),
        draws=draw(posterior, job.draws, job.draws_zone_effect, job.seed) if job.wants_limits else (),
        noise=posterior.noise(problem) if job.limits_are_of_truth else None,
        limits_of_expected=not job.limits_are_of_truth,
        components=posterior.components(),
        bounds=(0.0, 1.0) if is_binomial or design.link.is_logistic else (None, None),
        rate=problem.rate if is_binomial else None,
    )
