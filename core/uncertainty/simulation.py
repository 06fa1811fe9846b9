"""Maps that might be the truth: the map with random errors of the scatter's size, balanced to the zones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..balancing.balance import balance, balance_all
from ..models.fit import Model
from ..numerics.runs import hashed_uniform
from ..study.problem import Problem
from ..study.tile import Tile
from .scatter import Scatter

EXTRA = 0.5  # octaves: so much of the widest field is the same all over a zone, and balancing takes it out again
MOST_LOG_VARIANCE = 3.0  # beyond it a few cells of a draw would take a whole zone's count


@dataclass(frozen=True)
class _Noisy:
    """The scatter's law of scale is made of one field for each octave, from single cells to the size of the zone."""

    model: Model
    scatter: Scatter
    multiplies: bool
    octaves: int
    seed: int

    def predict(self, tile: Tile) -> np.ndarray:
        scatter, rate = self.scatter, self.model.predict(tile)
        moments, zone = scatter.moments(tile, rate), np.repeat(tile.zones, tile.lengths)
        (amount, weight), (field, own) = moments.T[:2], scatter.scale**2 * scatter.sharing(zone, moments)
        used = np.log(np.maximum(scatter.totals[zone, 1] / weight, 2)) / math.log(4)  # octaves within the zone
        error, shrinks = np.zeros(len(tile)), 4.0 ** -max(scatter.decay, 1e-6)  # a variance, from octave to octave
        for octave in range(self.octaves):
            above, beyond = (shrinks ** np.minimum(end, used + EXTRA) for end in (octave, octave + 1))
            variance = field * (above - beyond) / (1 - shrinks**used) + (own if octave == 0 else 0)
            error += np.sqrt(variance) * _field(tile, 2**octave, self.seed * 64 + octave)
        if not self.multiplies:
            return rate + error / weight
        sd = np.sqrt(np.maximum(field + own, 1e-300))
        log_variance = np.minimum(
            np.log1p(np.minimum(sd / np.maximum(np.abs(amount), 1e-150), 1e9) ** 2), MOST_LOG_VARIANCE
        )
        return rate * np.exp(np.sqrt(log_variance) * error / sd - log_variance / 2)


def _field(tile: Tile, step: int, seed: int) -> np.ndarray:
    """Standard normal values that are alike over about `step` cells, and that depend only on the cell's position."""
    if step == 1:
        return ndtri(hashed_uniform(tile.identity, seed))
    shift = hashed_uniform(np.arange(2), seed + 1) * step  # or the nodes would show in the mean of many draws
    (row, down), (column, across) = (np.divmod((at + by) / (step / 1.5), 1) for at, by in zip(tile.position, shift))
    row, column = row.astype(np.int64), column.astype(np.int64)
    rows, columns = np.arange(row.min(), row.max() + 2), np.arange(column.min(), column.max() + 2)
    nodes = ndtri(hashed_uniform((rows[:, None] << 32) + columns, seed))
    row, column = row - rows[0], column - columns[0]
    value = sum(
        nodes[row + i, column + j] * (down if i else 1 - down) * (across if j else 1 - across)
        for i in (0, 1)
        for j in (0, 1)
    )
    return value / np.sqrt((down**2 + (1 - down) ** 2) * (across**2 + (1 - across) ** 2))


def simulate(problem: Problem, model: Model, scatter: Scatter, count: int, seed: int) -> tuple[Model, ...]:
    """Each adds up to the zones' values; where those have errors or are unknown, to a value drawn for the zone."""
    octaves = max(math.ceil(math.log(problem.study.zones.pieces.max(), 4) + EXTRA), 1)
    draws = [_Noisy(model, scatter, problem.multiplies, octaves, seed * 4099 + number) for number in range(count)]
    amount, weight = scatter.totals.T[:2]
    rate = np.where(scatter.is_fixed, problem.rate, amount / np.where(weight > 0, weight, np.nan))
    if not scatter.level.any():
        return tuple(balance_all(replace(problem, rate=rate), draws))
    normal = np.random.default_rng([seed, 2]).normal(size=(count, len(rate)))
    if problem.multiplies:
        log_variance = np.log1p(scatter.level / np.maximum(rate**2, 1e-200).clip(1e-6 * scatter.level))
        rates = rate * np.exp(np.sqrt(log_variance) * normal - log_variance / 2)
    else:
        rates = rate + np.sqrt(scatter.level) * normal
    floor = (-np.inf if problem.is_signed else 0) if problem.lower is None else problem.lower
    rates = rates.clip(floor, problem.upper)
    return tuple(balance(replace(problem, rate=each), draw) for each, draw in zip(rates, draws))
