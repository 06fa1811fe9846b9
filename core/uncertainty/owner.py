"""The one place that turns what a method knows into limits, for a cell, a target or any other set of pieces."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..balancing.balance import Balanced, balance, balance_all
from ..job.shared import Disaggregation
from ..models.fit import Fit, Limits, Model
from ..study.problem import Problem
from ..study.tile import Tile
from .calibration import calibrated
from .check import contradicts
from .limits import AS_POISSON, limits
from .misfit import Misfit
from .scatter import Scatter
from .simulation import simulate

DRAW_VALUES = 2**23  # held at a time
BATCH = 2**15  # pieces whose temporaries stay in the processor's cache


@dataclass(frozen=True)
class Uncertainty:
    """A set's error is that of the posterior's draws, if there are any, plus the scatter."""

    model: Balanced
    is_mean: bool
    level: float
    scatter: Scatter
    draws: tuple[Model, ...] = ()
    own: Limits | None = None  # the model's exact limits of cells, which the draws only estimate
    skew: float = AS_POISSON
    overrules: bool = False  # whether the calibration stands in for a scatter of the model that the zones contradict

    @classmethod
    def of(
        cls, problem: Problem, fit: Fit, model: Balanced, levels: np.ndarray, job: Disaggregation
    ) -> Uncertainty | None:
        """`model` is the final one, and `levels` are the zones' rates before any correction. None if nothing tells."""
        if not fit.has_posterior and problem.has_contrasts:
            misfit = Misfit.of(problem, levels, fit, job.seed)
            return cls(model, problem.is_mean, job.level, calibrated(problem, model, misfit, job.preserve))
        own = fit.model if isinstance(fit.model, Limits) else None
        if not (fit.has_posterior or own):
            return None
        draws = fit.draws
        if draws and fit.finish.reach:
            sharp, token = balance(problem, fit.model, job.preserve), uuid.uuid4().hex
            draws = tuple(_Moved(draw, sharp, model, problem.multiplies, token) for draw in draws)
        draws = tuple(balance_all(problem, draws, job.preserve)) if draws else ()
        if fit.noise and job.by_contrasts and problem.has_contrasts:
            misfit = Misfit.of(problem, levels, fit, job.seed)
            if contradicts(problem, misfit.of_covariates, fit.noise):
                scatter = calibrated(problem, model, misfit, job.preserve)
                return cls(model, problem.is_mean, job.level, scatter, draws, overrules=True)
        scatter = Scatter.of_noise(problem, model, fit.noise, job.preserve)
        return cls(model, problem.is_mean, job.level, scatter, draws, own)

    def simulations(self, problem: Problem, count: int, seed: int) -> tuple[Model, ...]:
        return self.draws[:count] or simulate(problem, self.model, self.scatter, count, seed)

    def of_pieces(self, tile: Tile, mapped: np.ndarray) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit of each piece's rate, around what is on the map."""
        floor, ceiling = (
            tile.spread(b) if len(b) > 1 else np.full(len(tile), b[0]) for b in (self.model.floor, self.model.ceiling)
        )
        rate = self.model.predict(tile)
        if self.own:
            result = self._own_limits(self.own, tile, rate)
        else:
            zone, moments = np.repeat(tile.zones, tile.lengths), self.scatter.moments(tile, rate)
            size, result = (
                min(DRAW_VALUES // len(self.draws), len(tile)) if self.draws else BATCH,
                np.empty((3, len(tile))),
            )
            for first in range(0, len(tile), size):
                part = slice(first, first + size)
                variance = self.scatter.variance(zone[part], moments[part], self.is_mean) / tile.weight[part] ** 2
                errors = self._errors(tile if size == len(tile) or not self.draws else tile.take(part), rate[part])
                result[:, part] = limits(rate[part], variance, errors, floor[part], self.level, self.skew)
        result[1] = np.minimum(np.maximum(result[1], floor), mapped)
        result[2] = np.maximum(np.minimum(result[2], ceiling), mapped)
        empty = (self.model.scale == 0) & (self.model.shift == 0) & (self.scatter.level == 0)  # holds none of a count
        return result if self.is_mean else result * ~tile.spread(empty)

    def _errors(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        errors = np.empty((len(rate), len(self.draws)), np.float32)
        for number, draw in enumerate(self.draws):
            errors[:, number] = draw.predict(tile) - rate
        return errors

    def _own_limits(self, own: Limits, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """They hold a zone's known error already, but not that balancing has moved the map towards its noisy value."""
        result = own.limits(tile, rate, self.level)
        if not self.scatter.level.any():
            return result
        moved = (rate - self.model.clipped(tile)) * tile.spread(self.scatter.level > 0)
        widening = np.hypot(result[0], moved) / np.maximum(result[0], 1e-300)
        return np.array([result[0] * widening, *(rate + (result[1:] - rate) * widening)])

    def columns(self, tile: Tile) -> Iterator[np.ndarray]:
        """What `of_sets` needs summed over the pieces of each part: the moments, then each draw's error."""
        rate = self.model.predict(tile)
        yield from self.scatter.moments(tile, rate).T
        yield from (tile.weight * (draw.predict(tile) - rate) for draw in self.draws)

    def of_sets(self, value: np.ndarray, divisor: np.ndarray, parts: Parts) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit of each set's `value`, which is its amount over `divisor`."""
        variance = self.scatter.variance(parts.zone, parts.moments, self.is_mean)
        variance = np.bincount(parts.owner, variance, len(value)) / divisor**2
        floor, ceiling = self.model.floor.min(), self.model.ceiling.max()
        if not self.is_mean:
            floor, ceiling = (0 if floor >= 0 else -np.inf), np.inf
            if parts.zone.size and floor == 0:  # no set holds more than its zones do
                sure = self.scatter.is_fixed & (self.scatter.level == 0)
                ceiling = np.bincount(
                    parts.owner, np.where(sure, self.scatter.totals[:, 0], np.inf)[parts.zone], len(value)
                )
        sd, lower, upper = limits(value, variance, parts.errors / divisor[:, None], floor, self.level, self.skew)
        return np.array(
            [sd, np.minimum(np.maximum(lower, floor), value), np.maximum(np.minimum(upper, ceiling), value)]
        )


@dataclass(frozen=True)
class Parts:
    """Sets of pieces, cut by the zones."""

    owner: np.ndarray  # the set of each part
    zone: np.ndarray
    moments: np.ndarray  # parts × moments
    errors: np.ndarray  # sets × draws


@dataclass(frozen=True)
class _Moved:
    """A draw about the `sharp` model, moved to lie about the final one, which was smoothed over a reach."""

    draw: Model
    sharp: Model
    final: Model
    multiplies: bool
    token: str  # the same for all draws of one fit, which share the change

    def predict(self, tile: Tile) -> np.ndarray:
        change = tile.remember(self.token, lambda: self._change(tile))
        return self.draw.predict(tile) * change if self.multiplies else self.draw.predict(tile) + change

    def _change(self, tile: Tile) -> np.ndarray:
        sharp, final = self.sharp.predict(tile), self.final.predict(tile)
        return np.divide(final, sharp, out=np.ones(len(tile)), where=sharp > 0) if self.multiplies else final - sharp
