"""The finer values' three uses in their order: only a map that has not seen them can be tested on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..balancing.balance import Balanced, balance
from ..job.shared import Disaggregation
from ..models.fit import Model
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..text import tr
from ..uncertainty.owner import Uncertainty
from ..uncertainty.sets import Sums
from .cover import Cover
from .points import bent
from .polygons import Goals
from .trial import Trial
from .unsettled import Blocks
from .values import Finer

# The gaps that are named, as shares of a count or of the range of all means. Cells are allowed more than exact shapes.
WITH_ZONES, WITH_CELLS = 1e-3, 1e-2
CLEARLY_WRONG = 0.1  # of what is possible. A value further beyond that is no rounding, and would spoil its whole zone
MOST_NAMED = 5


def as_it_is(draw: Model) -> Model:
    return draw


@dataclass(frozen=True)
class Used:
    model: Balanced
    uncertainty: Uncertainty | None
    trial: Trial | None
    unsettled: np.ndarray | None = None  # of the targets' variances
    give_back: Callable[[Model], Model] = as_it_is  # for a simulation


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
        cover = Cover.of(finer.overlay, prepared.study) if finer.cells is None else None
        return cls(job, prepared, finer, cover, targets)

    def __call__(self, problem: Problem, first: Balanced, uncertainty: Uncertainty | None, scales: bool) -> Used:
        finer, preserve = self.finer, self.job.preserve
        sums = Sums.of(finer.overlay, problem.study, first.predict, problem.is_mean, uncertainty)
        truth = finer.on_map(problem.field, sums, self.prepared)
        possible = _nearest_possible(finer.overlay, problem, first, truth, sums, preserve and self.cover is not None)
        is_wrong = np.abs(possible - truth) > CLEARLY_WRONG * np.fmax(
            np.abs(possible), problem.is_mean * problem.spread
        )
        cause = tr(
            "contradict their zones, or the weights or bounds there, and were left out. Correct them, or what they "
            "contradict"
        )
        self._name(is_wrong, truth, possible, cause)
        truth = np.where(is_wrong, np.nan, truth)
        if np.isnan(truth).all():
            return Used(first, uncertainty, None)
        trial = Trial.of(finer, truth, sums, problem, uncertainty, scales)
        if uncertainty and trial:
            uncertainty = uncertainty.scaled(trial.factor)
        if self.cover:
            used = self._polygons(problem, first, uncertainty, self.cover, truth, sums)
        else:
            used = Used(self._points(problem, first, truth, sums), uncertainty, None)
        return replace(
            used, trial=trial, uncertainty=used.uncertainty and used.uncertainty.around(problem, used.model, preserve)
        )

    def _points(self, problem: Problem, first: Balanced, truth: np.ndarray, sums: Sums) -> Balanced:
        cells, missed = self.finer.cells, truth.clip(first.floor.min(), first.ceiling.max()) - sums.value
        new = ~np.isnan(truth) & ~self.finer.is_seen
        if cells is None or not new.any():
            return first
        return balance(problem, bent(problem, first, cells[new], missed[new]), self.job.preserve)

    def _polygons(
        self,
        problem: Problem,
        first: Balanced,
        uncertainty: Uncertainty | None,
        cover: Cover,
        truth: np.ndarray,
        sums: Sums,
    ) -> Used:
        overlay, preserve, apart = self.finer.overlay, self.job.preserve, ~self.finer.overlapping
        goals = Goals.of(problem, first, cover, overlay, sums, truth * sums.divisor, apart, preserve)
        model = goals.give_back(problem, first, preserve)
        agreed = np.nan_to_num(goals.rate) * goals.weight / sums.divisor
        placed = Sums.of(overlay, problem.study, model.predict, problem.is_mean, None).value
        size = np.fmax(np.abs(truth), np.abs(sums.value))
        if problem.is_mean:
            size = max(np.nanmax(truth) - np.nanmin(truth), np.nanmax(np.abs(truth - sums.value)), problem.spread)
        contradicts = np.abs(agreed - truth) > WITH_ZONES * size
        missed = ~contradicts & (np.abs(placed - truth) > WITH_CELLS * size)
        cause = tr(
            "contradict their zones, and were used as far as those allow. Check that both are of the same date and "
            "have the same weights"
        )
        self._name(contradicts, truth, placed, cause)
        cause = tr("could not be given back. Make CELL_SIZE smaller, or remove polygons that overlap and disagree")
        self._name(missed, truth, placed, cause)
        give_back = partial(goals.give_back, problem, preserve=preserve)
        if not uncertainty:
            return Used(model, None, None)
        blocks = Blocks.of(overlay, ~np.isnan(truth) & apart & ~contradicts & ~missed, uncertainty.scatter.decay)
        uncertainty = replace(uncertainty, unsettled=blocks.of_cells(cover))
        return Used(model, uncertainty, None, blocks.of_sets(self.targets) if self.targets else None, give_back)

    def _name(self, which: np.ndarray, truth: np.ndarray, placed: np.ndarray, cause: str) -> None:
        """The widest gaps first."""
        finer, zones, rows = self.finer, self.prepared.zones, np.flatnonzero(which)
        named = [
            tr(
                "{feature} in zone {zone} has {given:,.6g} where {placed:,.5g} fits, a gap of {gap:,.4g}",
                feature=finer.features.label(row),
                zone=zones.label(finer.zone[row]),
                given=truth[row],
                placed=placed[row],
                gap=abs(truth[row] - placed[row]),
            )
            for row in rows[np.argsort(-np.abs(truth - placed)[rows], kind="stable")[:MOST_NAMED]]
        ]
        if named:
            message = tr(
                "{count:,} of the values of '{name}' {cause}. Feature {gaps}.",
                count=len(rows),
                name=finer.features.name,
                cause=cause,
                gaps="; ".join(named + ["…"] * (len(rows) > MOST_NAMED)),
            )
            self.prepared.study.feedback.warn(message)


def _nearest_possible(
    overlay: Overlay, problem: Problem, model: Balanced, truth: np.ndarray, sums: Sums, must_add_up: bool
) -> np.ndarray:
    """For each value on its own: within the bounds, and such that the rest of its zones can be so too."""
    whole = problem.study.zones.weight[overlay.zone]
    rest, amount = np.maximum(whole - sums.weight, 0), problem.rate[overlay.zone] * whole if must_add_up else np.nan

    def holds(weight: np.ndarray, bound: float) -> np.ndarray:
        return weight * np.where(weight > 1e-6 * whole, bound, 0) if np.isinf(bound) else weight * bound

    floor, ceiling = model.floor.min(), model.ceiling.max()
    least = np.fmax(holds(sums.weight, floor), amount - holds(rest, ceiling))
    most = np.fmin(holds(sums.weight, ceiling), amount - holds(rest, floor))
    return np.minimum(np.maximum(truth, overlay.total(least) / sums.divisor), overlay.total(most) / sums.divisor)
