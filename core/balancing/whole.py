"""Whole numbers that add up to each zone's rounded value.

A zone's counts are laid end to end, row by row, and a cell gets one for each whole number that falls in its stretch.
So every cell is rounded up or down, thin counts are not lost, and the result does not depend on the tiles.
Where finer polygons are known, the stretches of each come together, so that their counts are kept too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..geometry.grid import Window
from ..models.fit import Model
from ..numerics.runs import hashed_uniform, run_lengths, run_starts, running_sum
from ..study.study import Study
from ..study.tile import Tile

HALF = 0.5 + np.pi * 1e-5  # off the exact halves that even surfaces give, where rounding noise would decide
Groups = Callable[[Tile], np.ndarray] | None  # a number for each piece


class Rounding(Protocol):
    def round(self, tile: Tile, amount: np.ndarray) -> np.ndarray:
        """A whole number for each piece of the tile that it was planned for."""


@dataclass(frozen=True)
class Quotas:
    """For each stretch of a tile (one row of one zone): where it begins and ends, and the zone's signed scale."""

    begin: np.ndarray
    end: np.ndarray
    scale: np.ndarray
    groups: Groups = None

    def round(self, tile: Tile, amount: np.ndarray) -> np.ndarray:
        starts = run_starts(*_places(tile, self.groups))
        lengths = run_lengths(starts, len(tile))
        begin, end, scale = (np.repeat(values, lengths) for values in (self.begin, self.end, self.scale))
        first, last = np.floor(begin + HALF), np.floor(end + HALF)
        reached = np.clip(
            np.floor(begin + running_sum(np.abs(np.nan_to_num(amount) * scale), starts) + HALF), first, last
        )
        reached[starts + lengths - 1] = last[starts]
        before = np.roll(reached, 1)
        before[starts] = first[starts]
        return np.where(np.isnan(amount), np.nan, (reached - before) * np.sign(scale))


@dataclass(frozen=True)
class Stretches:
    """Those of all tiles, in the study's order."""

    zone: np.ndarray
    row: np.ndarray  # with the group in its upper half
    amount: np.ndarray  # the last axis is that of the stretches
    cuts: np.ndarray  # between the tiles

    @classmethod
    def of(cls, found: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Stretches:
        """From each tile's `stretch_sums`."""
        zones, rows, amounts = zip(*found)
        cuts = np.cumsum([len(zone) for zone in zones])[:-1]
        return cls(np.concatenate(zones), np.concatenate(rows), np.concatenate(amounts, axis=-1), cuts)

    def quotas(self, seed: int, groups: Groups = None) -> list[Quotas]:
        """For each tile."""
        zone, amount, signed = self.zone, np.abs(self.amount), np.bincount(self.zone, self.amount)
        goal = np.floor(np.abs(signed) + 0.5 + 1e-6)
        scale = (np.sign(signed) * goal / np.maximum(np.bincount(zone, amount), 1e-300))[zone]
        # Rows come in a mixed order, or stripes would show.
        order = np.lexsort((hashed_uniform(self.row, seed), self.row >> 32, zone))
        starts = run_starts(zone[order])
        reached = running_sum(np.abs(amount * scale)[order], starts)
        reached[np.append(starts[1:], len(order)) - 1] = goal[zone[order[starts]]]
        begin, end = np.empty((2, len(order)))
        end[order], begin[order] = reached, np.roll(reached, 1)
        begin[order[starts]] = 0
        return list(
            map(partial(Quotas, groups=groups), *(np.split(values, self.cuts) for values in (begin, end, scale)))
        )


def plan_quotas(study: Study, model: Model, seed: int, groups: Groups = None) -> dict[Window, Quotas]:
    return dict(zip(study.keys, Stretches.of(study.map(partial(_modelled_sums, model, groups))).quotas(seed, groups)))


def stretch_sums(tile: Tile, amount: np.ndarray, groups: Groups = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each stretch's zone, row and amount. The last axis of `amount` is that of the pieces."""
    zone, row = _places(tile, groups)
    starts = run_starts(zone, row)
    return zone[starts], row[starts].astype(np.int64), np.add.reduceat(np.nan_to_num(amount), starts, axis=-1)


def _places(tile: Tile, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    row = tile.position[0]
    return np.repeat(tile.zones, tile.lengths), row + (groups(tile).astype(np.int64) << 32) if groups else row


def _modelled_sums(model: Model, groups: Groups, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return stretch_sums(tile, tile.weight * model.predict(tile), groups)
