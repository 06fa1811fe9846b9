"""The limits of a part, which hold the error of the total and that of the share.

    variance of a part's amount = share² × that of the total + that of the share, as an amount

The share's error is calibrated like that of any map without a posterior: from how far its model misses the differences
between neighbouring zones, carried down to smaller sets by a power law.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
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
from ..uncertainty.scatter import Independent, Rough, Scatter, in_series, share
from .total import LEAST_WEIGHT

# A share p errs in proportion to (p (1 − p))^POWER. With a misfit τ on that scale, the parts of a zone differ with the
# variance FIELD × τ². Chosen from a grid of 189 for the interval score of the parts on five real cases: of the two
# best, which tie, the wider. Chosen without a case's region, they left its score within 6% of the best for it.
POWER, FIELD, DECAY, LOCAL = 0.8, 0.4, 0.4, 0.5


@dataclass(frozen=True)
class _Deviation:
    """The standard deviation of the total's rate."""

    uncertainty: Uncertainty

    def predict(self, tile: Tile) -> np.ndarray:
        return self.uncertainty.of_pieces(tile, self.uncertainty.model.predict(tile))[0]


def _share_moments(total: Model, share: Model, tile: Tile) -> np.ndarray:
    """As its amount, the variance of drawing each of the total's members into the part or not. As its weight, the
    total. Last, the part itself."""
    weight, part = np.fmax(tile.weight * total.predict(tile), LEAST_WEIGHT), share.predict(tile)
    return np.column_stack([weight * np.maximum(part * (1 - part), 0), weight, weight * part])


def _zone_moments(total: Model, share: Model, tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(column) for column in _share_moments(total, share, tile).T[:2]])


@dataclass(frozen=True)
class _OfShare:
    totals: np.ndarray

    def __call__(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None) -> np.ndarray:
        own, rest = (np.maximum(each, 0) ** [POWER, 1 - POWER] for each in (moments, self.totals[zone] - moments))
        return in_series(own.prod(axis=1), rest.prod(axis=1))


@dataclass(frozen=True, kw_only=True)
class _Both(Scatter):
    """Its moments are those of the total, then those of the share."""

    total: Model
    share: Model
    of_total: Scatter
    of_share: Scatter

    def moments(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        first = self.of_total.moments(tile, self.total.predict(tile))
        return np.column_stack([first, _share_moments(self.total, self.share, tile)])

    def variances(
        self, zone: np.ndarray, moments: np.ndarray, is_mean: bool, owner: np.ndarray | None = None
    ) -> np.ndarray:
        first, second, typical = moments[:, :-3], moments[:, -3:-1], share(moments[:, -1], moments[:, -2])
        of_total = self.of_total.variances(zone, first, False, owner)
        return typical**2 * of_total + self.of_share.variances(zone, second, True)


@dataclass(frozen=True)
class _OfPieces:
    """Whatever the method knows of a cell's total is in its standard deviation."""

    is_posterior: ClassVar[bool] = False
    deviation: Model
    scatter: _Both

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        both, zone = self.scatter, np.repeat(tile.zones, tile.lengths)
        moments = _share_moments(both.total, both.share, tile)[:, :2]
        variance = both.of_share.variances(zone, moments, True).sum(axis=0) / tile.weight**2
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
    chance: float  # how surely the parts count whole things

    @classmethod
    def of(
        cls, job: Disaggregation, problem: Problem, surface: Surface, weighted: Study, total: Model, chance: float
    ) -> PartErrors | None:
        """From the total's problem and surface. None if nothing tells its error."""
        known = surface.uncertainty
        if not known and job.weights and problem.usable.sum() >= LEAST_ZONES and problem.is_flat:
            # The weights match every zone's total, so they are its true map as far as anything shows.
            known = Uncertainty(surface.model, False, job.level, Independent.of(problem, total, None, job.preserve))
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
            totals=first.totals * mean[:, None],
            level=first.level * mean**2 + second.level,
            is_fixed=first.is_fixed & second.is_fixed,
            total=self.total,
            share=share,
            of_total=first,
            of_share=second,
        )
        draws: list[Model] = [Product(draw, share) for draw in self.of_total.draws if self.job.has_targets]
        balanced = tuple(balance_all(problem, draws, self.job.preserve)) if draws else ()
        return Uncertainty(model, False, self.job.level, both, balanced, _OfPieces(self.deviation, both), AS_GAMMA)

    def _of_share(self, problem: Problem, share: Model, given: np.ndarray, modelled: np.ndarray) -> Scatter:
        totals = np.nan_to_num(problem.study.totals(partial(_zone_moments, self.total, share)))
        (variance, local, remote), is_fixed = self._misfit(given, modelled), ~np.isnan(problem.rate)
        mixed = totals[:, 0] / np.maximum(totals[:, 1], LEAST_WEIGHT)
        return Rough(
            totals=totals,
            level=np.where(is_fixed, 0, mixed ** (2 * POWER) * variance * remote),
            is_fixed=is_fixed,
            decay=DECAY,
            amplitude=_OfShare(totals),
            field=FIELD * variance * (1 - LOCAL + LOCAL * local),
            chance=self.chance,
        )

    def _misfit(self, given: np.ndarray, modelled: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """τ² beyond what chance explains; and for each zone the misfit around it and its remoteness, as in `Misfit`."""
        count, ones = np.maximum(self.weighted.zones.weight, 1), np.ones(len(given))
        by_chance = self.chance * np.maximum(given * (1 - given), 1 / count) ** (1 - 2 * POWER) / count
        problem = Problem(self.weighted, _stabilised(given), by_chance, True)
        if not problem.has_contrasts:
            return (problem.spread**2 if problem.usable.sum() > 1 else 0.0), ones, ones
        misfit = Misfit.of(problem, _stabilised(modelled), Fit(Flat()), self.job.seed)
        return misfit.variance, misfit.local, misfit.remote


def _stabilised(share: np.ndarray) -> np.ndarray:
    """The scale on which all shares err alike: the integral of (p (1 − p))^−POWER."""
    return betainc(1 - POWER, 1 - POWER, share.clip(0, 1)) * beta(1 - POWER, 1 - POWER)
