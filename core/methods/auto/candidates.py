"""The methods that take part."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from ... import constants
from ...errors import FinescaleError
from ...job import JOBS
from ...job.methods import TITLES, Auto, Candidate
from ...job.shared import Disaggregation
from ...learning.regression import can_learn, fit_contrasts
from ...models.fit import Fit, Flat
from ...models.terms import Regression
from ...study.problem import Problem
from ...text import tr
from .. import METHODS

T = TypeVar("T")
FAILURES = (FinescaleError, ArithmeticError, ValueError, IndexError)
# These budget time.
LAPLACE_SURFACE = 200  # functions at most; the smooth correction does what more would do
THREADED_PIECES = 50_000  # with fewer, a fit is mostly Python, of which only one thread runs at a time
LONG_SERIES, SLOW_PRIOR = 30, 0.01  # in a series of more steps, a slow candidate must win clearly to be fitted to each


@dataclass(frozen=True)
class Entry:
    key: str
    title: str
    fit: Callable[[Problem], Fit]
    effort: float  # its time, relative to the regression on contrasts
    uses_covariates: bool = True
    prior: float = 1.0  # its weight before the test


def entries(problem: Problem, job: Auto) -> list[Entry]:
    """The first two are the yardsticks, and always there: an even spread and a smooth surface."""
    is_long = problem.steps > LONG_SERIES

    def entry(method: Candidate, effort: float, **changes: Any) -> Entry:
        name, prior = method.name.lower(), SLOW_PRIOR if is_long else 1.0
        other: Disaggregation = job.without_outputs().as_job(JOBS[name], **changes)  # type: ignore[assignment]
        return Entry(name, TITLES[method], lambda problem: METHODS[name].load()(problem, other), effort, prior=prior)

    def smooth(problem: Problem) -> Fit:
        return Fit(Regression(problem.mean, ()))

    def contrasts(problem: Problem) -> Fit:
        return Fit(fit_contrasts(problem, job.seed, job.reach or 0.0).model) if can_learn(problem) else smooth(problem)

    offered = [
        Entry("areal", TITLES[Candidate.AREALWEIGHTING], lambda _: Fit(Flat()), 0.1, uses_covariates=False, prior=0),
        Entry("smooth", tr("A smooth surface"), smooth, 0.3, uses_covariates=False, prior=constants.SMOOTH_PRIOR),
    ]
    informed = can_learn(problem)
    wanted = set(job.methods) if informed else set(job.methods) & {Candidate.ATPRK}
    if Candidate.AREALWEIGHTING in wanted:
        offered.append(Entry("contrasts", tr("Regression on contrasts"), contrasts, 1, prior=constants.CONTRASTS_PRIOR))
    if Candidate.DISSEVER in wanted:
        offered.append(entry(Candidate.DISSEVER, 1.5))
    if Candidate.LAPLACELM in wanted:
        surface = min(max(2 * int(problem.usable.sum()), 25), LAPLACE_SURFACE)
        offered.append(entry(Candidate.LAPLACELM, 6, max_iterations=30, spatial_basis=surface))
    if Candidate.ATPRK in wanted and job.output_model:
        problem.study.feedback.info(tr("Kriging cannot be saved, so it is left out of the comparison."))
    elif Candidate.ATPRK in wanted:
        offered.append(replace(entry(Candidate.ATPRK, 3, chains=2, draws=48), uses_covariates=informed))
    if Candidate.BAYESIANREGRESSION in wanted and (problem.is_mean or not problem.is_signed):
        offered.append(entry(Candidate.BAYESIANREGRESSION, 2, field_basis=40, max_iterations=25))
    if Candidate.CNN in wanted:
        offered.append(entry(Candidate.CNN, 60, smooth_balance=False))
    return offered


def attempts(problem: Problem, tasks: Sequence[Callable[[], T]], job: Auto) -> Iterator[T | str]:
    """What each task gives, or why it failed. PyTorch has threads of its own, and one seed for the whole process."""
    in_threads = problem.study.pieces >= THREADED_PIECES and not job.tries_cnn
    return problem.study.workspace.quietly([partial(_attempt, task) for task in tasks], in_threads)


def _attempt(task: Callable[[], T]) -> T | str:
    try:
        return task()
    except FAILURES as error:
        return str(error)


def warn_of_failure(problem: Problem, entry: Entry, error: str) -> None:
    problem.study.feedback.warn(tr("{method} failed and was left out ({reason}).", method=entry.title, reason=error))
