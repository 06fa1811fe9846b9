"""The scatter of a map about the truth, from its misfit to the zones.

That misfit is carried down to cells by a power law, which is an extrapolation: zones cannot show variation that no
covariate sees. The constants were chosen for the interval score and the coverage on the real cases; docs/accuracy.md
has each case's score when it is left out of the choice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models.fit import Model
from ..study.problem import Problem
from ..study.tile import Tile
from .misfit import Misfit
from .scatter import Scatter

# Counts. With a relative misfit τ, a whole zone's field has the variance COUNT_FIELD × τ^COUNT_POWER, and a cell's own
# noise COUNT_OWN × τ: a nearly perfect covariate misses cells by more than it misses zones.
COUNT_FIELD, COUNT_POWER, COUNT_OWN, COUNT_DECAY, COUNT_LOCAL = 0.55, 1.5, 0.1, 0.59, 0.25
WITH_SIZE = 0.7  # relative errors are smaller in a zone that holds more: their variance falls with this power
WITH_EVENNESS = 1.1  # and smaller where the map has found where the count is concentrated
FEW_ZONES = 8  # with so many zones, τ is so unsure that the field's variance is doubled
EMPTY = 0.4  # of its zone's rate, added to a cell's before its error is scaled: what is mapped as empty may not be
LEAST_RATE = 0.02  # of the typical one, so that an empty zone's known error has a relative size; set by hand
# About as far as the real cases go; the laws above are not carried further.
SIZES, LEAST_EVENNESS, LEAST_TYPICAL = (0.1, 10.0), 0.18, 0.25
# Means. A whole zone's field has the variance MEAN_FIELD × τ², and a cell's own noise is a share of the map's detail.
MEAN_FIELD, MEAN_OWN, MEAN_DECAY = 1.7, 0.38, 0.14
# The shares of the variance that follow the misfit nearby, the detail of the zone and of the cell, and the height.
MEAN_LOCAL, MEAN_VARIED, MEAN_DETAIL, MEAN_HEIGHT = 0.17, 0.16, 0.06, 0.58


@dataclass(frozen=True)
class _OfCount:
    zone_rate: np.ndarray

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return tile.weight * (np.abs(rate) + EMPTY * tile.spread(self.zone_rate))


@dataclass(frozen=True)
class _OfMean:
    """Larger where the map departs more from its zone's value, and where it is higher above its floor."""

    zone_rate: np.ndarray
    base: np.ndarray
    per_detail: float
    per_height: float
    floor: float

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        detail, height = np.nan_to_num(rate - tile.spread(self.zone_rate)), np.fmax(rate - self.floor, 0)
        return tile.weight * np.sqrt(tile.spread(self.base) + self.per_detail * detail**2 + self.per_height * height)


def calibrated(problem: Problem, model: Model, misfit: Misfit, preserve: bool) -> Scatter:
    """`model` is the final one."""
    return (_of_counts if problem.multiplies else _of_means)(problem, model, misfit, preserve)


def _of_counts(problem: Problem, model: Model, misfit: Misfit, preserve: bool) -> Scatter:
    zone_rate = np.abs(np.where(np.isnan(problem.rate), problem.mean, problem.rate))
    scatter = Scatter.of(problem, model, _OfCount(zone_rate), preserve)
    rows, amount, weight, size, squares = misfit.contrasts.rows, *scatter.totals.T
    given = problem.source.values[problem.field][problem.usable] if problem.source else np.full(1, 0.5)
    chance = float((given % 1 == 0).all())
    explained = chance / np.maximum(amount[rows], 1)  # by counting, or by the zones' known errors
    if problem.variance is not None:
        explained = explained + problem.variance[rows] / (zone_rate[rows] + LEAST_RATE * problem.scale) ** 2
    typical = max(misfit.typical / (misfit.variance or 1), LEAST_TYPICAL)  # a few odd zones must not widen all
    tau = np.sqrt(_beyond(misfit.variance, explained.mean()) * typical)
    unit, cells = (amount / np.maximum(size, 1e-300)) ** 2, np.maximum(size**2 / np.maximum(squares, 1e-300), 1)
    field = COUNT_FIELD * tau**COUNT_POWER * cells**COUNT_DECAY * (1 - COUNT_LOCAL + COUNT_LOCAL * misfit.local)
    field *= (1 + FEW_ZONES / len(rows)) * _by_size_and_evenness(problem, amount, cells)
    scatter = replace(scatter, field=unit * field, own=unit * COUNT_OWN * tau, decay=COUNT_DECAY, chance=chance)
    rate = amount / np.maximum(weight, 1e-300)
    return _with_levels(scatter, problem, rate, rate**2 * np.expm1(np.minimum(misfit.variance * misfit.remote, 2)))


