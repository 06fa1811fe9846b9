"""The finer values' three uses in their order: only a map that has not seen them can be tested on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..balancing.balance import Balanced, balance
from ..job.shared import Disaggregation
from ..models.fit import Model
from ..study.cover import Cover
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..text import tr
from ..uncertainty.owner import Uncertainty
from ..uncertainty.sets import Sums
from .conflicts import name_gaps, unseen_weight, without_impossible
from .points import bent
from .polygons import Goals
from .trial import Trial, limits_from_values
from .unsettled import Blocks
from .values import Finer

# The gaps that are named, as shares of a count or of the range of all means. Cells are allowed more than exact shapes.
WITH_ZONES, WITH_CELLS = 1e-3, 1e-2


def as_it_is(draw: Model) -> Model:
    return draw


@dataclass(frozen=True)
class Used:
    problem: Problem  # with the rates of zones that had to give way
    model: Balanced
    uncertainty: Uncertainty | None
    trial: Trial | None = None
    unsettled: np.ndarray | None = None  # of the targets' variances
    give_back: Callable[[Model], Model] = as_it_is  # for a simulation
    given_back: int = 0  # polygons


@dataclass(frozen=True)
class FinerUse:
    job: Disaggregation
    prepared: Prepared
    finer: Finer
    cover: Cover | None  # of polygons
    targets: Overlay | None

    @classmethod
    def of(cls, job: Disaggregation, prepared: Prepared, targets: Overlay | None) -> FinerUse | None:
        if not job.finer:
            return None
        finer = Finer.read(job.finer, job, prepared)
        cover = Cover.of(finer.overlay, prepared.study, "finer") if finer.cells is None else None
        return cls(job, prepared, finer, cover, targets)

    def __call__(self, problem: Problem, first: Balanced, uncertainty: Uncertainty | None, scales: bool) -> Used:
        """Unless it `scales` the limits, they are only checked."""
        finer, prepared, used = self.finer, self.prepared, Used(problem, first, uncertainty)
        sums = Sums.of(finer.overlay, problem.study, first.predict, problem.is_mean, uncertainty)
        unseen = unseen_weight(problem, prepared.inside, finer.overlay, sums)
        truth = finer.on_map(problem.field, sums, prepared)
        truth = without_impossible(finer, prepared, problem, first, truth, sums, unseen)
        if np.isnan(truth).all():
            return used
        has_limits = uncertainty is not None
        uncertainty = uncertainty or limits_from_values(problem, first, self.job, truth, sums)
        trial = Trial.of(finer, truth, sums, problem, unseen > 0, uncertainty)
        if trial and not has_limits:  # limits that were made from the values cannot be checked on them
            trial = replace(trial, coverage=None)
        strays = trial.strays if trial else np.zeros(len(truth), bool)
        if trial and uncertainty and scales:
            used = replace(used, uncertainty=uncertainty.scaled(trial.factor))
        if self.cover:
            cause = tr("lie far beyond their limits. They were used, so check them for typing errors")
            used = self._polygons(used, self.cover, truth, sums, unseen)
        else:
            cause = tr("lie far beyond their limits, so the map was not bent to them. Check them for typing errors")
            used = self._points(used, np.where(strays, np.nan, truth), sums)
        name_gaps(finer, prepared, strays & scales, truth, sums.value, cause)
        moved = used.uncertainty and used.uncertainty.around(used.problem, used.model, self.job.preserve)
        return replace(used, trial=trial, uncertainty=moved)

    def _points(self, used: Used, truth: np.ndarray, sums: Sums) -> Used:
        cells, new = self.finer.cells, ~np.isnan(truth) & ~self.finer.is_seen
        if cells is None or not new.any():
            return used
        model = bent(used.problem, used.model, cells[new], (truth - sums.value)[new])
        return replace(used, model=balance(used.problem, model, self.job.preserve))

    def _polygons(self, used: Used, cover: Cover, truth: np.ndarray, sums: Sums, unseen: np.ndarray) -> Used:
        finer, preserve, problem = self.finer, self.job.preserve, used.problem
        overlay, apart = finer.overlay, ~finer.overlapping
        goals = Goals.of(problem, used.model, cover, overlay, sums, truth * sums.divisor)
        agreeing, rate = goals.reconciled(problem, overlay, sums, apart, unseen, preserve)
        goals, problem = (agreeing, replace(problem, rate=rate)) if preserve else (goals, problem)
        model = goals.give_back(problem, used.model, preserve)
        agreed = np.nan_to_num(agreeing.rate) * goals.weight / sums.divisor
        placed = Sums.of(overlay, problem.study, model.predict, problem.is_mean, None).value
        size = np.fmax(np.abs(truth), np.abs(sums.value))
        if problem.is_mean:
            size = max(np.nanmax(truth) - np.nanmin(truth), np.nanmax(np.abs(truth - sums.value)), problem.spread)
        contradicts = np.abs(agreed - truth) > WITH_ZONES * size
        gave_way = contradicts & preserve
        missed = ~gave_way & (np.abs(placed - truth) > WITH_CELLS * size)
        cause = tr("contradict their zones. Check that both have the same date and weights")
        cause += ". " + (tr("The zones' values were kept") if preserve else tr("The finer values were kept"))
        name_gaps(finer, self.prepared, contradicts, truth, agreed, cause)
        cause = tr("could not be given back. Make CELL_SIZE smaller, or remove polygons that overlap and disagree")
        name_gaps(finer, self.prepared, missed, truth, placed, cause)
        met = ~np.isnan(truth) & ~gave_way & ~missed
        give_back = partial(goals.give_back, problem, preserve=preserve)
        used = replace(used, problem=problem, model=model, give_back=give_back, given_back=int(met.sum()))
        if not used.uncertainty:
            return used
        blocks = Blocks.of(overlay, met & apart, used.uncertainty.scatter.decay)
        uncertainty = replace(used.uncertainty, unsettled=blocks.of_cells(cover))
        return replace(used, uncertainty=uncertainty, unsettled=blocks.of_sets(self.targets) if self.targets else None)
