"""Laplace-LM (Fendrich et al. 2022): an additive model of the cells, fitted to the zones.

    y = g(Xβ) + ε,   β ~ N(0, Ω_λ),   ε ~ N(0, I σ²)   (eq. 1),   of which only Y = A y is seen.

=========  =============================================================================================
The paper  Here
=========  =============================================================================================
y, Y       the rates of the pieces and of the zones; Y is ``hierarchy.observed``, scaled to about 1
g          ``design.link``
X          ``design``: an intercept, a smooth of each covariate, class effects and a smooth of location
β          ``state.coefficients``
A          the weighted mean over each zone, which ``Passes`` applies tile by tile (eqs. 7 and 8)
Ω_λ        ``SmoothnessPrior.prior``
σ², λ      ``state.theta`` holds their logs, the paper's ζ
=========  =============================================================================================

Beyond the paper, the variance of ε may grow as a power of the mean. `numerics.laplace` has the steps (eqs. 4 and 5).
"""

from __future__ import annotations

from dataclasses import asdict, replace

from ...job.statistical import LaplaceLM, Variance
from ...models.fit import Fit, Flat, too_few_zones
from ...models.mixed import Passes, warn_unless_converged
from ...numerics.laplace import State, first_theta
from ...study.problem import Problem
from .describe import describe
from .design import make_design
from .posterior import Posterior
from .prior import SmoothnessPrior
from .variance import Law, likeliest_law

POWERS = {Variance.AUTO: 0.0, Variance.CONSTANT: 0.0, Variance.MEAN: 1.0, Variance.SQUARED_MEAN: 2.0}

# Set by hand.
LEAST_ZONES = 4
HELD_STEPS = 10


def fit(problem: Problem, job: LaplaceLM) -> Fit:
    """Maximise the Laplace likelihood (eq. 3) on a sample of the cells, then correct the result on all of them."""
    if too_few_zones(problem, LEAST_ZONES):
        return Fit(Flat())
    feedback = problem.study.feedback
    passes = Passes.of(problem, job.seed)
    design = make_design(problem, passes, job)
    # Under a constant variance, the few densest zones of a count would set every curve.
    chooses_variance = job.variance == Variance.AUTO and design.link.is_exponential and not problem.is_signed
    passes = replace(passes, power=POWERS[Variance.MEAN if chooses_variance else job.variance])
    flat = design.flat(problem.mean)
    at = passes.linearise(passes.sample, design, flat, None)
    hierarchy = SmoothnessPrior.of(problem, passes.rows, design, at, job.ripple_penalty)
    state = State(flat, None, first_theta(hierarchy), at=at)

    # At the flat fit the zones barely tell the covariates' effects, and free smoothing parameters would erase them
    # for good. So the first steps hold them.
    with feedback.stage("", 0.1):
        state = passes.fit(design, hierarchy.held(), state, min(HELD_STEPS, job.max_iterations))
    with feedback.stage("", 0.35):
        state = passes.fit(design, hierarchy, state, job.max_iterations)
    state = passes.finish(design, hierarchy, state, job.max_iterations)
    warn_unless_converged(state, problem.study)

    working, link = passes.working(design, hierarchy, state), design.link
    posterior = Posterior.of(design, Law(passes.power), working)
    described = describe(posterior, job.level)
    is_used = job.wants_own_limits or job.output_model or not problem.has_contrasts  # else the limits are calibrated
    has_draws = job.wants_limits and is_used
    if chooses_variance and (has_draws or job.output_components):
        with feedback.stage("", 0.5, one_pass=True):
            posterior = posterior.under(*likeliest_law(design, passes, working, has_weights=bool(job.weights)))
    return replace(
        described,
        model=design.model(state.coefficients),
        diagnostics=described.diagnostics | {"variance_of_limits": asdict(posterior.law)},
        draws=posterior.draws(len(problem.study.zones), job.seed) if has_draws else (),
        noise=posterior.noise,
        components=posterior.components() if job.output_components else {},
        bounds=(link.to_rate(0.0), link.to_rate(1.0)) if link.is_logistic else (None, None),
    )
