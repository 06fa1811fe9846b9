"""Finer values that do not fit their zones."""

from __future__ import annotations

import numpy as np

from ..balancing.balance import Balanced
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..text import tr
from ..uncertainty.sets import Sums
from .values import Finer

CLEARLY_WRONG = 0.1  # of what is possible. A value further beyond that is no rounding, and would spoil its whole zone
MOST_NAMED = 5


def unseen_weight(problem: Problem, inside: np.ndarray, overlay: Overlay, sums: Sums) -> np.ndarray:
    """For each zone, how much weight off the map its value also speaks of, and which can so take up a gap.

    That is its part beyond the grid. Under a blur its rate is an estimate, which gives way as finer values fill it.
    """
    weight = problem.study.zones.weight
    filled = np.minimum(np.bincount(overlay.zone, sums.weight, len(weight)), weight)
    blurred = filled**2 / np.maximum(weight, 1e-300) if problem.image else 0
    return weight * (1 / np.where(inside > 0, inside, 1) - 1) + blurred


def without_impossible(
    finer: Finer,
    prepared: Prepared,
    problem: Problem,
    model: Balanced,
    truth: np.ndarray,
    sums: Sums,
    unseen: np.ndarray,
) -> np.ndarray:
    """Each value on its own must lie within the bounds, and let the rest of its zones do so too."""
    overlay, floor, ceiling = finer.overlay, model.floor.min(), model.ceiling.max()
    whole = (problem.study.zones.weight + unseen)[overlay.zone]
    rest, amount = np.maximum(whole - sums.weight, 0), problem.rate[overlay.zone] * whole

    def holds(weight: np.ndarray, bound: float) -> np.ndarray:
        return weight * np.where(weight > 1e-6 * whole, bound, 0) if np.isinf(bound) else weight * bound

    least = overlay.total(np.fmax(holds(sums.weight, floor), amount - holds(rest, ceiling)))
    most = overlay.total(np.fmin(holds(sums.weight, ceiling), amount - holds(rest, floor)))
    possible = np.minimum(np.maximum(truth, least / sums.divisor), most / sums.divisor)
    is_wrong = np.abs(possible - truth) > CLEARLY_WRONG * np.fmax(np.abs(possible), problem.is_mean * problem.spread)
    cause = tr(
        "contradict their zones, or the weights or bounds there, and were left out. Correct them, or what they "
        "contradict"
    )
    name_gaps(finer, prepared, is_wrong, truth, possible, cause)
    return np.where(is_wrong, np.nan, truth)


def name_gaps(
    finer: Finer, prepared: Prepared, which: np.ndarray, truth: np.ndarray, fitting: np.ndarray, cause: str
) -> None:
    """The widest first."""
    rows, gaps = np.flatnonzero(which), np.abs(truth - fitting)
    named = [
        tr(
            "{feature} in zone {zone} has {given:,.6g} where {fitting:,.5g} would fit, a gap of {gap:,.4g}",
            feature=finer.features.label(row),
            zone=prepared.zones.label(finer.zone[row]) or "–",
            given=truth[row],
            fitting=fitting[row],
            gap=gaps[row],
        )
        for row in rows[np.argsort(-gaps[rows], kind="stable")[:MOST_NAMED]]
    ]
    if named:
        message = tr(
            "{count:,} of the values of '{name}' {cause}. Feature {gaps}.",
            count=len(rows),
            name=finer.features.name,
            cause=cause,
            gaps="; ".join(named + ["…"] * (len(rows) > MOST_NAMED)),
        )
        prepared.study.feedback.warn(message)
