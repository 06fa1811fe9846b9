"""How the truth scatters about a map, as a variance for any set of pieces of one zone.

Each piece has an amplitude u. Before anything is known of the zone, the error of the sum over a set has the variance

    V = field × (Σu)² × n^−decay + own × Σu² + chance × Σ amount,      n = (Σu)² / Σu²

from a field that is rough at all scales, each cell's own noise, and the chance in counting whole things. Balancing
takes a share p of the whole zone's error out of the set, which leaves

    (1 − p) V(set) + p V(rest) − p (1 − p) V(zone)

That is the same for a set and for the rest of its zone, and nothing for a whole zone. An error of the zone's level
comes on top.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from ..models.fit import Model, Noise
from ..study.problem import Problem
from ..study.tile import Tile

MOMENTS = 4  # of a set: the sums of amount, weight, u and u²
WHOLE = 1 - 1e-6  # a larger share is all of a zone, but for rounding


class Amplitude(Protocol):
    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """u of each piece, in the units of its amount."""


@dataclass(frozen=True)
class OfNoise:
    """A statistical model's own scatter."""

    noise: Noise

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return tile.weight * np.sqrt(self.noise.of(rate, tile.weight))


@dataclass(frozen=True)
class Scatter:
    """The arrays have a row for each zone."""

    amplitude: Amplitude
    totals: np.ndarray  # × moments
    field: np.ndarray
    own: np.ndarray
    level: np.ndarray  # the variance of the zone's rate
    is_fixed: np.ndarray  # whether its sum is known
    decay: float = 1.0
    chance: float = 0.0
    sharer: int = 1  # the moment by which a zone's correction is shared out

    @classmethod
    def of(cls, problem: Problem, model: Model, amplitude: Amplitude, preserve: bool) -> Scatter:
        """With no variance yet, but for the known errors of the values that balancing passes on."""
        totals = np.nan_to_num(problem.study.totals(partial(_zone_moments, amplitude, model)))
        is_fixed, nothing = preserve & ~np.isnan(problem.rate), np.zeros(len(totals))
        level = nothing if problem.variance is None else np.where(is_fixed, np.nan_to_num(problem.variance), 0)
        return cls(amplitude, totals, nothing, nothing, level, is_fixed, sharer=0 if problem.multiplies else 1)

    @classmethod
    def of_noise(cls, problem: Problem, model: Model, noise: Noise | None, preserve: bool) -> Scatter:
        """Independent cells. Given their sum, each takes up its error in proportion to its variance."""
        scatter = cls.of(problem, model, OfNoise(noise or Noise(0.0)), preserve)
        return replace(scatter, own=scatter.own + 1, sharer=3)

    def moments(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """Pieces × moments. Those of a set are the sums over its pieces."""
        return _moments(self.amplitude, tile, rate)

    def variance(self, zone: np.ndarray, moments: np.ndarray, is_mean: bool) -> np.ndarray:
        """Of the amount in each of some sets, from the zone that it lies in and its moments."""
        totals = self.totals[zone]
        share = np.where(self.is_fixed[zone], _share(moments, totals, self.sharer), 0)
        whole = self._of_zones[zone]
        variance = (1 - share) * (self.free(zone, moments) - share * whole) + share * self.free(zone, totals - moments)
        variance = np.where(share < 1, np.maximum(variance, 0), 0)
        of_level = moments[:, 1] if is_mean else totals[:, 1] * _share(moments, totals, 0, 1)
        return variance + of_level**2 * self.level[zone]

    @cached_property
    def _of_zones(self) -> np.ndarray:
        return self.free(np.arange(len(self.totals)), self.totals)

    def free(self, zone: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """V."""
        amount, _, size, squares = np.maximum(moments, 0).T
        variance = self.own[zone] * squares + self.chance * amount
        if self.field.any():
            cells = np.maximum(size**2 / np.maximum(squares, 1e-300), 1)
            variance += self.field[zone] * size**2 * cells**-self.decay
        return variance


def _share(moments: np.ndarray, totals: np.ndarray, moment: int, otherwise: int | None = None) -> np.ndarray:
    fallback = np.zeros(len(totals)) if otherwise is None else _share(moments, totals, otherwise)
    share = np.divide(moments[:, moment], totals[:, moment], out=fallback, where=totals[:, moment] != 0)
    return np.where(share > WHOLE, 1, np.maximum(share, 0))


def _moments(amplitude: Amplitude, tile: Tile, rate: np.ndarray) -> np.ndarray:
    size = amplitude(tile, rate)
    return np.array([tile.weight * rate, tile.weight, size, size**2]).T


def _zone_moments(amplitude: Amplitude, model: Model, tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(column) for column in _moments(amplitude, tile, model.predict(tile)).T])
