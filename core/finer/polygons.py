"""Giving back the values of finer polygons, with those of the zones.

Both are constraints on the same pieces. First the polygons are reconciled with the zones, which win where they
contradict each other. Then the pieces are raked to both, on a scale between the lowest and highest rate allowed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..balancing.balance import Balanced, balance
from ..models.fit import Model
from ..numerics.raking import shifted, shifts
from ..study.cover import Cover
from ..study.overlay import Overlay
from ..study.problem import Problem
from ..study.tile import Tile
from ..uncertainty.scatter import WHOLE
from ..uncertainty.sets import Sums

# How readily a value gives way. Polygons do so far sooner than zones, and sooner on cells than on their exact shapes.
OF_ZONES, OF_SHAPES, OF_CELLS = 1e-13, 1e-9, 1e-6
EVEN = 0.02  # of a polygon's rate is put in evenly first, since no factor fills what the map left empty
SLIVER = 0.01  # of a zone. What polygons leave of it is then a border drawn twice, and not there to take up a gap
ROOM_OF_MEAN, ROOM_OF_COUNT = 3.0, 1e6  # how far a rate may go beyond all that is known, in ranges of that
TOLERANCE, MOST_PASSES = 1e-4, 10  # of a shift


@dataclass(frozen=True)
class Goals:
    """The arrays have a row for each polygon."""

    cover: Cover
    weight: np.ndarray
    rate: np.ndarray  # that agrees with the zones; NaN for none
    touched: np.ndarray  # the zones
    lowest: float
    span: float

    @classmethod
    def of(
        cls,
        problem: Problem,
        model: Balanced,
        cover: Cover,
        overlay: Overlay,
        sums: Sums,
        amounts: np.ndarray,
    ) -> Goals:
        """From the polygons' given `amounts`."""
        weight = overlay.total(sums.weight)
        rate = amounts / np.where(weight > 0, weight, np.nan)
        ends = np.concatenate([rate, *problem.study.map(partial(_ends, model))])
        low, high = np.nanmin(ends), np.nanmax(ends)
        room = (ROOM_OF_COUNT if problem.multiplies else ROOM_OF_MEAN) * max(high - low, 1e-6 * problem.scale)
        below = ROOM_OF_MEAN / ROOM_OF_COUNT * room if problem.multiplies else room
        lowest, highest = max(low - below, model.floor.min()), min(high + room, model.ceiling.max())
        live = ~np.isnan(rate[overlay.owner]) & (sums.weight > 0)
        return cls(cover, weight, rate.clip(lowest, highest), np.unique(overlay.zone[live]), lowest, highest - lowest)

    def reconciled(
        self, problem: Problem, overlay: Overlay, sums: Sums, apart: np.ndarray, unseen: np.ndarray, is_balanced: bool
    ) -> tuple[Goals, np.ndarray]:
        """Also the zones' rates on the map, of which some goes to or comes from their `unseen` weight.

        This is raking on exact shapes, so only polygons that lie `apart` from the others take part.
        """
        live = (~np.isnan(self.rate) & apart)[overlay.owner] & (sums.weight > 0)
        owner, zone, weight, amount = (each[live] for each in (overlay.owner, overlay.zone, sums.weight, sums.amount))
        whole, given, count = problem.study.zones.weight, np.nan_to_num(problem.rate), len(self.rate)
        rest = whole - np.bincount(zone, weight, len(whole))
        left = given * whole - np.bincount(zone, amount, len(whole)) if is_balanced else given * rest
        has_rest = rest > SLIVER * whole
        others, beyond = (np.intersect1d(zone, np.flatnonzero(which)) for which in (has_rest, unseen > 0))
        items = _Items(
            sparse.csr_array(
                (np.ones(len(zone)), (np.arange(len(zone)), owner)),
                shape=(len(zone) + len(others) + len(beyond), count),
            ),
            np.r_[zone, others, beyond],
            np.r_[weight, rest[others], unseen[beyond]],
            np.r_[(1 - EVEN) * amount / weight + EVEN * self.rate[owner], left[others] / rest[others], given[beyond]],
        )
        of_polygons, of_zones = self._shifts(items, problem.rate * (whole + unseen) - left * ~has_rest, OF_SHAPES)
        final, rate = self.moved(items.rate, items.members @ of_polygons + of_zones[items.zone]), problem.rate.copy()
        rate[beyond] += (given[beyond] - final[len(final) - len(beyond) :]) * unseen[beyond] / whole[beyond]
        met = (items.weight * final) @ items.members / np.where(self.weight > 0, self.weight, 1)
        return replace(self, rate=np.where(np.bincount(owner, minlength=count) > 0, met, self.rate)), rate

    def moved(self, rate: np.ndarray, shift: np.ndarray) -> np.ndarray:
        return self.lowest + self.span * shifted(self._share(rate), shift)

    def _share(self, rate: np.ndarray) -> np.ndarray:
        return ((rate - self.lowest) / self.span).clip(0, 1)

    def _shifts(
        self, items: _Items, due: np.ndarray, give: float, done: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the polygons and of the zones. `due` is the amount that each zone's items must have, or NaN for any."""
        count, each = len(self.rate), np.arange(len(items.zone))
        in_zones = sparse.csr_array((np.ones(len(each)), (each, items.zone)), shape=(len(each), len(due)))
        members = sparse.hstack([items.members, in_zones], format="csr")
        weight, now = items.weight @ members, self._share(items.rate)
        goal = self._share(np.r_[self.rate, due / np.maximum(weight[count:], 1e-300)])
        size = (items.weight * now * (1 - now)) @ members + weight * goal * (1 - goal)
        sets, found = np.flatnonzero(size > 0), np.concatenate(done) if done else np.zeros(len(size))
        if sets.size:
            gives = size[sets] * np.where(sets < count, give, OF_ZONES)
            found[sets] = shifts(members[:, sets], items.weight, now, (weight * goal)[sets], gives, found[sets])
        return found[:count], found[count:]

    def give_back(self, problem: Problem, model: Model, preserve: bool) -> Balanced:
        """The model with the polygons' rates, and with the zones' if they are to be preserved."""
        study = problem.study
        raked = _Raked(model, self, np.zeros(len(self.rate)), np.zeros(len(study.zones)))
        due = np.where(preserve, problem.rate * study.zones.weight, np.nan)
        for _ in range(MOST_PASSES if self.touched.size else 0):  # pieces are taken in groups, which is nearly exact
            members, *others = zip(*study.map(partial(_items, raked)))
            items = _Items(sparse.vstack(members, format="csr"), *map(np.concatenate, others))
            of_polygons, of_zones = self._shifts(items, due, OF_CELLS, (raked.of_polygons, raked.of_zones))
            change = items.members @ (of_polygons - raked.of_polygons) + (of_zones - raked.of_zones)[items.zone]
            raked = replace(raked, of_polygons=of_polygons, of_zones=of_zones)
            if np.abs(change).max() < TOLERANCE:
                break
        # A finer count may have another sign than its zone, to which balancing would clip it.
        return balance(replace(problem, is_mean=True) if problem.is_signed else problem, raked, preserve)


@dataclass(frozen=True)
class _Items:
    """Groups of pieces that get the same shift."""

    members: sparse.csr_array  # × polygons
    zone: np.ndarray
    weight: np.ndarray
    rate: np.ndarray


@dataclass(frozen=True)
class _Raked:
    model: Model
    goals: Goals
    of_polygons: np.ndarray
    of_zones: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        goals, rate = self.goals, self.model.predict(tile)
        members, shift = goals.cover.matrix(tile), tile.spread(self.of_zones)
        inside = members @ np.isfinite(goals.rate)
        mixed = rate + EVEN * (members @ np.nan_to_num(goals.rate) - inside * rate) / np.maximum(inside, 1)
        return np.where((inside > 0) | (shift != 0), goals.moved(mixed, shift + members @ self.of_polygons), rate)


def _ends(model: Model, tile: Tile) -> np.ndarray:
    rate = model.predict(tile)
    return np.array([np.fmin.reduce(rate), np.fmax.reduce(rate)])


def _items(raked: _Raked, tile: Tile) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """A group for the inside of each polygon in a zone and one for the rest of it; a piece on a border is its own."""
    members, rate, zone = raked.goals.cover.matrix(tile), raked.predict(tile), np.repeat(tile.zones, tile.lengths)
    pieces, count = np.flatnonzero(np.isin(zone, raked.goals.touched) & ~np.isnan(rate)), members.shape[1]
    members, zone, weight = members[pieces], zone[pieces], tile.weight[pieces]
    owners = np.diff(members.indptr)
    is_plain = (owners == 0) | ((owners == 1) & (members.sum(axis=1) > WHOLE))
    polygon = np.append(members.indices, count)[np.where(owners > 0, members.indptr[:-1], -1)]
    key = np.where(is_plain, zone.astype(np.int64) * (count + 1) + polygon, -1 - pieces)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    total = np.bincount(group, weight)
    return members[first], zone[first], total, np.bincount(group, weight * rate[pieces]) / total
