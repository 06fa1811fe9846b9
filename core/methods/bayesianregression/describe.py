"""What people are told of a fit: the parameters under R's names, and how well the zones are matched."""

from __future__ import annotations

import numpy as np

from ...job.statistical import BayesianRegression
from ...models.charts import convergence_chart, convergence_facts, given_against_modelled
from ...models.design import Design
from ...models.fit import Chart, Fit, Flat, Series, estimate
from ...numerics.normal import half_width
from ...text import tr
from .design import without_field
from .posterior import Posterior


def describe(posterior: Posterior, job: BayesianRegression) -> Fit:
    """A fit with parameters, diagnostics, charts and remarks, but no model."""
    state, likelihood, link = posterior.state, posterior.likelihood, posterior.design.link
    fixed = without_field(posterior.design)
    means = fixed.contrasts @ state.coefficients[: fixed.size]
    sds = np.linalg.norm(fixed.contrasts @ posterior.root[: fixed.size], axis=1)
    parameters = {name: estimate(mean, sd) for name, mean, sd in zip(fixed.names, means, sds)}
    theta_sds = np.linalg.norm(posterior.theta_root, axis=1)
    for parameter, value, sd in zip(likelihood.hyperparameters, state.theta, theta_sds):
        parameters[parameter.name] = estimate(parameter.reported_sign * value, sd)

    charts = []
    if fixed.blocks:
        bars = Series.banded(fixed.names[1:], means[1:], sds[1:] * half_width(job.level), "bars")
        charts.append(Chart(tr("Slopes"), tr("Effect on the link scale"), "", (bars,)))
    given, fitted = link.to_rate(likelihood.observed), link.to_rate(posterior.working.at.fitted)
    hides_effect = job.zone_effect and not job.predict_zone_effect
    mapped = _without_zone_effect(posterior) if hides_effect else fitted
    modelled = {tr("The model"): mapped} | ({tr("With the zone effect"): fitted} if hides_effect else {})
    charts += [given_against_modelled(given, modelled), convergence_chart(state)]
    remarks = [] if job.preserve else [_gap(given, mapped, fitted if hides_effect else None)]
    remarks += [_what_limits_hold(job)] if job.wants_limits else []
    diagnostics = {
        "family": likelihood.family.name.lower(),
        "link": link.name,
        "in_sample": _scores(given, fitted),
        "observed": given,
        "fitted": fitted,
        "mapped": mapped,
        "limits_of": "true" if job.limits_are_of_truth else "expected",
        "log_evidence": posterior.working.log_evidence(),
        **convergence_facts(state),
    }
    return Fit(Flat(), parameters, diagnostics, tuple(charts), remarks=tuple(filter(None, remarks)))


def _without_zone_effect(posterior: Posterior) -> np.ndarray:
    """The fitted zones' rates as the map has them."""
    passes, design = posterior.passes, posterior.design
    if posterior.likelihood.effect_multiplies or design.link.is_identity:
        effects, fitted = posterior.effects[passes.rows], posterior.working.at.fitted
        return design.link.to_rate(fitted - effects if design.link.is_identity else fitted * np.exp(-effects))
    return design.link.to_rate(passes.at_model(passes.study, Design(()), posterior.mode(False)).fitted)


def _gap(given: np.ndarray, mapped: np.ndarray, with_effect: np.ndarray | None) -> str:
    """Why the map does not give back the zones, in the figures of the chart."""
    if not given.any():
        return ""

    def usual(modelled: np.ndarray) -> float:
        return 100 * float(np.median(np.abs(modelled[given != 0] / given[given != 0] - 1)))

    if with_effect is None:
        return tr(
            "In half of the zones the model is within {percent:.1f}% of the given value, and takes the rest for "
            "chance.",
            percent=usual(mapped),
        )
    return tr(
        "In half of the zones the model is within {percent:.1f}% of the given value; with each zone's own effect it "
        "would be within {with_effect:.1f}%. The map leaves that effect out, as a difference in reporting or the "
        "like. If it is real, turn PREDICT_ZONE_EFFECT on.",
        percent=usual(mapped),
        with_effect=usual(with_effect),
    )


def _what_limits_hold(job: BayesianRegression) -> str:
    if job.limits_are_of_truth:
        return tr("The limits are those of a cell's true value, with its zone's own effect and the play of chance.")
    return tr(
        "The limits are those of a cell's expected value, the underlying risk. What is actually found there scatters "
        "more: for its limits, set LIMITS_OF to the true value."
    )


def _scores(given: np.ndarray, fitted: np.ndarray) -> dict[str, float | None]:
    error, varied = fitted - given, np.ptp(given) > 0 and np.ptp(fitted) > 0
    return {
        "rmse": np.sqrt((error**2).mean()),
        "mae": np.abs(error).mean(),
        "pearson": np.corrcoef(given, fitted)[0, 1] if varied else None,
    }
