"""Raking: shares that sum to one in every piece, and that give each part its value in every zone.

    share of part k = factor of k in the zone × score of k in the piece / the sum of that over the parts

The factors come from iterative proportional fitting (Deming and Stephan 1940, Annals of Mathematical Statistics 11,
427–444), one pass over the tiles for each step. Anderson's mixing of the last steps (Walker and Ni 2011, SIAM Journal
on Numerical Analysis 49, 1715–1735) saves most of the passes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..models.compound import evaluate
from ..models.fit import Model
from ..models.kept import Kept
from ..study.study import Study
from ..study.tile import Tile

TOLERANCE = 1e-8  # of each part's value; below what single precision shows
MOST_PASSES, MIXED_STEPS = 200, 4
LARGEST_LEAP = 2.0  # that the mixing may add to the log of a factor


@dataclass(frozen=True)
class Share:
    """One part's share of the total in each piece of a whole tile."""

    score: Model
    factor: np.ndarray  # of each zone
    divisor: Model

    def predict(self, tile: Tile) -> np.ndarray:
        return tile.spread(self.factor) * self.score.predict(tile).astype(np.float32) / self.divisor.predict(tile)


@dataclass(frozen=True)
class _Divisor:
    scores: Sequence[Model]
    factors: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return _summed(evaluate(tuple(self.scores), tile), self.factors, tile)


def rake(study: Study, scores: Sequence[Model], goal: np.ndarray) -> tuple[list[Share], np.ndarray]:
    """The shares, and their exact means by zone. The study is weighted by the total, and the scores are positive.

    `goal` is parts × zones: each part's share of its zone. The parts for which it is NaN keep a common factor.
    """
    weight = np.where(study.zones.weight > 0, study.zones.weight, np.nan)
    is_free, holds = np.isnan(goal), goal != 0
    rest = np.maximum(1 - np.nansum(goal, axis=0), 1e-12)
    logs, mixing = np.zeros(goal.shape), _Mixing()
    for _ in range(MOST_PASSES):
        factors = np.exp(logs) * holds
        reached = study.totals(partial(_part_totals, tuple(scores), factors)).T / weight
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.where(is_free, rest / (reached * is_free).sum(axis=0), goal / reached)
            step = np.nan_to_num(np.log(needed), posinf=0, neginf=0)
        if np.abs(step).max() < TOLERANCE:
            break
        logs = mixing.next(logs, step)
    divisor = Kept(_Divisor(scores, factors), study.workspace.store, "parts-divisor")
    return [Share(score, factor, divisor) for score, factor in zip(scores, factors)], reached * np.exp(step)


class _Mixing:
    """Each zone on its own. One whose step has grown forgets its earlier ones, and so takes a plain step."""

    def __init__(self) -> None:
        self.last: tuple[np.ndarray, np.ndarray] | None = None
        self.changes: list[np.ndarray] = []  # each: (of the plain result, of the step) × parts × zones

    def next(self, logs: np.ndarray, step: np.ndarray) -> np.ndarray:
        plain, last = logs + step, self.last
        self.last = plain, step
        if last is None:
            return plain
        shrinks = (step**2).sum(axis=0) < (last[1] ** 2).sum(axis=0)
        self.changes = [change * shrinks for change in (*self.changes, np.subtract(self.last, last))][-MIXED_STEPS:]
        results, steps = np.swapaxes(self.changes, 0, 1)
        gram = np.einsum("ipz,jpz->zij", steps, steps)
        gram += np.eye(len(steps)) * (1e-6 * gram + TOLERANCE**2)
        weights = np.linalg.solve(gram, np.einsum("ipz,pz->zi", steps, step)[..., None])[..., 0]
        leap = np.einsum("ipz,zi->pz", results, weights)
        return plain - leap / np.maximum(np.abs(leap).max(axis=0) / LARGEST_LEAP, 1)


def _summed(scores: np.ndarray, factors: np.ndarray, tile: Tile) -> np.ndarray:
    return sum((tile.spread(factor) * score for score, factor in zip(scores, factors)), np.zeros(len(tile)))


def _part_totals(models: tuple[Model, ...], factors: np.ndarray, tile: Tile) -> np.ndarray:
    scores = evaluate(models, tile)
    amount = tile.weight / _summed(scores, factors, tile)
    return np.column_stack([tile.total(amount * score) for score in scores]) * factors.T[tile.zones]
