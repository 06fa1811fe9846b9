"""The scatter of a map whose method has no posterior, from how far it misses the differences between neighbours.

That misfit is the error at the scale of zones. It is carried down to cells by a power law, which is an extrapolation:
zones cannot show variation that no covariate sees. The constants were chosen for the interval score on the real cases;
docs/accuracy.md has each case's score when it is left out of the choice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from ..learning.lesson import can_learn, learn
from ..models.fit import Fit, Model
from ..numerics.neighbours import Spectrum
from ..numerics.normal import half_width
from ..study.contrasts import USUAL, Contrasts
from ..study.problem import Problem
from ..study.tile import Tile
from .scatter import Scatter

NEAR = 8  # zones whose misfit speaks for a place
# Counts. With a relative misfit τ, a whole zone's field has the variance COUNT_FIELD × τ^COUNT_POWER, and a cell's own
# noise COUNT_OWN × τ: a nearly perfect covariate misses cells by more than it misses zones.
COUNT_FIELD, COUNT_POWER, COUNT_OWN, COUNT_DECAY, COUNT_LOCAL = 0.62, 1.55, 0.17, 0.37, 0.25
ROBUST = 0.4  # the weight of the median zone in τ, against that of the mean square
FEW_ZONES = 12  # with so many zones, τ is so unsure that the field's variance is doubled
WITH_RATE = 1.5  # the power of the rate with which a cell's variance grows
EMPTY = 0.02  # of its zone's rate: a cell that is mapped as empty still may hold something
# Means. A whole zone's field has the variance MEAN_FIELD × τ², and a cell's own noise is a share of the map's detail.
MEAN_FIELD, MEAN_OWN, MEAN_DECAY, PER_SMOOTHNESS = 2.7, 0.35, 0.14, 0.27
MEAN_LOCAL, MEAN_VARIED, MEAN_DETAIL = 0.33, 0.28, 0.08  # shares of the variance that follow misfit, zone and cell
SMOOTHNESSES, SMOOTHNESS_SD = np.linspace(-0.9, 0.9, 10), 0.4


@dataclass(frozen=True)
class _Residual:
    contrasts: Contrasts
    values: np.ndarray
    freedom: float  # the parameters that were spent on it

    @cached_property
    def squares(self) -> np.ndarray:
        contrasts = self.contrasts.neighbours.whitening(USUAL).centred(self.values)
        return contrasts**2 * len(contrasts) / max(len(contrasts) - self.freedom, 1)

    @property
    def variance(self) -> float:
        return float(self.squares.mean())

    @property
    def typical(self) -> float:
        """The same for a normal distribution, but deaf to a few odd zones."""
        return float(np.median(self.squares)) / half_width(0.5) ** 2


@dataclass(frozen=True)
class Misfit:
    """On the scale of the contrasts."""

    variance: float  # τ²: half the mean squared difference between the errors of neighbours
    typical: float  # the same from the median
    local: np.ndarray  # around each zone, relative to that
    remote: np.ndarray  # for each zone: its distance in zones from the nearest with a value, at least 1
    contrasts: Contrasts  # of the zones behind `variance`
    residual: np.ndarray

    @classmethod
    def of(cls, problem: Problem, levels: np.ndarray, fit: Fit, seed: int) -> Misfit:
        """A flexible method fits its own zones too well. So it is taken to do no better than the regression on
        contrasts, whose optimism is known, or without covariates than no pattern at all."""
        contrasts = Contrasts(problem, np.flatnonzero(problem.usable))
        modelled, freedom = contrasts.scaled(levels[contrasts.rows]), 1.0
        own = reference = _Residual(contrasts, contrasts.observed, freedom)
        if np.isfinite(modelled).all():
            own = _Residual(contrasts, contrasts.observed - modelled, freedom)
        if can_learn(problem):
            lesson = learn(problem, seed, fit.finish.reach)
            residual = (lesson.contrasts.observed - lesson.levels) * fit.misfit_ratio
            reference = _Residual(lesson.contrasts, residual, lesson.freedom)
        worse = max(own, reference, key=lambda residual: residual.variance)
        squares = (worse if len(worse.values) == len(own.values) else own).squares  # the reference may know a part only
        neighbours = contrasts.neighbours
        centres = problem.study.zones.centre.round(3) * problem.study.grid.spacing() / neighbours.side
        distance, near = KDTree(centres[contrasts.rows] + neighbours.shake).query(centres, NEAR)
        local = squares[near].mean(axis=1) / (squares.mean() or 1)
        return cls(worse.variance, worse.typical, local, np.maximum(distance[:, 0], 1), worse.contrasts, worse.values)

    @property
    def smoothness(self) -> float:
        """Of the errors, as Matérn's ν: its posterior mean. Below zero they are rougher than any continuous field."""
        whitenings = (self.contrasts.neighbours.whitening(Spectrum(nu, 20, 0.005)) for nu in SMOOTHNESSES.tolist())
        likelihoods = [whitening.log_likelihood(self.residual) for whitening in whitenings]
        posterior = np.array(likelihoods) - (SMOOTHNESSES / SMOOTHNESS_SD) ** 2 / 2
        return float(np.average(SMOOTHNESSES, weights=np.exp(posterior - posterior.max())))


