"""The limits of a part, which hold the error of the total and that of the share.

    variance of a part's amount = share² × that of the total + that of the share, as an amount

The share's error is calibrated like that of any map without a posterior: from how far its model misses the differences
between neighbouring zones, carried down to smaller sets by a power law.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import beta, betainc

from ..balancing.balance import Balanced, balance_all
from ..job.shared import Disaggregation
from ..models.compound import Product
from ..models.fit import Fit, Flat, Model
from ..models.kept import Kept
from ..outputs.painter import Surface
from ..study.problem import LEAST_ZONES, Problem
from ..study.study import Study
from ..study.tile import Tile
from ..uncertainty.limits import AS_GAMMA, limits
from ..uncertainty.misfit import Misfit
from ..uncertainty.owner import Uncertainty
from ..uncertainty.scatter import MOMENTS, Scatter

# A share p errs in proportion to (p (1 − p))^POWER. With a misfit τ on that scale, a whole zone's field has the
# variance FIELD × τ². Chosen from a grid of 189 for the interval score of the parts on five real cases: of the two
# best, which tie, the wider. Chosen without a case's region, they left its score within 6% of the best for it.
POWER, FIELD, DECAY, LOCAL = 0.8, 1.0, 0.4, 0.5


@dataclass(frozen=True)
class _Deviation:
    """The standard deviation of the total's rate."""

    uncertainty: Uncertainty

    def predict(self, tile: Tile) -> np.ndarray:
        return self.uncertainty.of_pieces(tile, self.uncertainty.model.predict(tile))[0]


@dataclass(frozen=True)
class _Mixed:
    """``total × p (1 − p)``: the variance of drawing each of the total's members into the part or not."""

    total: Model
    share: Model

    def predict(self, tile: Tile) -> np.ndarray:
        share = self.share.predict(tile)
        return self.total.predict(tile) * np.maximum(share * (1 - share), 0)


@dataclass(frozen=True)
class _OfShare:
    total: Model

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return tile.weight * self.total.predict(tile) ** (1 - POWER) * rate**POWER


@dataclass(frozen=True, kw_only=True)
class _Both(Scatter):
    """Its moments are those of the total, those of the share, and one that gives a set's typical share."""

    total: Model
    share: Model
    of_total: Scatter
    of_share: Scatter

    def moments(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        first = self.of_total.moments(tile, self.total.predict(tile))
        second = self.of_share.moments(tile, _Mixed(self.total, self.share).predict(tile))
        return np.column_stack([first, second, self.share.predict(tile) * _size(first)])

    def variance(self, zone: np.ndarray, moments: np.ndarray, is_mean: bool) -> np.ndarray:
        first, second = moments[:, :MOMENTS], moments[:, MOMENTS:-1]
        share = moments[:, -1] / np.maximum(_size(first), 1e-300)
        return share**2 * self.of_total.variance(zone, first, False) + self.of_share.variance(zone, second, False)


def _size(moments: np.ndarray) -> np.ndarray:
    """The amount and the amplitude together, since either may be zero where the other is not."""
    return moments[:, 0] + moments[:, 2]


@dataclass(frozen=True)
class _OfPieces:
    """Whatever the method knows of a cell's total is in its standard deviation."""

    is_posterior: ClassVar[bool] = False
    deviation: Model
    scatter: _Both

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        both, zone = self.scatter, np.repeat(tile.zones, tile.lengths)
        moments = both.of_share.moments(tile, _Mixed(both.total, both.share).predict(tile))
        variance = both.of_share.variance(zone, moments, False) / tile.weight**2
        variance += (both.share.predict(tile) * self.deviation.predict(tile)) ** 2
        return limits(rate, variance, np.empty((len(tile), 0)), 0.0, level, AS_GAMMA)


@dataclass(frozen=True)
class PartErrors:
    """What the limits of all parts have in common."""

    job: Disaggregation
    weighted: Study  # by the total
    total: Model
    of_total: Uncertainty
    deviation: Model
    chance: float  # 1 if the parts count whole things, else 0

    @classmethod
    def of(
        cls, job: Disaggregation, problem: Problem, surface: Surface, weighted: Study, total: Model, chance: float
    ) -> PartErrors | None:
        """From the total's problem and surface. None if nothing tells its error."""
        known = surface.uncertainty
        if not known and job.weights and problem.usable.sum() >= LEAST_ZONES and problem.is_flat:
            # The weights match every zone's total, so they are its true map as far as anything shows.
            known = Uncertainty(surface.model, False, job.level, Scatter.of_noise(problem, total, None, job.preserve))
        if not known:
            return None
        deviation = Kept(_Deviation(known), weighted.workspace.store, "parts-deviation")
        return cls(job, weighted, total, known, deviation, chance)

    def of_part(
        self, problem: Problem, model: Balanced, share: Model, given: np.ndarray, modelled: np.ndarray, mean: np.ndarray
    ) -> Uncertainty:
        """By zone, the share as it is `given` (or NaN), as it is `modelled` before kriging, and its final `mean`."""
        first, second = self.of_total.scatter, self._of_share(problem, share, given, modelled)
        mean = np.nan_to_num(mean)
        both = _Both(
            second.amplitude,
            first.totals * mean[:, None],
            second.field,
            second.own,
            first.level * mean**2 + second.level,
            first.is_fixed & second.is_fixed,
            total=self.total,
            share=share,
            of_total=first,
            of_share=second,
        )
        draws: list[Model] = [Product(draw, share) for draw in self.of_total.draws if self.job.targets]
        balanced = tuple(balance_all(problem, draws, self.job.preserve)) if draws else ()
        return Uncertainty(model, False, self.job.level, both, balanced, _OfPieces(self.deviation, both), AS_GAMMA)

    def _of_share(self, problem: Problem, share: Model, given: np.ndarray, modelled: np.ndarray) -> Scatter:
        scatter = Scatter.of(problem, _Mixed(self.total, share), _OfShare(self.total), True)
        variance, local, remote = self._misfit(given, modelled)
        _, weight, size, squares = scatter.totals.T
        cells = np.maximum(size**2 / np.maximum(squares, 1e-300), 1)
        field = FIELD * variance * cells**DECAY * (1 - LOCAL + LOCAL * local)
        level = np.where(scatter.is_fixed, 0, (size / np.maximum(weight, 1e-300)) ** 2 * variance * remote)
        return replace(scatter, field=field, level=level, decay=DECAY, chance=self.chance)

    def _misfit(self, given: np.ndarray, modelled: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """τ² beyond what chance explains; and for each zone the misfit around it and its remoteness, as in `Misfit`."""
        problem, ones = Problem(self.weighted, _stabilised(given), None, True), np.ones(len(given))
        if not problem.has_contrasts:
            return (problem.spread**2 if problem.usable.sum() > 1 else 0.0), ones, ones
        misfit = Misfit.of(problem, _stabilised(modelled), Fit(Flat()), self.job.seed)
        count = np.maximum(self.weighted.zones.weight[problem.usable], 1)
        mixed = np.maximum((given * (1 - given))[problem.usable], 1 / count)
        variance, by_chance = misfit.variance * problem.spread**2, np.mean(mixed ** (1 - 2 * POWER) / count)
        return max(variance - self.chance * by_chance, 0.02 * variance), misfit.local, misfit.remote


def _stabilised(share: np.ndarray) -> np.ndarray:
    """The scale on which all shares err alike: the integral of (p (1 − p))^−POWER."""
    return betainc(1 - POWER, 1 - POWER, share.clip(0, 1)) * beta(1 - POWER, 1 - POWER)
