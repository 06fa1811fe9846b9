"""Bayesian disaggregation regression, as in the R package ``disaggregation`` (Nandi et al. 2023):

``link(rate) = intercept + Xβ + Matérn field + zone effect``, with the zones' weighted means as the observations.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..job.methods import BayesianRegression, Family, RegressionLink
from ..numerics import matern
from ..numerics.laplace import State, Working
from ..numerics.normal import half_width
from ..numerics.splines import Basis
from ..study.features import Features
from ..study.lattice import Lattice
from ..study.problem import Problem
from ..study.study import Study
from ..text import tr
from .design import NODES, Block, ClassBlock, CurveBlock, Design, FieldBlock, LineBlock
from .likelihoods import FieldPrior, Likelihood
from .mixed import Passes, convergence, observed_against_fitted
from .model import Chart, Fit, Flat, Model, Series, estimate
from .terms import Axis, Link, Regression, ZoneEffect

LATTICE_NODES = 97
VERY_SKEWED = 3.0
DEFAULT_LINKS = {Family.POISSON: RegressionLink.LOG, Family.BINOMIAL: RegressionLink.LOGIT}


def fit(problem: Problem, job: BayesianRegression) -> Fit:
    study = problem.study
    family = job.family or (
        Family.BINOMIAL if job.sample_size_field else Family.GAUSSIAN if problem.is_mean else Family.POISSON
    )
    problem, exposure = _observations(problem, job, family)
    if not problem.usable.any():
        return Fit(Flat())
    link = _link(problem, job, family)
    passes = Passes.of(problem, job.seed)
    blocks = _covariate_blocks(passes.sample, job)
    fixed = Design(tuple(blocks)).size
    field, limits = None, [(-16.0, 30.0)] * (family == Family.GAUSSIAN) + [(-14.0, 6.0)] * job.zone_effect
    observed = (problem.rate[passes.rows] - link.offset) / link.factor
    start = [math.log(max(observed.var(), 1e-6))] * (family == Family.GAUSSIAN) + [-4.0] * job.zone_effect
    if job.spatial_field:
        block, field, diagonal = _field(problem, job, len(passes.rows), link)
        blocks.append(block)
        limits += [(-8.0, 8.0), (math.log(diagonal / 100), math.log(diagonal * 10))]
        start += [math.log(min(0.5 / field.sd_rate, 1)), math.log(diagonal / 3)]
    design = Design(tuple(blocks), link)
    hierarchy = Likelihood(
        family,
        observed,
        exposure[passes.rows] * link.factor,
        None if problem.variance is None else problem.variance[passes.rows] / link.factor**2,
        np.r_[job.prior_intercept_mean, np.full(fixed - 1, job.prior_slope_mean), np.zeros(design.size - fixed)],
        np.r_[job.prior_intercept_sd, np.full(fixed - 1, job.prior_slope_sd)] ** 2,
        field,
        -math.log(job.prior_zone_sd_probability) / job.prior_zone_sd_max if job.zone_effect else None,
        np.reshape(limits, (-1, 2)),
        family == Family.POISSON and link.name == "exp",
    )
    flat = np.r_[link.inverse((problem.mean - link.offset) / link.factor), np.zeros(design.size - 1)]
    state = State(flat, np.zeros(len(observed)) if job.zone_effect else None, np.clip(start, *hierarchy.limits.T))
    with study.feedback.stage("", 0.5):
        state = passes.fit(design, hierarchy, state, job.max_iterations)
    state = passes.finish(design, hierarchy, state, job.max_iterations)
    result = _posterior(problem, job, passes, design, hierarchy, state)
    bounded = family == Family.BINOMIAL or link.name == "logistic"
    rate = problem.rate if family == Family.BINOMIAL else None
    return replace(result, bounds=(0.0, 1.0) if bounded else (None, None), rate=rate)


def _observations(problem: Problem, job: BayesianRegression, family: Family) -> tuple[Problem, np.ndarray]:
    zones = problem.source
    if family != Family.GAUSSIAN and (negative := problem.rate < 0).any():
        raise InputError(
            tr(
                "Zones {zones} have a negative count: correct them, or choose the Gaussian likelihood.",
                zones=problem.listed(negative),
            )
        )
    if not job.sample_size_field or zones is None or not isinstance(zones.source, Features):
        return problem, problem.study.zones.weight
    positive = zones.values[problem.field]
    tested = zones.source.numbers(job.sample_size_field, problem.study.feedback)[zones.rows]
    if (impossible := ~np.isnan(positive) & ~(positive <= tested)).any():
        first = np.flatnonzero(impossible)[0]
        message = tr(
            "Zones {zones} have more cases than their sample size ({cases:g} of {size:g}): correct them, or set the "
            "value to NULL.",
            zones=zones.listed(impossible),
            cases=positive[first],
            size=tested[first],
        )
        raise InputError(message)
    rate = positive / np.where((tested > 0) & (problem.study.zones.weight > 0), tested, np.nan)
    return replace(problem, rate=rate), tested


def _link(problem: Problem, job: BayesianRegression, family: Family) -> Link:
    choice = job.link or DEFAULT_LINKS.get(family, RegressionLink.IDENTITY)
    if choice == RegressionLink.LOG:
        return Link("exp", ceiling=math.log(1000 * max(problem.rate[problem.usable].max(), problem.scale)))
    if choice == RegressionLink.LOGIT:
        problem.bounded(0.0, 1.0)
        return Link("logistic")
    if not job.standardize or family == Family.BINOMIAL:
        return Link()
    return Link("identity", problem.mean, problem.spread) if family == Family.GAUSSIAN else Link(factor=problem.scale)


def _covariate_blocks(study: Study, job: BayesianRegression) -> list[Block]:
    sample, blocks = study.table(job.seed), list[Block]()
    for number, (covariate, values) in enumerate(zip(study.covariates, sample.covariates)):
        axis = Axis.of(number, values, skewed=VERY_SKEWED)
        if not job.standardize:
            blocks.append(LineBlock(covariate.name, number, 0.0, 1.0))
        elif axis.knee is None:
            blocks.append(LineBlock.standard(covariate.name, number, sample))
        else:
            study.feedback.info(
                tr("Covariate '{name}' is very skewed, so its slope is on a log scale.", name=covariate.name)
            )
            unit = axis.unit(values.astype(float))
            blocks.append(
                CurveBlock(covariate.name, axis, Basis((NODES[:, None] - unit.mean()) / unit.std(), np.ones((1, 1))))
            )
    return blocks + list(ClassBlock.all_of(study))


def _field(problem: Problem, job: BayesianRegression, zones: int, link: Link) -> tuple[FieldBlock, FieldPrior, float]:
    study = problem.study
    lattice, spacing = Lattice.of_side(study.extent, LATTICE_NODES), np.array(study.grid.spacing())
    diagonal = math.hypot(study.extent.height * spacing[0], study.extent.width * spacing[1])
    # What varies faster than the zones do is the zone effect's to explain; a finer field would compete for it.
    size = job.field_basis or int(np.clip(4 * zones, 40, 900))
    values, frequencies = matern.sine_basis((lattice.height, lattice.width), spacing * lattice.step, size)
    given = (problem.rate * (1 if problem.is_mean and not job.sample_size_field else study.zones.weight))[
        problem.usable
    ]
    if job.sample_size_field and problem.source:
        given = problem.source.values[problem.field][problem.usable]
    usual = float(given.std(ddof=1) / abs(given.mean())) if len(given) > 1 and given.mean() and np.ptp(given) else 1.0
    high_sd = job.prior_field_sd_max or (1.0 if link.name == "identity" and job.standardize else usual)
    range_rate = -math.log(job.prior_range_probability) * (job.prior_range_min or diagonal / 3)
    prior = FieldPrior(frequencies, range_rate, -math.log(job.prior_field_sd_probability) / high_sd)
    return FieldBlock("field", lattice, Basis(values, np.ones((len(frequencies), 1)))), prior, diagonal


def _other_effects(
    problem: Problem, job: BayesianRegression, passes: Passes, model: Regression, family: Family, scales: np.ndarray
) -> np.ndarray:
    """The effects of the zones that a large study leaves out of the fit, each by Fisher scoring on its own."""
    rows, effects = np.setdiff1d(np.flatnonzero(problem.usable), passes.rows), np.zeros(len(problem.rate))
    link, exposure = model.link, _observations(problem, job, family)[1][rows]
    observed = (problem.rate[rows] - link.offset) / link.factor
    for _ in range(6 if len(rows) else 0):
        at = replace(passes, rows=rows).at_model(problem.study, Design(()), model.plus(ZoneEffect(effects)))
        variance = np.maximum(at.fitted * (1 - at.fitted if family == Family.BINOMIAL else 1), 1e-12) / (
            exposure * link.factor
        )
        if family == Family.GAUSSIAN:
            variance = scales[0] * at.scatter + (
                0 if problem.variance is None else problem.variance[rows] / link.factor**2
            )
        slope = at.jacobian[:, 0]
        score = slope * (observed - at.fitted) / variance - effects[rows] / scales[-1]
        effects[rows] += np.clip(score / (slope**2 / variance + 1 / scales[-1]), -2, 2)
    return effects


def _posterior(
    problem: Problem, job: BayesianRegression, passes: Passes, design: Design, hierarchy: Likelihood, state: State
) -> Fit:
    at = state.at or passes.linearise(passes.study, design, state.coefficients, state.effects)
    working = Working.of(hierarchy, state, at)
    scales, prior, _ = working.split(state.theta)
    theta_root, response = working.sensitivity()
    root = np.column_stack([working.linear.posterior_root(scales, prior), response @ theta_root])
    random, others = np.random.default_rng(job.seed), np.zeros(len(problem.rate))
    if job.zone_effect and (job.predict_zone_effect or job.output_components):
        others = _other_effects(problem, job, passes, design.model(state.coefficients), hierarchy.family, scales)

    def model(change: np.ndarray, noise: float) -> Regression:
        regression = design.model(state.coefficients + change)
        if not job.predict_zone_effect or state.effects is None:
            return regression
        pull = scales[-1] * at.jacobian[:, 0] / working.linear.noise(scales)
        sd = np.sqrt(np.maximum(scales[-1] * (1 - pull * at.jacobian[:, 0]), 0))
        effects = state.effects - pull * (at.jacobian @ change) + noise * sd * random.normal(size=len(sd))
        return regression.plus(ZoneEffect(passes.zone_effect(effects).values + others))

    wanted = job.output_uncertainty or job.targets or job.output_report or job.output_model
    count = job.draws if wanted or job.output_draws or job.output_exceedance else 0
    draws = tuple(model(change, 1) for change in random.normal(size=(count, root.shape[1])) @ root.T)
    mode = design.model(state.coefficients)
    split = len(mode.terms) - job.spatial_field
    effects = np.zeros(len(passes.rows)) if state.effects is None else state.effects
    components: dict[str, Model] = {
        "covariates": Regression(mode.intercept, mode.terms[:split]),
        "field": Regression(0.0, mode.terms[split:]),
        "zone effect": ZoneEffect(passes.zone_effect(effects).values + others),
    }

    fixed = Design(design.blocks[:split])
    names, mean = fixed.names, fixed.contrasts @ state.coefficients[: fixed.size]
    sd = np.linalg.norm(fixed.contrasts @ root[: fixed.size], axis=1)
    parameters = {name: estimate(*pair) for name, pair in zip(names, zip(mean, sd))}
    hyper = [("log_precision_gaussian", -1)] * hierarchy.has_dispersion + [
        ("log_precision_zone_effect", -1)
    ] * job.zone_effect
    hyper += [("log_field_sd", 1), ("log_field_range_m", 1)] * job.spatial_field
    for (name, sign), value, error in zip(hyper, state.theta, np.linalg.norm(theta_root, axis=1)):
        parameters[name] = estimate(sign * value, error)
    margin = sd * half_width(job.level)
    bars = Series.banded(names[1:], mean[1:], margin[1:], "bars")
    charts = [Chart(tr("Slopes"), tr("Effect on the link scale"), "", (bars,))] if len(names) > 1 else []
    given, fitted = (design.link.offset + design.link.factor * values for values in (hierarchy.observed, at.fitted))
    facts, trace = convergence(state, problem.study)
    error = fitted - given
    varied = np.ptp(given) > 0 and np.ptp(fitted) > 0
    in_sample = {
        "rmse": np.sqrt((error**2).mean()),
        "mae": np.abs(error).mean(),
        "pearson": np.corrcoef(given, fitted)[0, 1] if varied else None,
    }
    diagnostics = {
        "family": hierarchy.family.name.lower(),
        "link": design.link.name,
        "in_sample": in_sample,
        "observed": given,
        "fitted": fitted,
        "log_evidence": working.log_evidence(),
        **facts,
    }
    charts += [observed_against_fitted(given, fitted), trace]
    return Fit(model(np.zeros(design.size), 0), parameters, diagnostics, tuple(charts), draws, components=components)
