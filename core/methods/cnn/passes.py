"""What the training asks of the tiles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...models.fit import Model
from ...study.problem import Problem
from ...study.tile import Tile


@dataclass(frozen=True)
class Trust:
    """The weight of each piece in the loss: none for zones of unknown value."""

    by_zone: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return tile.weight * tile.spread(self.by_zone)


def deviation(problem: Problem, model: Model) -> float:
    """The standard deviation of a map's pieces, by which the paper picks an iteration."""
    count, total, squares = problem.study.totals(partial(_moments, model, problem.is_mean)).sum(axis=0)
    return float(np.sqrt(max(squares / count - (total / count) ** 2, 0)))


def _moments(model: Model, is_mean: bool, tile: Tile) -> np.ndarray:
    values = model.predict(tile) * (1 if is_mean else tile.weight)
    return np.column_stack([tile.lengths, tile.total(values), tile.total(values**2)])
