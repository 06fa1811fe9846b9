"""The automatic method: a weighted mean of some methods' maps, with a test on merged zones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...job.methods import Auto
from ...learning.importance import importance, pattern, pattern_cells
from ...learning.regression import can_learn
from ...models.compound import Pool
from ...models.fit import Fit, Flat, Model
from ...study.problem import LEAST_ZONES, Problem
from ...text import tr
from .. import atprk, dissever  # noqa: F401 (a resumed run and a saved blend hold their models without running them)
from ..cnn import model as _networks  # noqa: F401 (likewise)
from .candidates import attempts, warn_of_failure
from .contest import Trial, compete
from .describe import describe, say_verdict
from .weights import by_agreement, by_test


def fit(problem: Problem, job: Auto) -> Fit:
    """``rate = Π (candidate's rate) ^ weight`` for counts, and the weighted sum for means."""
    return prepare([problem], job)(problem)


def prepare(guides: list[Problem], job: Auto) -> Callable[[Problem], Fit]:
    """The candidates are tested once, on the guides; each field is then fitted by those that passed."""
    first, feedback = guides[0], guides[0].study.feedback
    if not first.has_contrasts:
        return _untested
    with feedback.stage("", 0.65):
        trials = compete(guides, job)
    with feedback.stage("", 0.3):
        model, weights = _blend(trials, first, job)
    were_tried = any(trial.entry.uses_covariates for trial in trials) or not can_learn(first)  # or all were left out
    shares = importance(first, model, job.seed) if were_tried else np.zeros(0)
    described = describe(trials, weights, shares)
    say_verdict(first, described)

    def fit_field(problem: Problem) -> Fit:
        if problem.field == first.field:
            return replace(described, model=model)
        own, weights = _blend(trials, problem, job)
        return replace(describe(trials, weights, shares), model=own)

    return fit_field


def _untested(problem: Problem) -> Fit:
    remark = tr(
        "Comparing methods needs at least {least} zones whose rates differ, so each value was spread by area "
        "or by the given weights, and there are no limits.",
        least=LEAST_ZONES,
    )
    problem.study.feedback.warn(remark)
    return Fit(Flat(), diagnostics={"weights": {"areal": 1.0}, "ranking": []})


def _blend(trials: list[Trial], problem: Problem, job: Auto) -> tuple[Model, np.ndarray]:
    """With the weight that each trial's candidate has in it."""
    study, models = problem.study, dict[int, Model]()
    errors, priors = np.array([(trial.errors.sum(), trial.entry.prior) for trial in trials]).T
    weights = by_test(priors, errors, len(trials[0].errors) / trials[0].overlap)
    members = np.flatnonzero(weights).tolist()
    fits = attempts(problem, [partial(trials[member].entry.fit, problem) for member in members], job)
    for step in study.feedback.steps(len(members)):
        entry = trials[members[step]].entry
        study.feedback.rename(tr("Fitting {method}", method=entry.title))
        if isinstance(fitted := next(fits), str):
            warn_of_failure(problem, entry, fitted)
        elif not isinstance(fitted.model, Flat):
            models[members[step]] = fitted.model
    if not models:
        return Flat(), np.eye(len(trials))[0]
    weights *= np.isin(np.arange(len(trials)), list(models))
    if len(informed := [number for number in models if trials[number].entry.uses_covariates]) > 2:
        cells = pattern_cells(problem, job.seed)
        patterns = np.array([pattern(problem, models[number], cells) for number in informed])
        weights[informed] = by_agreement(weights[informed], patterns, cells.weight)
    weights /= weights.sum()
    return Pool.of(list(models.values()), weights[list(models)], problem.scale if problem.multiplies else None), weights
