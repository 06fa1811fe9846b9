"""The methods that take part, each with and without a smooth spread of its balancing correction."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...job import JOBS
from ...job.methods import TITLES, Auto, Candidate, Learner, Variance
from ...job.shared import Disaggregation
from ...study.problem import Problem
from ...text import tr
from .. import METHODS
from ..balance import balance
from ..model import Fit, Flat, Model
from ..smoothing import smoothed


@dataclass(frozen=True)
class Entry:
    key: str
    title: str
    job: Disaggregation | None  # None: plain areal weighting
    smoothable: bool = True
    effort: float = 1.0

    def fit(self, problem: Problem) -> Fit:
        return METHODS[self.job.algorithm].load()(problem, self.job) if self.job else Fit(Flat())

    def handicap(self, fit: Fit) -> float:
        """Tests on zones flatter intricate methods, and most of all a linear trend that was fitted to zones' means."""
        has_trend = self.job and (self.job.covariates or self.job.categorical)
        if (
            self.key == "bayesianregression"
            or fit.diagnostics.get("link") == "identity"
            or (self.key == "atprk" and has_trend)
        ):
            return 2.0
        return 1.0 if self.key in ("areal", "pycnophylactic", "learned") else 1.2

    def following(self, fit: Fit) -> Entry:
        """For the folds: what the fit to all zones chose is not chosen again."""
        if "variance_power" not in fit.diagnostics or self.job is None:
            return self
        changes: dict = {"variance": Variance.MEAN if fit.diagnostics["variance_power"] else Variance.CONSTANT}
        return replace(self, job=replace(self.job, **changes))


def entries(problem: Problem, job: Auto) -> list[Entry]:
    """Plain areal weighting first, as the yardstick, then from simple to intricate."""

    def entry(method: Candidate, effort: float, smoothable: bool = True, **changes: object) -> Entry:
        name = method.name.lower()
        return Entry(name, TITLES[method], job.without_outputs().as_job(JOBS[name], **changes), smoothable, effort)  # type: ignore[arg-type]

    informed = bool(problem.study.covariates or problem.study.categorical)
    # Its Poisson model is for cases in a population; elsewhere it joins only if the user picked the methods.
    risk = (problem.is_mean or not problem.is_signed) and (bool(job.weights) or job.methods != Auto.methods)
    boosted = entry(Candidate.DISSEVER, 5, learner=Learner.BOOSTING, max_iterations=3, sample_cells=150_000)
    offered = [
        (Candidate.PYCNOPHYLACTIC, True, entry(Candidate.PYCNOPHYLACTIC, 1, False, tolerance=1e-3)),
        (
            Candidate.AREALWEIGHTING,
            informed,
            replace(entry(Candidate.AREALWEIGHTING, 1), key="learned", title=tr("Learned weights")),
        ),
        (Candidate.DISSEVER, informed, entry(Candidate.DISSEVER, 3)),
        (
            Candidate.BAYESIANREGRESSION,
            informed and risk,
            entry(Candidate.BAYESIANREGRESSION, 2, field_basis=40, max_iterations=25),
        ),
        (Candidate.LAPLACELM, informed, entry(Candidate.LAPLACELM, 12, max_iterations=30)),
        (Candidate.ATPRK, True, entry(Candidate.ATPRK, 3, False, chains=2, draws=48)),
        (Candidate.DISSEVER, informed, replace(boosted, key="boosting", title=tr("Dissever with gradient boosting"))),
        (Candidate.CNN, informed, entry(Candidate.CNN, 60, smooth_balance=False)),
    ]
    plain = Entry("areal", TITLES[Candidate.AREALWEIGHTING], None, False, 0.1)
    return [plain, *(entry for method, applies, entry in offered if applies and method in job.methods)]


def variants(problem: Problem, fit: Fit, smooth: bool) -> list[Model]:
    """The balanced model and, if wanted, the smoothly balanced one."""
    plain = balance(problem, fit.model)
    return [plain, balance(problem, smoothed(problem, plain, not problem.is_mean))] if smooth else [plain]
