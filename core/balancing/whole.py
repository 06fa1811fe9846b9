"""Whole numbers that add up to each zone's rounded value.

A zone's counts are laid end to end, row by row, and a cell gets one for each whole number that falls in its stretch.
So every cell is rounded up or down, thin counts are not lost, and the result does not depend on the tiles.
"""

from __future__ import annotations

from collections.abc import Iterable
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


class Rounding(Protocol):
    def round(self, tile: Tile, amount: np.ndarray) -> np.ndarray:
        """A whole number for each piece of the tile that it was planned for."""


@dataclass(frozen=True)
class Quotas:
    """For each stretch of a tile (one row of one zone): where it begins and ends, and the zone's signed scale."""

    begin: np.ndarray
    end: np.ndarray
    scale: np.ndarray

    def round(self, tile: Tile, amount: np.ndarray) -> np.ndarray:
        starts = _stretches(tile)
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
    row: np.ndarray
    amount: np.ndarray  # the last axis is that of the stretches
    cuts: np.ndarray  # between the tiles

    @classmethod
    def of(cls, found: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> Stretches:
        """From each tile's `stretch_sums`."""
        zones, rows, amounts = zip(*found)
        cuts = np.cumsum([len(zone) for zone in zones])[:-1]
        return cls(np.concatenate(zones), np.concatenate(rows), np.concatenate(amounts, axis=-1), cuts)

    def quotas(self, seed: int) -> list[Quotas]:
        """For each tile."""
        zone, amount, signed = self.zone, np.abs(self.amount), np.bincount(self.zone, self.amount)
        goal = np.floor(np.abs(signed) + 0.5 + 1e-6)
        scale = (np.sign(signed) * goal / np.maximum(np.bincount(zone, amount), 1e-300))[zone]
        order = np.lexsort((hashed_uniform(self.row, seed), zone))  # rows in a mixed order, or stripes would show
        starts = run_starts(zone[order])
        reached = running_sum(np.abs(amount * scale)[order], starts)
        reached[np.append(starts[1:], len(order)) - 1] = goal[zone[order[starts]]]
        begin, end = np.empty((2, len(order)))
        end[order], begin[order] = reached, np.roll(reached, 1)
        begin[order[starts]] = 0
        return list(map(Quotas, *(np.split(values, self.cuts) for values in (begin, end, scale))))


def plan_quotas(study: Study, model: Model, seed: int) -> dict[Window, Quotas]:
    return dict(zip(study.keys, Stretches.of(study.map(partial(_modelled_sums, model))).quotas(seed)))


def stretch_sums(tile: Tile, amount: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each stretch's zone, row and amount. The last axis of `amount` is that of the pieces."""
    starts = _stretches(tile)
    sums = np.add.reduceat(np.nan_to_num(amount), starts, axis=-1)
    return np.repeat(tile.zones, tile.lengths)[starts], tile.position[0][starts], sums


def _stretches(tile: Tile) -> np.ndarray:
    return run_starts(np.repeat(tile.zones, tile.lengths), tile.position[0])


def _modelled_sums(model: Model, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return stretch_sums(tile, tile.weight * model.predict(tile))
