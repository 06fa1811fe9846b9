"""The automatic method: test the candidates on merged zones, and blend the good ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...job.methods import Auto
from ...learning.importance import importance
from ...models.compound import Pool
from ...models.fit import Fit, Flat
from ...study.problem import LEAST_ZONES, Problem
from ...text import tr
from .. import atprk, dissever  # noqa: F401 (a resumed run and a saved blend hold their models without running them)
from ..cnn import model as _networks  # noqa: F401 (likewise)
from .candidates import CONTRASTS
from .contest import Trial, blend_weights, compete
from .describe import describe

LONG_SERIES = 30  # steps, beyond which a slow candidate must earn the time that it takes in each of them
FAR_BETTER = 0.5  # set by hand; with few pairs, a smaller lead over the regression on contrasts can be luck
CLEARLY_BETTER = 0.9  # of the error of the best quick one


def fit(problem: Problem, job: Auto) -> Fit:
    """``rate = Π (candidate's rate) ^ weight`` for counts, and the weighted sum for means.

    Each candidate is fitted to zones that were merged in pairs and is scored on the real ones. Its weight falls with
    that error and with the fine detail that it claims beyond the others.
    """
    return prepare([problem], job)(problem)


def prepare(guides: list[Problem], job: Auto) -> Callable[[Problem], Fit]:
    """The candidates are compared once, on the guides; each field is then fitted by the same blend."""
    feedback = guides[0].study.feedback
    if not guides[0].has_contrasts:
        return _too_few
    with feedback.stage("", 0.65):
        trials = compete(guides, job)
    if len(guides) > 1 and guides[0].source and len(guides[0].source.fields) > LONG_SERIES:
        least = min(trial.relative_error(trials[0]) for trial in trials if trial.entry.is_quick)
        trials = [t for t in trials if t.entry.is_quick or t.relative_error(trials[0]) < CLEARLY_BETTER * least]
    weights = blend_weights(trials)
    members = [(trial, weight) for trial, weight in zip(trials, weights) if weight]
    with feedback.stage("", 0.3):
        first = _blend(members, guides[0])
    shares = np.zeros(0)
    if any(trial.entry.uses_covariates for trial in trials):
        shares = importance(guides[0], first.model, job.seed)
    described = replace(describe(guides[0], trials, weights, shares), misfit_ratio=_misfit_ratio(trials, weights))

    def fit_field(problem: Problem) -> Fit:
        return replace(described, model=(first if problem.field == guides[0].field else _blend(members, problem)).model)

    return fit_field


def _misfit_ratio(trials: list[Trial], weights: np.ndarray) -> float:
    errors = np.array([trial.relative_error(trials[0]) for trial in trials])
    reference = [error for trial, error in zip(trials, errors) if trial.entry.key == CONTRASTS]
    return min(float(weights @ errors) / max(reference[0], 1e-9) / FAR_BETTER, 1.0) if reference else 1.0


def _blend(members: list[tuple[Trial, float]], problem: Problem) -> Fit:
    feedback, models, weights = problem.study.feedback, [], []
    for number in feedback.steps(len(members)):
        entry, weight = members[number][0].entry, members[number][1]
        feedback.rename(tr("Fitting {method}", method=entry.title))
        with feedback.quiet():
            model = problem.study.workspace.checkpoints.step(partial(entry.fit, problem)).model
        if not isinstance(model, Flat):
            models.append(model)
            weights.append(weight)
    return Fit(Pool.of(models, np.array(weights), problem.scale if problem.multiplies else None) if models else Flat())


def _too_few(problem: Problem) -> Fit:
    remark = tr(
        "Comparing methods needs at least {least} zones whose rates differ, so each value was spread by area "
        "or by the given weights, and there are no limits.",
        least=LEAST_ZONES,
    )
    problem.study.feedback.warn(remark)
    return Fit(Flat(), diagnostics={"weights": {"areal": 1.0}, "ranking": []})