def _by_size_and_evenness(problem: Problem, amount: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A factor for each zone. `cells` is the number of equal cells that its count is as good as spread over."""
    holding = problem.usable & (amount > 0)
    if not holding.any():
        return np.ones(len(amount))
    size = np.clip(amount / np.median(amount[holding]), *SIZES)
    shares = cells[holding] / np.maximum(problem.study.zones.cells[holding], 1)
    evenness = np.exp(np.average(np.log(shares), weights=amount[holding]))
    return size**-WITH_SIZE * np.clip(evenness, LEAST_EVENNESS, 1) ** WITH_EVENNESS


def _of_means(problem: Problem, model: Model, misfit: Misfit, preserve: bool) -> Scatter:
    zones = problem.study.zones
    sums = np.nan_to_num(problem.study.totals(partial(_spread_sums, model, problem.mean)))
    offset, squares = sums.T / np.maximum(zones.weight, 1e-300)
    rate, varied = problem.mean + offset, np.maximum(squares - offset**2, 0)
    detail = float(np.average(varied[problem.usable], weights=zones.weight[problem.usable]))
    variance = misfit.variance * problem.spread**2
    if problem.variance is not None:
        variance = _beyond(variance, float(np.mean(problem.variance[misfit.contrasts.rows])))
    base, per_detail, per_height, floor = MEAN_LOCAL * (misfit.local - 1) + 1, 0.0, 0.0, problem.lower or 0.0
    if detail > 1e-9 * problem.spread**2:
        base, per_detail = base + MEAN_VARIED * (varied / detail - 1) - MEAN_DETAIL, MEAN_DETAIL / detail
    if not problem.is_signed and problem.mean > floor:
        base = (base - MEAN_HEIGHT) * (problem.rate != floor)  # a dry zone is dry everywhere
        per_height = MEAN_HEIGHT / (problem.mean - floor)
    scatter = Scatter.of(problem, model, _OfMean(rate, base, per_detail, per_height, floor), preserve)
    decay = misfit.decay(MEAN_DECAY)
    field, own = MEAN_FIELD * variance * zones.cells**decay, np.full(len(rate), MEAN_OWN**2 * detail)
    return _with_levels(replace(scatter, field=field, own=own, decay=decay), problem, rate, variance * misfit.remote)


def _beyond(variance: float, explained: float) -> float:
    """Never quite nothing, since both figures are estimates."""
    return max(variance - 0.9 * explained, 0.02 * variance)


def _with_levels(scatter: Scatter, problem: Problem, rate: np.ndarray, unknown: np.ndarray) -> Scatter:
    """A zone of unknown value may be off as a whole, and so is one that is not balanced."""
    level = np.where(np.isnan(problem.rate), unknown, np.where(scatter.is_fixed, 0, (rate - problem.rate) ** 2))
    return replace(scatter, level=scatter.level + level)


def _spread_sums(model: Model, centre: float, tile: Tile) -> np.ndarray:
    offset = model.predict(tile) - centre
    return np.column_stack([tile.total(tile.weight * offset), tile.total(tile.weight * offset**2)])
