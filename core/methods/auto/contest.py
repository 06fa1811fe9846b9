"""Testing the candidates on merged zones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from ...balancing.balance import balance
from ...balancing.finish import corrected
from ...execution.workspace import THREADS
from ...job.methods import Auto
from ...models.fit import Finish, Gain
from ...study.problem import Problem
from ...text import tr
from .candidates import Entry, attempts, entries, warn_of_failure
from .folds import PAIRED, Fold, held_out, make_folds, trial_problem

CONFIDENCE = 0.95  # of a gain's range


@dataclass(frozen=True)
class Trial:
    entry: Entry
    misplaced: np.ndarray  # for each pair: the amount that its first zone got too much, and so its second too little
    overlap: float  # how many times the pairs count the same zones' evidence, at least 1

    @property
    def errors(self) -> np.ndarray:
        return np.abs(self.misplaced)


def compete(guides: list[Problem], job: Auto) -> list[Trial]:
    """Several guides take the folds in turn. A candidate that fails is left out."""
    feedback, tests = guides[0].study.feedback, list[tuple[Problem, Fold]]()
    for number, guide in enumerate(guides):
        problem = guide if job.tries_cnn else trial_problem(guide, job.seed)
        folds = make_folds(problem, job.folds)
        tests += [(problem, fold) for fold in (folds if len(guides) == 1 else [folds[number % len(folds)]])]
    results: dict[Entry, list[np.ndarray]] = {entry: [] for entry in entries(guides[0], job)}
    for number in feedback.steps(math.ceil(len(tests) / THREADS)):
        group, effort = tests[number * THREADS :][:THREADS], sum(entry.effort for entry in results)
        merged = [problem.merged(fold.labels(len(problem.rate))) for problem, fold in group]
        for entry in list(results):
            with feedback.stage(tr("Trying {method}", method=entry.title), entry.effort / effort):
                tasks = [partial(_test, *test, each, entry, job) for test, each in zip(group, merged)]
                misplaced = [*attempts(guides[0], tasks, job)]
            if errors := [each for each in misplaced if isinstance(each, str)]:
                warn_of_failure(guides[0], entry, errors[0])
                del results[entry]
            else:
                results[entry] += [each for each in misplaced if not isinstance(each, str)]
    overlap = max(sum(len(fold.pairs) for _, fold in tests) / (2 * PAIRED * tests[0][0].usable.sum()), 1)
    return [Trial(entry, np.concatenate(misplaced), overlap) for entry, misplaced in results.items()]


def _test(problem: Problem, fold: Fold, merged: Problem, entry: Entry, job: Auto) -> np.ndarray:
    model = entry.fit(merged).model
    final = balance(merged, corrected(merged, model, Finish(smooth=job.by_contrasts), True).model)
    excess = (held_out(problem, fold, final) - problem.rate[fold.pairs]) * problem.study.zones.weight[fold.pairs]
    if not np.isfinite(excess).all():
        raise ArithmeticError(tr("its prediction was not finite"))
    return (excess[:, 0] - excess[:, 1]) / 2


def gain(errors: np.ndarray, reference: np.ndarray, overlap: float = 1.0) -> Gain:
    """The share of the reference's error that is saved, from both errors in each pair.

    Its range is that of a ratio estimator on the log scale. A few large pairs may make most of an error, so the degrees
    of freedom are those of the effective number of pairs (Kish 1965).
    """
    floor = 1e-9 * max(errors.mean(), reference.mean(), 1e-200)
    errors, reference = errors + floor, reference + floor
    own, other = errors / errors.sum(), reference / reference.sum()
    freedom = max(4 / np.sum((own + other) ** 2) / overlap - 1, 1e-3)
    sd = np.sqrt(np.sum((own - other) ** 2) * overlap * (freedom + 1) / freedom)
    margin = min(float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * sd), 20) if freedom >= 1 else 20
    return Gain(*(1 - errors.sum() / reference.sum() * np.exp([0, margin, -margin])).tolist())
