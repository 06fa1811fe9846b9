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
from .learning.importance import importance
from .learning.lesson import can_learn
from .learning.reach import covariate_reaches, prediction_reach, with_reaches
from .methods import METHODS
from .models.fit import Finish, Fit, Flat
from .study.prepare import Prepared
from .study.problem import Problem
from .study.stepcovariates import with_step_covariates
from .study.study import Study
from .text import tr

MOST_GUIDES = 8  # fields from which what all share is learned; for time


@dataclass(frozen=True)
class Plan:
    prepared: Prepared
    fit: Callable[[Problem], Fit]  # of any one field


def make_plan(job: Disaggregation, prepared: Prepared) -> Plan:
    """The bands of a raster are steps of one series, and share their reach and their choice of methods. The fields of
    polygons may be different things, and share only the covariates as they are smoothed."""
    study, reaches = prepared.study, tuple[float, ...]()
    guides = _guides(job, prepared) if _learns(job) else []
    if guides and job.reach is None:
        reaches = study.workspace.checkpoints.step(partial(covariate_reaches, prepared, guides, job.seed))
    if guides and isinstance(job, Atprk):
        job, reaches = replace(job, reach=0.0), _in_covariates(job, prepared, guides, reaches)
    if guides:
        prepared = with_reaches(prepared, guides[0], reaches, job.seed)
        guides = [replace(guide, study=prepared.study) for guide in guides]
        _say_reaches(prepared.study)
    if guides and prepared.zones.is_series:
        guides = [with_step_covariates(guide, prepared.steps, f"guide{guide.field}") for guide in guides]
        return Plan(prepared, _fitting(job, guides, reaches))
    return Plan(prepared, lambda problem: _fitting(job, [problem], reaches)(problem))


def _in_covariates(
    job: Atprk, prepared: Prepared, guides: list[Problem], reaches: tuple[float, ...]
) -> tuple[float, ...]:
    """With the prediction's reach added to each. Kriging's trend is linear, so that is the same trend; but the map
    still passes through the point samples, and its limits are still its own."""
    reach, count = job.reach, len(prepared.study.covariates)
    if reach is None and count:
        study = with_reaches(prepared, guides[0], reaches, job.seed).study
        learn = partial(prediction_reach, [replace(guide, study=study) for guide in guides], job.seed)
        reach = study.workspace.checkpoints.step(learn)
    return tuple(math.hypot(own, reach or 0.0) for own in reaches or [0.0] * count)


def _say_reaches(study: Study) -> None:
    for covariate in study.covariates:
        if covariate.reach == math.inf:
            message = tr(
                "'{name}' is zero nearly everywhere and adds little to the other layers, so it was left out. Set REACH "
                "to keep it.",
                name=covariate.name,
            )
            study.feedback.info(message)
        elif covariate.reach:
            message = tr(
                "'{name}' stands for its surroundings, and is smoothed over {metres:,.0f} m.",
                name=covariate.name,
                metres=covariate.reach,
            )
            study.feedback.info(message)


def _learns(job: Disaggregation) -> bool:
    has_layers = job.covariates or job.categorical or job.step_covariates
    return bool(has_layers and not (isinstance(job, ArealWeighting) and job.class_weights)) or isinstance(job, Auto)


def _guides(job: Disaggregation, prepared: Prepared) -> list[Problem]:
    """A few fields with something to learn from, spread over all."""
    values = prepared.zones.values
    varied = np.flatnonzero([np.fmax.reduce(np.abs(field)) > 0 for field in values])
    varied = varied[varied == 0] if job.part_fields else varied  # the parts follow their total
    fields = varied[np.unique(np.linspace(0, len(varied), MOST_GUIDES, endpoint=False).astype(int))[: len(varied)]]
    problems = (Problem.of(prepared, int(field), job, job.is_mean) for field in fields)
    return [problem for problem in problems if problem.has_contrasts]


def _fitting(job: Disaggregation, guides: list[Problem], reaches: tuple[float, ...]) -> Callable[[Problem], Fit]:
    """The fit of each field that these guides speak for."""
    study, method = guides[0].study, METHODS[job.algorithm]
    is_learned = job.reach is None
    if is_learned:
        learn = partial(prediction_reach, guides, job.seed)
        job = replace(
            job, reach=study.workspace.checkpoints.step(learn) if _learns(job) and can_learn(guides[0]) else 0.0
        )
    finish = Finish(reaches, job.reach or 0.0)
    if job.by_contrasts and _learns(job):
        finish = replace(
            finish, smooth=True, strength=1.0 if method.tests_itself else None, lacks_trend=not method.has_trend
        )
    fit = method.prepare(guides, job)

    def fit_field(problem: Problem) -> Fit:
        fitted, reach = fit(problem), finish.reach
        if is_learned and problem.multiplies:  # the prior of their reach goes with the square of the misfit
            reach *= fitted.misfit_ratio**2
        if is_learned and reach and problem.field == guides[0].field:
            study.feedback.info(tr("The covariates reach {metres:,.0f} m beyond their cell.", metres=reach))
        return _with_covariates(
            problem.study, _with_shares(job, problem, replace(fitted, finish=replace(finish, reach=reach)))
        )

    return fit_field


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
