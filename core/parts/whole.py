"""Whole numbers that keep both margins: the parts sum to the total in each piece, and to their values in each zone.

The parts are taken one after the other out of what the earlier ones left of each piece's whole count. A part's amounts
are first fitted to its zone's number, each between nothing and all that is left. Rounding then moves an amount only to
the whole number below or above, so it never takes more than there is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..balancing.whole import Quotas, Rounding, Stretches, stretch_sums
from ..execution.store import Store
from ..geometry.grid import Window
from ..models.fit import Model
from ..study.study import Study
from ..study.tile import Tile, stored_name


@dataclass(frozen=True)
class Taken:
    """A part's whole numbers: what was left before its turn, less what is left after it."""

    store: Store
    turn: int

    def round(self, tile: Tile, amount: np.ndarray) -> np.ndarray:
        taken = _left(self.store, self.turn, tile) - _left(self.store, self.turn + 1, tile)
        return np.where(np.isnan(amount), np.nan, taken)


class _Turn(NamedTuple):
    """A piece's amount is ``left × (scale × share + shift)``, with the part's share among those still to come."""

    store: Store
    number: int
    share: Model
    scale: np.ndarray
    shift: np.ndarray


def round_parts(
    study: Study, total: Model, quotas: Mapping[Window, Rounding], shares: Sequence[Model], means: np.ndarray, seed: int
) -> list[dict[Window, Rounding]]:
    """For each part. `quotas` are those of the total, and `means` are the shares by part and zone."""
    store, counts = study.workspace.store, np.zeros(len(study.zones))
    for zones, sums in study.map(partial(_begin, store, total), lambda window: (quotas[window],)):
        counts[zones] += sums
    goals = apportion(counts, np.nan_to_num(means))
    order = np.argsort(goals.sum(axis=1), kind="stable")  # the largest comes last, and takes up the others' rounding
    for number, part in enumerate(order):
        turn = _Turn(store, number, shares[part], counts, counts)
        found = Stretches.of(study.map(partial(_expected, turn)))
        expected, left = (np.bincount(found.zone, amount, len(counts)) for amount in found.amount)
        scale, shift = _fitted(expected, left, goals[part])
        amount = scale[found.zone] * found.amount[0] + shift[found.zone] * found.amount[1]
        planned = dict(zip(study.keys, Stretches(found.zone, found.row, amount, found.cuts).quotas(seed + 1 + number)))
        taking = partial(_take, turn._replace(scale=scale, shift=shift))
        list(study.map(taking, lambda window, planned=planned: (planned[window],)))  # type: ignore[misc]
    return [dict.fromkeys(study.keys, Taken(store, int(number))) for number in np.argsort(order)]


def apportion(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Parts × zones: whole numbers that sum to `counts`, by the largest remainders."""
    due = counts * shares
    whole = np.floor(due)
    rank = np.argsort(np.argsort((whole - due).round(6), axis=0, kind="stable"), axis=0)
    return whole + (rank < counts - whole.sum(axis=0))


def _fitted(expected: np.ndarray, left: np.ndarray, goal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Too much: shrink the part. Too little: shrink what it leaves. Either way a share stays between 0 and 1."""
    too_much = expected > goal
    scale = np.where(too_much, goal / np.maximum(expected, 1e-9), (left - goal) / np.maximum(left - expected, 1e-9))
    return scale, np.where(too_much, 0, 1 - scale)


def _left(store: Store, turn: int, tile: Tile) -> np.ndarray:
    return store.get(stored_name(f"parts-left{turn}", tile.window))["count"].astype(float)


def _leave(store: Store, turn: int, tile: Tile, count: np.ndarray, share: np.ndarray) -> None:
    """The count and the share that are left for a turn. Only the latest shares are needed again."""
    store.put(
        stored_name(f"parts-left{turn}", tile.window), {"count": count.astype(np.min_scalar_type(int(count.max())))}
    )
    store.put(stored_name(f"parts-share{turn % 2}", tile.window), {"share": share})


def _begin(store: Store, total: Model, tile: Tile, quotas: Rounding) -> tuple[np.ndarray, np.ndarray]:
    count = np.nan_to_num(quotas.round(tile, total.predict(tile) * tile.weight))
    _leave(store, 0, tile, count, np.ones(len(tile)))
    return tile.zones, tile.total(count)


def _state(turn: _Turn, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count that is left, the part's share of it, and the share of the total that the later parts have."""
    own = turn.share.predict(tile)
    later = np.maximum(turn.store.get(stored_name(f"parts-share{turn.number % 2}", tile.window))["share"] - own, 0)
    return _left(turn.store, turn.number, tile), own / np.maximum(own + later, 1e-300), later


def _expected(turn: _Turn, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    left, share, _ = _state(turn, tile)
    return stretch_sums(tile, np.array([left * share, left]))


def _take(turn: _Turn, tile: Tile, quotas: Quotas) -> None:
    left, share, later = _state(turn, tile)
    taken = quotas.round(tile, left * (tile.spread(turn.scale) * share + tile.spread(turn.shift)))
    _leave(turn.store, turn.number + 1, tile, left - taken, later)