@dataclass(frozen=True)
class _OfCount:
    zone_rate: np.ndarray

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return tile.weight * (np.abs(rate) + EMPTY * tile.spread(self.zone_rate)) ** (WITH_RATE / 2)


@dataclass(frozen=True)
class _OfMean:
    """Larger where the map departs more from its zone's value."""

    zone_rate: np.ndarray
    base: np.ndarray
    per_detail: float

    def __call__(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        detail = np.nan_to_num(rate - tile.spread(self.zone_rate))
        return tile.weight * np.sqrt(tile.spread(self.base) + self.per_detail * detail**2)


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
        explained = explained + problem.variance[rows] / (zone_rate[rows] + EMPTY * problem.scale) ** 2
    tau = np.sqrt(_beyond(misfit.variance, explained.mean()) * (misfit.typical / (misfit.variance or 1)) ** ROBUST)
    unit, cells = (amount / np.maximum(size, 1e-300)) ** 2, np.maximum(size**2 / np.maximum(squares, 1e-300), 1)
    field = COUNT_FIELD * tau**COUNT_POWER * cells**COUNT_DECAY * (1 - COUNT_LOCAL + COUNT_LOCAL * misfit.local)
    field *= 1 + FEW_ZONES / len(rows)
    scatter = replace(scatter, field=unit * field, own=unit * COUNT_OWN * tau, decay=COUNT_DECAY, chance=chance)
    rate = amount / np.maximum(weight, 1e-300)
    return _with_levels(scatter, problem, rate, rate**2 * np.expm1(np.minimum(misfit.variance * misfit.remote, 2)))


def _of_means(problem: Problem, model: Model, misfit: Misfit, preserve: bool) -> Scatter:
    zones = problem.study.zones
    sums = np.nan_to_num(problem.study.totals(partial(_spread_sums, model, problem.mean)))
    offset, squares = sums.T / np.maximum(zones.weight, 1e-300)
    rate, varied = problem.mean + offset, np.maximum(squares - offset**2, 0)
    detail = float(np.average(varied[problem.usable], weights=zones.weight[problem.usable]))
    variance = misfit.variance * problem.spread**2
    if problem.variance is not None:
        variance = _beyond(variance, float(np.mean(problem.variance[misfit.contrasts.rows])))
    # What sets a district apart from its neighbours may be its own effect, which says nothing of its cells.
    smoothness = misfit.smoothness if problem.on_raster else max(misfit.smoothness, 0)
    decay = float(np.clip(MEAN_DECAY - PER_SMOOTHNESS * smoothness, 0.05, 1))
    has_detail = detail > 1e-9 * problem.spread**2
    base = MEAN_LOCAL * (misfit.local - 1) + 1
    if has_detail:
        base = base + MEAN_VARIED * (varied / detail - 1) - MEAN_DETAIL
    if not problem.is_signed:  # a dry zone is dry everywhere
        base = base * (problem.rate != (problem.lower or 0))
    amplitude = _OfMean(rate, base, MEAN_DETAIL / detail if has_detail else 0.0)
    scatter = Scatter.of(problem, model, amplitude, preserve)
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
