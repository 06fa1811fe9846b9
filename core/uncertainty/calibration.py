"""The scatter of a map about the truth, from its misfit to the zones.

That misfit is carried down to cells by a law of scale, which is an extrapolation: zones cannot show variation that no
covariate sees. The coefficients are in `constants`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import constants
from ..balancing.balance import Balanced
from ..models.fit import Flat, Model
from ..study.problem import Problem
from ..study.tile import Tile
from .misfit import Misfit
from .scatter import Rough, in_series, share

MOST_LOG_VARIANCE = 2.0  # of a zone of unknown count: its standard deviation is then 2.5 times its prediction


@dataclass(frozen=True)
class Calibration:
    """All that the calibration knows of a map. The arrays have a row for each zone."""

    misfit: Misfit
    totals: np.ndarray  # × (amount, weight)
    detail: np.ndarray  # the variance of the map within the zone
    usable: np.ndarray
    is_fixed: np.ndarray
    level: np.ndarray
    multiplies: bool
    floor: float | None  # of a mean that has one
    is_even: bool = False  # within each zone
    left: float = 1.0  # the share of the misfit that the targets' sizes leave

    @classmethod
    def of(cls, problem: Problem, model: Balanced, misfit: Misfit, preserve: bool, left: float = 1.0) -> Calibration:
        """`model` is the final one."""
        weight = problem.study.zones.weight
        sums = np.nan_to_num(problem.study.totals(partial(_spread_sums, model, problem.mean)))
        offset, squares = sums[:, 1:].T / np.maximum(weight, 1e-300)
        is_fixed, floor = preserve & ~np.isnan(problem.rate), problem.lower or 0.0
        return cls(
            misfit,
            np.column_stack([sums[:, 0], weight]),
            np.maximum(squares - offset**2, 0),
            problem.usable,
            is_fixed,
            _levels(problem, problem.mean + offset, misfit, is_fixed),
            problem.multiplies,
            None if problem.is_signed or problem.mean <= floor else floor,
            isinstance(model.model, Flat),
            left,
        )

    def scatter(self) -> Rough:
        misfit, (amount, weight) = self.misfit, self.totals.T
        rough = partial(Rough, totals=self.totals, level=self.level, is_fixed=self.is_fixed)
        variance = misfit.variance * (1 + constants.LOCAL * (misfit.local - 1))
        if self.multiplies:
            size = np.maximum(amount, 0) / np.median(amount[self.usable & (amount > 0)]) + constants.PADDING
            field = misfit.doubt * constants.COUNT_FIELD * variance * size**-constants.WITH_SIZE
            # As far as targets were drawn around the count, they differ by how well, whatever their size and ground.
            drawn = (constants.DRAWN_VARIANCE / max(misfit.variance, 1e-300)) ** (1 - self.left)
            return rough(
                amplitude=_OfCount(self.totals, constants.SPILL, constants.SIZE_POWER),
                field=field,
                decay=constants.COUNT_DECAY,
                chance=misfit.chance,
                of_targets=(field * drawn, constants.COUNT_DECAY * self.left),
            )
        detail = np.average(self.detail[self.usable], weights=weight[self.usable])
        missed = constants.EVEN_MEAN if self.is_even else np.exp(-constants.WITH_SMOOTHNESS * misfit.smoothness)
        field = constants.MEAN_FIELD * variance * missed
        field += constants.MEAN_DETAIL * (detail + constants.LOCAL * (self.detail - detail))
        if self.floor is not None:
            field /= max(amount[self.usable].sum() / weight[self.usable].sum() - self.floor, 1e-300)
        return rough(amplitude=_OfMean(self.totals, constants.SPILL, self.floor), field=misfit.doubt * field, decay=0.0)


@dataclass(frozen=True)
class _OfCount:
    """A count errs in proportion to its amount. Some of that spills over, as what is mapped as empty may not be."""

    totals: np.ndarray
    spill: float
    size_power: float

    def __call__(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None) -> np.ndarray:
        (amount, weight), room = self.totals[zone].T, moments[:, 1]
        if owner is not None:  # wards and tracts are drawn around people, so the small ones of a zone may hold much
            sized = room * np.maximum(np.bincount(owner, room)[owner], 1e-100) ** (self.size_power - 1)
            room = share(sized, np.bincount(zone, sized)[zone]) * np.bincount(zone, room)[zone]
        held = (1 - self.spill) * share(moments[:, 0], amount) + self.spill * share(room, weight)
        return amount * held * (1 - held)


@dataclass(frozen=True)
class _OfMean:
    """A mean's variance grows with its height above its floor, so that a dry zone is dry everywhere."""

    totals: np.ndarray
    spill: float
    floor: float | None

    def __call__(self, zone: np.ndarray, moments: np.ndarray, owner: np.ndarray | None) -> np.ndarray:
        amount, weight = self.totals[zone].T
        spanned = share(moments[:, 1], weight)
        if self.floor is None:
            return weight * spanned * (1 - spanned)
        height = np.maximum(amount - self.floor * weight, 0)
        held = (1 - self.spill) * share(moments[:, 0] - self.floor * moments[:, 1], height) + self.spill * spanned
        return np.sqrt(weight * height) * in_series(np.sqrt(spanned * held), np.sqrt((1 - spanned) * (1 - held)))


def _levels(problem: Problem, rate: np.ndarray, misfit: Misfit, is_fixed: np.ndarray) -> np.ndarray:
    """The variance of each zone's `rate` on the map: a value may have a known error, be missed, or be unknown."""

    def of_rate(variance: np.ndarray | float) -> np.ndarray:
        return (
            rate**2 * np.expm1(np.minimum(variance, MOST_LOG_VARIANCE)) if problem.multiplies else variance + 0 * rate
        )

    known = np.zeros(len(rate)) if problem.variance is None else np.nan_to_num(problem.variance)
    if problem.image:
        known = known + problem.image.unsure(2 if problem.multiplies else 0 if problem.is_signed else 1)
    trust = 1 - share(known, known + of_rate(misfit.variance))  # in the value, beside what its neighbours tell
    missed = (trust * (rate - problem.rate)) ** 2 + trust * known
    unknown = of_rate((misfit.variance + misfit.explained) * misfit.remote)
    return np.where(np.isnan(problem.rate), unknown, np.where(is_fixed, known, missed))


def _spread_sums(model: Model, centre: float, tile: Tile) -> np.ndarray:
    rate = model.predict(tile)
    return np.column_stack([tile.total(tile.weight * each) for each in (rate, rate - centre, (rate - centre) ** 2)])
