"""Bayesian area-to-point regression kriging (Pallegedara Dewage et al. 2020).

    S = mβ + ε   (eq. 2),   where ε has a Matérn covariance with a nugget (eq. 11),

and each zone observes the weighted mean of S over its cells (eq. 1).

==========  ===========================================================================================
The paper   Here
==========  ===========================================================================================
S_p         the rate of a cell
S_B, M      ``data.values`` and ``data.trend``: the zones' means of S and of m, followed by any points
β           ``slopes``
θ           ``Covariance``: ``nugget`` is c₀, ``sill`` c₁, ``smoothness`` ν, and ``range`` is √(8ν) r
C_BB, C_pB  ``between`` and ``to_nodes`` in `kriging` (eq. 10); ``Cluster.matrices`` in `posterior`
==========  ===========================================================================================

`posterior` has the likelihood (eq. 9), `kriging` the prediction and its variance (eqs. 4 and 5), and `prediction`
their mean over the posterior (eq. 6). `floor` adapts them to counts, which the paper does not treat.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...execution.feedback import Feedback
from ...job.statistical import Atprk
from ...models.fit import Fit, Flat, too_few_zones
from ...numerics.mcmc import sample_chains
from ...study.problem import Problem
from ...text import tr
from .data import Data
from .describe import describe, has_mixed
from .floor import respect_floor
from .posterior import Covariance, Posterior
from .prediction import predict

# All set by hand.
LEAST_ZONES = 4
COVARIANCES = 8  # over which the map is averaged; each takes a kriging of its own
MANY_ZONES, COVARIANCES_OF_MANY = 5000, 4
MANY_STEPS, COVARIANCES_OF_STEP = 12, 2  # for time; docs/reference/atprk.md has what it costs
SHORTER = 4  # times, are the chains that each of many steps tries first
DRAWS_PER_COVARIANCE = 100  # short chains cannot tell more covariances apart
TARGET_SIMULATIONS = 20, 100  # least and most
MOST_LATTICE_VALUES = 60_000_000  # of all simulations that only serve the targets' limits
SAMPLING_ZONES = 15_000  # kriging so many takes about as long as sampling, whose time hardly grows


def fit(problem: Problem, job: Atprk) -> Fit:
    """Sample the covariance's posterior by Metropolis–Hastings, then krige with a few of its draws."""
    if too_few_zones(problem, LEAST_ZONES):
        return Fit(Flat())
    study, feedback, is_one_of_many = problem.study, problem.study.feedback, problem.steps > MANY_STEPS
    with feedback.stage(tr("Covariances of the zones"), 0.1):
        data = Data.of(problem, job)
        posterior = Posterior.of(study, data, job)
    with feedback.stage(tr("Sampling the posterior"), _sampling_share(data)):
        chains, acceptance = study.workspace.checkpoints.step(partial(_sample, posterior, is_one_of_many, feedback))
    draws = _covariances(posterior, chains)
    most = COVARIANCES_OF_MANY if len(data.zones) > MANY_ZONES else COVARIANCES
    covariances = _representatives(posterior, draws, COVARIANCES_OF_STEP if is_one_of_many else most)
    # One variance for all cells does not suit a count, so its limits are kriging's only if that is asked for.
    is_asked = job.own_limits or bool(job.points) or (job.wants_own_limits and not problem.multiplies)
    has_limits = is_asked or not problem.has_contrasts
    with feedback.stage(tr("Kriging"), 1, one_pass=True):
        model, simulations = predict(
            study,
            data,
            posterior,
            covariances,
            _simulation_count(data, job) if has_limits else 0,
            with_limits=has_limits and bool(job.output_uncertainty or job.output_report),
        )
    model, simulations = respect_floor(problem, model, simulations, job)
    described = describe(data, posterior, draws, acceptance, feedback)
    if not has_limits:
        trend = data.design.model(posterior.trend(covariances[len(covariances) // 2]).slopes)
        described = replace(described, remarks=(), trend=trend)
    return replace(described, model=model, draws=simulations)


def _sample(posterior: Posterior, is_one_of_many: bool, feedback: Feedback) -> tuple[np.ndarray, float]:
    """A step of a long series begins with shorter chains, and stops once they have mixed well."""
    job, random = posterior.job, np.random.default_rng(posterior.job.seed)
    draws = job.draws // SHORTER if is_one_of_many and job.draws // SHORTER >= DRAWS_PER_COVARIANCE else job.draws

    def needs_more(chains: np.ndarray) -> bool:
        return chains.shape[1] + draws // 2 <= job.draws and not has_mixed(_covariances(posterior, chains), posterior)

    start, limits = posterior.start, posterior.limits
    return sample_chains(posterior.log_density, start, limits, job.chains, draws, random, feedback.advance, needs_more)


def _covariances(posterior: Posterior, chains: np.ndarray) -> Covariance:
    return posterior.covariance(chains.reshape(-1, chains.shape[-1]))


def _representatives(posterior: Posterior, draws: Covariance, most: int) -> list[Covariance]:
    """Evenly spaced in the order of what the map is most sensitive to: how much varies well within a zone."""
    order = np.argsort(draws.variogram(np.array(posterior.neighbour / 4)), kind="stable")
    count = min(most, max(len(order) // DRAWS_PER_COVARIANCE, 1))
    return [draws[order[(2 * number + 1) * len(order) // (2 * count)]] for number in range(count)]


def _simulation_count(data: Data, job: Atprk) -> int:
    asked = job.simulations if job.output_draws else 0
    if not (job.has_targets or job.finer):
        return asked
    return max(asked, int(np.clip(MOST_LATTICE_VALUES / data.lattice.size, *TARGET_SIMULATIONS)))


def _sampling_share(data: Data) -> float:
    """Of the progress bar."""
    return 0.7 * SAMPLING_ZONES / (SAMPLING_ZONES + len(data.zones))
