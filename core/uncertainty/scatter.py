"""How the truth scatters about a map, as a variance for any set of pieces of one zone.

A set's error has two independent parts: how the zone's amount is shared out, and how much the zone holds in all. The
first is the same for a set and for the rest of its zone, and nothing for a whole zone.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models.fit import Model, Noise
from ..study.problem import Problem
from ..study.tile import Tile

WHOLE = 1 - 1e-6  # a larger share is all of a zone, but for rounding
# How large a set's errors are: from its zone, its moments, and the set that it is a part of, if not a single piece.
Amplitude = Callable[[np.ndarray, np.ndarray, np.ndarray | None], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """The arrays have a row for each zone. Moments are sums over pieces; the first two are amount and weight."""

    totals: np.ndarray  # × moments
    level: np.ndarray  # the variance of the zone's rate
    is_fixed: np.ndarray  # whether its sum is known
    decay: float = 1.0  # the power with which the variance of a mean falls with its area
    scale: float = 1.0  # of the errors in sharing out, as finer values have shown it

    def moments(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """Pieces × moments."""
        return np.array([tile.weight * rate, tile.weight]).T

    def sharing(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        """Rows, before `scale`: the variance from a field, and that from independent cells. Here there is none."""
        return np.zeros((2, len(zone)))

    def variances(
        self, zone: np.ndarray, moments: np.ndarray, is_mean: bool, owner: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows: the variance of each set's amount from sharing out, and from the level of its zone."""
        totals, weight = self.totals[zone], moments[:, 1]
        if not is_mean:  # a count's error is a factor on the zone's amounts
            weight = np.divide(moments[:, 0] * totals[:, 1], totals[:, 0], out=weight.copy(), where=totals[:, 0] != 0)
        return np.array([self.scale**2 * self.sharing(zone, moments, owner).sum(axis=0), weight**2 * self.level[zone]])

    def around(self, problem: Problem, model: Model) -> Scatter:
        """With the totals of this map."""
        return replace(self, totals=np.nan_to_num(problem.study.totals(partial(_zone_moments, self, model))))


@dataclass(frozen=True, kw_only=True)
class Independent(Scatter):
    """A statistical model's own noise. Given their sum, cells take up its error in proportion to their variance."""

    noise: Noise

    @classmethod
    def of(cls, problem: Problem, model: Model, noise: Noise | None, preserve: bool) -> Scatter:
        is_fixed = preserve & ~np.isnan(problem.rate)
        level = np.where(is_fixed, 0.0 if problem.variance is None else np.nan_to_num(problem.variance), 0)
        return cls(totals=level, level=level, is_fixed=is_fixed, noise=noise or Noise(0.0)).around(problem, model)

    def moments(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return np.column_stack([super().moments(tile, rate), tile.weight**2 * self.noise.of(rate, tile.weight)])

    def sharing(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        own = moments[:, 2]
        return np.array([np.zeros(len(own)), own * (1 - self.is_fixed[zone] * share(own, self.totals[zone, 2]))])


@dataclass(frozen=True, kw_only=True)
class Rough(Scatter):
    """Ground that varies at all scales. A set with the share q of its zone's weight and p of its amount A has

        field × (u × u' / (u + u'))² × dispersion(q) + chance × A p (1 − p)

    where u is its amplitude and u' that of the rest of the zone. The second term is that of counting whole things.
    """

    amplitude: Amplitude  # gives u u' / (u + u')
    field: np.ndarray
    chance: float = 0.0
    of_targets: tuple[np.ndarray, float] | None = None  # their `field` and `decay`, if those differ from the cells'

    def sharing(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        amount, weight = self.totals[zone].T
        held, spanned = share(moments[:, 0], amount), share(moments[:, 1], weight)
        field, decay = self.of_targets if self.of_targets and owner is not None else (self.field, self.decay)
        field = field[zone] * self.amplitude(zone, moments, owner) ** 2 * dispersion(spanned, decay)
        return np.array([field, self.chance * amount * held * (1 - held)])


def share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    ratio = np.divide(part, whole, out=np.zeros(len(part)), where=whole != 0)
    return np.where(ratio > WHOLE, 1, np.maximum(ratio, 0))


def in_series(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Nearly the smaller of the two: what a set can gain, the rest of its zone must lose."""
    return first * second / np.maximum(first + second, 1e-300)


def dispersion(spanned: np.ndarray, decay: float) -> np.ndarray:
    """The variance of the difference between the mean of a set that spans this share of a zone and that of the rest.

    A mean over the share q varies about the zone's by (q^−decay − 1) / decay. Without decay that is −log q, the law of
    de Wijs (1951), and with 1 it is that of independent cells.
    """
    is_part = (spanned > 0) & (spanned < 1)
    spanned = np.where(is_part, spanned, 0.5)
    own, rest = (np.expm1(-decay * log) / decay if decay else -log for log in (np.log(spanned), np.log1p(-spanned)))
    return is_part * (own / (1 - spanned) + rest / spanned)


def _zone_moments(scatter: Scatter, model: Model, tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(column) for column in scatter.moments(tile, model.predict(tile)).T])
