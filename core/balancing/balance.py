"""Balancing: each zone's pieces are adjusted until they give back its value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..execution.codec import storable
from ..models.fit import Flat, Model
from ..study.problem import Problem
from ..study.tile import Tile

EDGES = 1e-15, 1 - 1e-6  # how close to the bounds a share may start


@storable("balanced")
@dataclass(frozen=True)
class Balanced:
    """``scale × clip(rate) + shift`` by zone; between two bounds, the odds are multiplied by `odds` first."""

    model: Model
    floor: np.ndarray  # one for all zones, or one each
    ceiling: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    modelled: np.ndarray  # each zone's rate before balancing
    odds: np.ndarray | None = None

    def predict(self, tile: Tile) -> np.ndarray:
        if isinstance(self.model, Flat):
            return tile.spread(np.where(self.scale == 0, self.shift, np.nan))
        rate = self.clipped(tile)
        if self.odds is not None:
            rate = self.floor[0] + self.share(tile, rate) * (self.ceiling[0] - self.floor[0])
        scale = tile.spread(self.scale)
        if not self.scale[tile.zones].all():
            rate[scale == 0] = 0
        rate *= scale
        rate += tile.spread(self.shift)
        return rate

    def clipped(self, tile: Tile) -> np.ndarray:
        floor, ceiling = (tile.spread(limit) if len(limit) > 1 else limit[0] for limit in (self.floor, self.ceiling))
        return np.clip(self.model.predict(tile), floor, ceiling, dtype=float)

    def share(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        share = np.clip((rate - self.floor[0]) / (self.ceiling[0] - self.floor[0]), *EDGES)
        raised = share if self.odds is None else share * tile.spread(self.odds)
        return raised / (raised + 1 - share)


def balance(problem: Problem, model: Model, preserve: bool = True) -> Balanced:
    return balance_all(problem, [model], preserve)[0]


def balance_all(problem: Problem, models: Sequence[Model], preserve: bool = True) -> list[Balanced]:
    """A factor for quantities with one bound (usually zero), an offset for signed means, odds between two bounds.

    Without `preserve`, rates are only kept in bounds. Zones for which a model has no pattern get an even rate.
    """
    rate, zones = problem.rate, problem.study.zones
    floor, ceiling, anchor = _limits(problem, preserve)
    ones, zeros = np.ones(len(rate)), np.zeros(len(rate))
    drafts = [Balanced(model, floor, ceiling, ones, zeros, zeros + np.nan) for model in models]
    weight = np.where(zones.weight > 0, zones.weight, np.nan)[:, None]
    if not all(isinstance(model, Flat) for model in models):
        levels = problem.study.totals(partial(_clipped_totals, drafts)) / weight
        drafts = [replace(draft, modelled=level) for draft, level in zip(drafts, levels.T)]
    known = ~np.isnan(rate)
    # A zone that fell back to area for another field holds none of this one.
    level = np.where(known | problem.is_mean, rate, 0)
    two_bounds = preserve and problem.upper is not None and np.isfinite(floor).all() and len(floor) == 1
    # Nodata in one band of a raster of counts gets none of them.
    void = ~known & (not problem.is_mean and problem.source is not None and problem.source.are_cells)
    finished = []
    for draft in drafts:
        even = zones.by_area | (known & np.isnan(draft.modelled))
        scale, shift = ones, zeros
        if two_bounds:
            even |= known & ((rate <= floor[0]) | (rate >= ceiling[0]))
        elif preserve and anchor is None:
            shift = np.where(known, rate - draft.modelled, 0)
        elif preserve and anchor is not None:
            room = draft.modelled - anchor
            even |= known & (np.abs(room) <= 1e-12 * (abs(anchor) + 1e-200))
            scale = np.divide(rate - anchor, room, out=ones.copy(), where=known & ~even)
            shift = anchor * (1 - scale)
        scale, shift = np.where(even | void, 0, scale), np.where(void, np.nan, np.where(even, level, shift))
        if preserve and problem.beyond is not None:
            shift = shift + problem.beyond
        finished.append(replace(draft, scale=scale, shift=shift))
    return _solve_odds(problem, finished) if two_bounds else finished


def _limits(problem: Problem, preserve: bool) -> tuple[np.ndarray, np.ndarray, float | None]:
    """Floor, ceiling, and the rate that a factor leaves in place (None: use an offset)."""
    lower, upper = problem.lower, problem.upper
    if lower is None and not problem.is_signed:
        lower = 0.0
    if lower is None and upper is None and not problem.is_mean:  # counts take the sign of their zone
        negative = problem.rate < 0
        return np.where(negative, -np.inf, 0), np.where(negative & preserve, 0, np.inf), 0.0
    floor, ceiling = -np.inf if lower is None else lower, np.inf if upper is None else upper
    return np.array([floor]), np.array([ceiling]), upper if lower is None else lower


def _clipped_totals(drafts: list[Balanced], tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(tile.weight * draft.clipped(tile)) for draft in drafts])


def _solve_odds(problem: Problem, drafts: list[Balanced]) -> list[Balanced]:
    """Newton's method on the log of the odds, kept within a bracket that shrinks."""
    weight = np.where(problem.study.zones.weight > 0, problem.study.zones.weight, np.nan)[:, None]
    goal = ((problem.rate - drafts[0].floor[0]) / (drafts[0].ceiling[0] - drafts[0].floor[0]))[:, None]
    free = np.column_stack([draft.scale != 0 for draft in drafts]) & ~np.isnan(goal)
    shift, low, high = np.zeros(free.shape), np.full(free.shape, -80.0), np.full(free.shape, 80.0)
    for _ in range(100):
        drafts = [replace(draft, odds=odds) for draft, odds in zip(drafts, np.exp(shift).T)]
        mean, slope = problem.study.totals(partial(_share_totals, drafts)).transpose(1, 0, 2) / weight
        unsolved = free & (np.abs(mean - goal) > 1e-10 * goal)
        if not unsolved.any():
            break
        low, high = np.where(mean < goal, shift, low), np.where(mean > goal, shift, high)
        with np.errstate(all="ignore"):
            newton = shift + np.log(goal * (1 - mean) / (mean * (1 - goal))) * mean * (1 - mean) / slope
        shift = np.where(unsolved, np.where((newton > low) & (newton < high), newton, (low + high) / 2), shift)
    return drafts


def _share_totals(drafts: list[Balanced], tile: Tile) -> np.ndarray:
    shares = (draft.share(tile, draft.clipped(tile)) for draft in drafts)
    sums = [[tile.total(tile.weight * share), tile.total(tile.weight * share * (1 - share))] for share in shares]
    return np.transpose(sums, (2, 1, 0))
