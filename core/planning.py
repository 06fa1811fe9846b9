"""The stage that sees all fields together: what they share is learned once, before any of them is fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .job.methods import ArealWeighting, Auto, Cnn
from .job.shared import Disaggregation
from .job.statistical import Atprk
from .learning.importance import importance, negligible
from .learning.legends import legend_of
from .learning.reach import prediction_reach
from .learning.recipe import by_recipe
from .learning.regression import can_learn
from .learning.sharpening import sharpened
from .methods import METHODS
from .models.fit import Finish, Fit, Flat
from .study.prepare import Prepared
from .study.problem import LEAST_ZONES, Problem
from .study.reach import reached
from .study.stepcovariates import with_step_covariates
from .study.study import Study
from .text import tr

MOST_GUIDES = 8  # fields from which what all share is learned; for time


@dataclass(frozen=True)
class Plan:
    prepared: Prepared
    fit: Callable[[Problem], Fit]  # of any one field


def make_plan(job: Disaggregation, prepared: Prepared) -> Plan:
    """Where the user has left the choice of the method or of the layers to us, very few zones get a fixed recipe."""
    plan = _learned(job, prepared)
    if not (_learns(job) and (isinstance(job, Auto) or job.open_data)):
        return plan
    return Plan(plan.prepared, lambda problem: by_recipe(problem) or plan.fit(problem))


def _learned(job: Disaggregation, prepared: Prepared) -> Plan:
    """The bands of a raster are steps of one series, and share their reach and their choice of methods. The fields of
    polygons may be different things, and are planned one by one."""
    if _learns(job) and job.by_contrasts and not (job.is_mean or job.weights) and METHODS[job.algorithm].takes_legends:
        _say_legends(prepared.study)
    needs_guides = _learns(job) and (isinstance(job, Atprk) or prepared.zones.is_series)
    guides, reaches = _guides(job, prepared) if needs_guides else [], tuple[float, ...]()
    if guides and isinstance(job, Atprk):
        # Kriging's trend is linear, so smoothing its covariates gives the same trend as smoothing its prediction. But
        # the map still passes through the point samples, and its limits are still its own.
        count = len(prepared.study.covariates)
        job, reaches = replace(job, reach=0.0), (_reach(job, guides),) * count if count else ()
        prepared = reached(prepared, reaches)
        guides = [replace(guide, study=prepared.study) for guide in guides]
    if guides and prepared.zones.is_series:
        guides = [with_step_covariates(guide, prepared.steps, f"guide{guide.field}") for guide in guides]
        return Plan(prepared, _fitting(job, guides, reaches))
    return Plan(prepared, lambda problem: _fitting(job, [problem], reaches)(problem))


def _say_legends(study: Study) -> None:
    for layer in study.categorical if len(study.zones) >= LEAST_ZONES else ():
        if legend := legend_of(layer):
            message = tr(
                "'{name}' has the codes of {legend}: unless the zones show otherwise, counts lie on its built-up land.",
                name=layer.name,
                legend=legend.name,
            )
            study.feedback.info(message)


def _learns(job: Disaggregation) -> bool:
    return (job.has_layers and not (isinstance(job, ArealWeighting) and job.class_weights)) or isinstance(job, Auto)


def _guides(job: Disaggregation, prepared: Prepared) -> list[Problem]:
    """A few fields with something to learn from, spread over all."""
    values = prepared.zones.values
    varied = np.flatnonzero([np.fmax.reduce(np.abs(field)) > 0 for field in values])
    varied = varied[varied == 0] if job.part_fields else varied  # the parts follow their total
    fields = varied[np.unique(np.linspace(0, len(varied), MOST_GUIDES, endpoint=False).astype(int))[: len(varied)]]
    problems = (Problem.of(prepared, int(field), job, job.is_mean) for field in fields)
    return [sharpened(problem, job) for problem in problems if problem.has_contrasts]


def _fitting(job: Disaggregation, guides: list[Problem], reaches: tuple[float, ...]) -> Callable[[Problem], Fit]:
    """The fit of each field that these guides speak for."""
    method, left_out = METHODS[job.algorithm], _left_out(job, guides)
    guides = [replace(guide, study=guide.study.without(left_out)) for guide in guides]
    job = replace(job, reach=_reach(job, guides))
    finish = Finish(reaches, job.reach or 0.0)
    if job.by_contrasts and _learns(job):
        finish = replace(
            finish, smooth=True, strength=1.0 if method.tests_itself else None, lacks_trend=not method.has_trend
        )
    fit = method.prepare(guides, job)

    def fit_field(problem: Problem) -> Fit:
        fitted = replace(fit(replace(problem, study=problem.study.without(left_out))), finish=finish)
        return _with_covariates(problem.study, _with_shares(job, problem, fitted))

    return fit_field


def _left_out(job: Disaggregation, guides: list[Problem]) -> tuple[int, ...]:
    """The covariates that the automatic method keeps from its candidates, some of which would fit them by chance."""
    study = guides[0].study
    if not (isinstance(job, Auto) and job.by_contrasts and can_learn(guides[0])):
        return ()
    columns = tuple(study.workspace.checkpoints.step(partial(negligible, guides, job.seed)))
    for name in (study.covariates[column].name for column in columns):
        study.feedback.info(tr("The zones show no effect of '{name}', so it was left out.", name=name))
    return columns


def _reach(job: Disaggregation, guides: list[Problem]) -> float:
    if job.reach is not None or not (_learns(job) and can_learn(guides[0])):
        return job.reach or 0.0
    study = guides[0].study
    if reach := study.workspace.checkpoints.step(partial(prediction_reach, guides, job.seed)):
        study.feedback.info(tr("The covariates reach {metres:,.0f} m beyond their cell.", metres=reach))
    return reach


def _with_covariates(study: Study, fit: Fit) -> Fit:
    """Each layer's share of the pattern and its reach, for the summary. Two Gaussians in turn add their variances."""
    reaches = {covariate.name: math.hypot(covariate.reach, fit.finish.reach) for covariate in study.covariates}
    reaches |= {layer.name: fit.finish.reach for layer in study.categorical}
    table = {name: {"share": share, "reach_m": reaches[name]} for name, share in zip(reaches, fit.shares)}
    return replace(fit, diagnostics=fit.diagnostics | {"covariates": table}) if table else fit


def _with_shares(job: Disaggregation, problem: Problem, fit: Fit) -> Fit:
    """For the report. The CNN predicts from whole patches, and so not for a sample of cells."""
    has_layers = problem.study.covariates or problem.study.categorical
    if not (job.output_report and has_layers and problem.has_contrasts) or isinstance(job, (Auto, Cnn)):
        return fit
    if isinstance(fit.model, Flat):
        return fit
    return replace(fit, shares=tuple(importance(problem, fit.model, job.seed).tolist()))
