"""The methods that take part."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ...job import JOBS
from ...job.methods import TITLES, Auto, Candidate, Learner
from ...job.shared import Disaggregation
from ...learning.lesson import can_learn, learn
from ...models.fit import Fit, Flat
from ...models.terms import Regression
from ...study.problem import Problem
from ...text import tr
from .. import METHODS

CONTRASTS = "contrasts"
CONTRASTS_PRIOR = 2.0  # it is itself a blend of several fits; chosen with the constants of the contest
LAPLACE_SURFACE = 200  # functions at most; the smooth correction does what more would do


@dataclass(frozen=True)
class Entry:
    key: str
    title: str
    fit: Callable[[Problem], Fit]
    effort: float  # its time, relative to the others
    uses_covariates: bool = True
    prior: float = 1.0  # its weight before the test
    is_yardstick: bool = False  # tested on every fold

    @property
    def is_quick(self) -> bool:
        return self.effort <= 1


PLAIN = Entry("areal", TITLES[Candidate.AREALWEIGHTING], lambda problem: Fit(Flat()), 0.1, False, 0.0, True)
SMOOTH = Entry(
    "smooth", tr("A smooth surface"), lambda problem: Fit(Regression(problem.mean, ())), 0.3, False, 0.25, True
)


def entries(problem: Problem, job: Auto) -> list[Entry]:
    """From simple to intricate. The first two are the yardsticks, and always there."""

    def entry(method: Candidate, effort: float, **changes: Any) -> Entry:
        name = method.name.lower()
        other: Disaggregation = job.without_outputs().as_job(JOBS[name], **changes)  # type: ignore[assignment]
        return Entry(name, TITLES[method], lambda problem: METHODS[name].load()(problem, other), effort)

    def contrasts(problem: Problem) -> Fit:
        return Fit(learn(problem, job.seed, job.reach or 0.0).model) if can_learn(problem) else SMOOTH.fit(problem)

    informed, offered = bool(problem.study.covariates or problem.study.categorical), [PLAIN, SMOOTH]
    wanted = set(job.methods) if informed else set(job.methods) & {Candidate.ATPRK}
    if Candidate.AREALWEIGHTING in wanted:
        offered.append(Entry(CONTRASTS, tr("Regression on contrasts"), contrasts, 1, prior=CONTRASTS_PRIOR))
    if Candidate.DISSEVER in wanted and problem.multiplies:  # from the zones' levels, it errs in other ways
        offered.append(entry(Candidate.DISSEVER, 1.5, by_contrasts=False))
    elif Candidate.DISSEVER in wanted:
        boosted = entry(Candidate.DISSEVER, 3, learner=Learner.BOOSTING, max_iterations=3, sample_cells=150_000)
        offered.append(replace(boosted, key="boosting", title=tr("Dissever with gradient boosting")))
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
