"""Testing the candidates on merged zones, and their weights in the blend."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...balancing.balance import balance
from ...balancing.finish import corrected
from ...errors import FinescaleError
from ...job.methods import Auto, Candidate
from ...learning.importance import pattern, pattern_cells
from ...models.fit import Finish
from ...study.problem import Problem
from ...text import tr
from .candidates import Entry, entries
from .folds import Fold, held_out, make_folds, trial_problem

FAILURES = (FinescaleError, ArithmeticError, ValueError, IndexError)
# Chosen on the real cases; docs/accuracy.md has each case's score when it is left out of the choice.
TEMPER = 0.1  # a test on zones says only so much about cells, so a pair counts as this much of an observation
SHARPEST = 12.0  # and however many pairs there are, an error of 6% more halves a weight and no more
DETAIL_PRICE = 1.0
LEAST_WEIGHT = 0.04


@dataclass
class Trial:
    entry: Entry
    errors: list[np.ndarray] = field(default_factory=list)  # for each fold so far: what is misplaced in each pair
    details: list[float] = field(default_factory=list)  # and how much its pattern varies inside the zones

    def relative_error(self, plain: Trial) -> float:
        """Against plain areal weighting, on the folds that this one took part in."""
        return sum(map(np.sum, self.errors)) / max(sum(map(np.sum, plain.errors[: len(self.errors)])), 1e-300)

    @property
    def pairs(self) -> int:
        return sum(map(len, self.errors))


def compete(guides: list[Problem], job: Auto) -> list[Trial]:
    """Fold by fold, so that a candidate that would get no weight is spared the rest."""
    feedback, tests = guides[0].study.feedback, list[tuple[Problem, Fold]]()
    for number, guide in enumerate(guides):
        problem = guide if Candidate.CNN in job.methods else trial_problem(guide, job.seed)
        folds = make_folds(problem, job.folds, job.seed)
        tests += [(problem, fold) for fold in (folds if len(guides) == 1 else [folds[number % len(folds)]])]
    trials = [Trial(entry) for entry in entries(guides[0], job)]
    running = list(trials)
    for number in feedback.steps(len(tests)):
        problem, fold = tests[number]
        merged, effort = problem.merged(fold.labels(len(problem.rate))), sum(trial.entry.effort for trial in running)
        for trial in list(running):
            with feedback.stage(tr("Trying {method}", method=trial.entry.title), trial.entry.effort / effort):
                try:
                    test = partial(_test, problem, merged, fold, trial.entry, job)
                    errors, detail = problem.study.workspace.checkpoints.step(test)
                except FAILURES as error:
                    message = tr("{method} failed and was left out ({reason}).", method=trial.entry.title, reason=error)
                    feedback.warn(message)
                    trials.remove(trial)
                    running.remove(trial)
                else:
                    trial.errors.append(errors)
                    trial.details.append(detail)
        odds = _odds(running)
        running = [
            trial for trial, chance in zip(running, odds) if chance > LEAST_WEIGHT / 2 or trial.entry.is_yardstick
        ]
    return trials


def _test(problem: Problem, merged: Problem, fold: Fold, entry: Entry, job: Auto) -> tuple[np.ndarray, float]:
    """What is put in the wrong zone of each pair, and the mean size of the pattern; both relative to the rates."""
    with problem.study.feedback.quiet():
        model = entry.fit(merged).model
        final = balance(merged, corrected(merged, model, Finish(smooth=job.by_contrasts), True).model)
    rates, weight = held_out(problem, fold, final), problem.study.zones.weight[fold.pairs]
    errors = (np.abs(rates - problem.rate[fold.pairs]) * weight).mean(axis=1)
    if not np.isfinite(errors).all():
        raise ArithmeticError(tr("its prediction was not finite"))
    cells = pattern_cells(merged, job.seed)
    detail = np.sqrt(np.average(pattern(merged, model, cells) ** 2, weights=cells.weight))
    return errors, float(detail)


def blend_weights(trials: list[Trial]) -> np.ndarray:
    """For the trials that saw every fold; the others get none."""
    complete = [len(trial.errors) == len(trials[0].errors) for trial in trials]
    weights = np.zeros(len(trials))
    weights[complete] = _odds([trial for trial, is_complete in zip(trials, complete) if is_complete])
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum()


def _odds(trials: list[Trial]) -> np.ndarray:
    """Each candidate's prior weight, times its tempered likelihood, times a price on fine detail.

    Merged zones cannot tell a pattern that piles a count on a few cells from one that spreads it around them. So a
    candidate pays for detail beyond that of the plainest one that does about as well.
    """
    errors = np.array([max(trial.relative_error(trials[0]), 1e-9) for trial in trials])
    sharpness = min(1 + TEMPER * trials[0].pairs, SHARPEST)
    odds = np.array([trial.entry.prior for trial in trials]) * (errors.min() / errors) ** sharpness
    details = np.array([np.mean(trial.details) for trial in trials])
    if (informed := np.array([trial.entry.uses_covariates for trial in trials])).any():
        supported = np.average(details[informed], weights=odds[informed] + 1e-300)
        odds[informed] /= np.maximum(details[informed] / max(supported, 1e-300), 1) ** DETAIL_PRICE
    return odds / odds.sum()
