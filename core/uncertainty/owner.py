"""The one place that turns what a method knows into limits, for a cell, a target or any other set of pieces."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..balancing.balance import Balanced, balance, balance_all
from ..job.shared import Disaggregation
from ..models.fit import Fit, Limits, Model
from ..study.problem import Problem
from ..study.tile import Tile
from .calibration import Calibration
from .limits import AS_POISSON, heavy_tailed, limits
from .misfit import Misfit
from .scatter import Independent, Scatter
from .simulation import simulate

DRAW_VALUES = 2**23  # held at a time
BATCH = 2**15  # pieces whose temporaries stay in the processor's cache


@dataclass(frozen=True)
class Uncertainty:
    """A set's error is that of the posterior's draws, if they count, plus the scatter."""

    model: Balanced
    is_mean: bool
    level: float
    scatter: Scatter
    posterior: tuple[Model, ...] = ()  # the model's draws, balanced
    own: Limits | None = None  # the model's exact limits of cells, which the draws only estimate
    skew: float = AS_POISSON
    is_calibrated: bool = False  # on the zones; the posterior then serves only the outputs that show it
    # The shares of each piece's two variances that finer polygons leave.
    unsettled: Callable[[Tile], np.ndarray] | None = None

    @classmethod
    def of(
        cls, problem: Problem, fit: Fit, model: Balanced, levels: np.ndarray, job: Disaggregation, left: float = 1.0
    ) -> Uncertainty | None:
        """`model` is the final one, and `levels` are the zones' rates before any correction. `left` is the share of
        their misfit that the targets' sizes leave. None if nothing tells."""
        own = fit.model if isinstance(fit.model, Limits) else None
        keeps_own = fit.has_posterior and (job.wants_own_limits or fit.limits_of_expected)
        if problem.has_contrasts and not keeps_own:
            draws = _posterior(problem, fit, model, job.preserve) if job.shows_draws else ()
            return replace(cls.calibrated(problem, fit, model, levels, job, left), posterior=draws)
        if not (fit.has_posterior or own):
            return None
        noise = Independent.of(problem, model, fit.noise, job.preserve)
        return cls(model, problem.is_mean, job.level, noise, _posterior(problem, fit, model, job.preserve), own)

    @classmethod
    def calibrated(
        cls, problem: Problem, fit: Fit, model: Balanced, levels: np.ndarray, job: Disaggregation, left: float = 1.0
    ) -> Uncertainty:
        """On the zones, whatever the model says of itself. They must have contrasts."""
        misfit = Misfit.of(problem, levels, fit, job.seed)
        scatter = Calibration.of(problem, model, misfit, job.preserve, left).scatter()
        return cls(model, problem.is_mean, job.level, scatter, is_calibrated=True)

    @property
    def draws(self) -> tuple[Model, ...]:
        """Those that count in the limits."""
        return () if self.is_calibrated else self.posterior

    def scaled(self, factor: float) -> Uncertainty:
        """With the scale that finer values have shown."""
        return replace(self, scatter=replace(self.scatter, scale=factor))

    def around(self, problem: Problem, model: Balanced, preserve: bool) -> Uncertainty:
        """The same errors about another map."""
        moved = _moved(problem, self.posterior, self.model, model, preserve)
        return replace(self, model=model, scatter=self.scatter.around(problem, model), posterior=moved)

    def simulations(self, problem: Problem, count: int, seed: int) -> tuple[Model, ...]:
        if not self.posterior:
            return simulate(problem, self.model, self.scatter, count, seed)
        if self.is_calibrated or self.scatter.scale == 1:
            return self.posterior[:count]
        stretched = [_Stretched(draw, self.model, self.scatter.scale) for draw in self.posterior[:count]]
        return tuple(balance_all(problem, stretched, bool(self.scatter.is_fixed.any())))

    def of_pieces(self, tile: Tile, mapped: np.ndarray) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit of each piece's rate, around what is on the map."""
        floor, ceiling = (
            tile.spread(b) if len(b) > 1 else np.full(len(tile), b[0]) for b in (self.model.floor, self.model.ceiling)
        )
        rate = self.model.predict(tile)
        left = self.unsettled(tile) if self.unsettled else np.broadcast_to(1.0, (2, len(tile)))
        if self.own:
            result = self._own_limits(self.own, tile, rate, np.sqrt(left[0]) * self.scatter.scale)
        else:
            zone, moments = np.repeat(tile.zones, tile.lengths), self.scatter.moments(tile, rate)
            size = min(DRAW_VALUES // len(self.draws), len(tile)) if self.draws else BATCH
            result = np.empty((3, len(tile)))
            for first in range(0, len(tile), size):
                part = slice(first, first + size)
                variances = self.scatter.variances(zone[part], moments[part], self.is_mean) / tile.weight[part] ** 2
                errors = self._errors(tile if size == len(tile) or not self.draws else tile.take(part), rate[part])
                result[:, part] = self._limits(rate[part], variances, errors, floor[part], left[:, part])
        result[1] = np.minimum(np.maximum(result[1], floor), mapped)
        result[2] = np.maximum(np.minimum(result[2], ceiling), mapped)
        empty = (self.model.scale == 0) & (self.model.shift == 0) & (self.scatter.level == 0)  # holds none of a count
        return result if self.is_mean else result * ~tile.spread(empty)

    def _limits(
        self, value: np.ndarray, variances: np.ndarray, errors: np.ndarray, floor: np.ndarray | float, left: np.ndarray
    ) -> np.ndarray:
        """`errors` are overwritten."""
        if errors.size:
            errors *= (np.sqrt(left[0]) * self.scatter.scale)[:, None]
        level = heavy_tailed(self.level) if self.is_calibrated else self.level
        return limits(value, (variances * left).sum(axis=0), errors, floor, level, self.skew)

    def _errors(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        errors = np.empty((len(rate), len(self.draws)), np.float32)
        for number, draw in enumerate(self.draws):
            errors[:, number] = draw.predict(tile) - rate
        return errors

    def _own_limits(self, own: Limits, tile: Tile, rate: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """They hold a zone's known error already, but not that balancing has moved the map towards its noisy value."""
        result = own.limits(tile, rate, self.level)
        if self.scatter.level.any():
            moved = (rate - self.model.clipped(tile)) * tile.spread(self.scatter.level > 0)
            factor = factor * np.hypot(result[0], moved) / np.maximum(result[0], 1e-300)
        return np.array([result[0] * factor, *(rate + (result[1:] - rate) * factor)])

    def columns(self, tile: Tile) -> Iterator[np.ndarray]:
        """What `of_sets` needs summed over the pieces of each part: the moments, then each draw's error."""
        rate = self.model.predict(tile)
        yield from self.scatter.moments(tile, rate).T
        yield from (tile.weight * (draw.predict(tile) - rate) for draw in self.draws)

    def of_sets(
        self, value: np.ndarray, divisor: np.ndarray, parts: Parts, unsettled: np.ndarray | None = None
    ) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit of each set's `value`, which is its amount over `divisor`."""
        of_parts = self.scatter.variances(parts.zone, parts.moments, self.is_mean, parts.owner)
        variances = np.array([np.bincount(parts.owner, each, len(value)) for each in of_parts]) / divisor**2
        floor, ceiling = self.model.floor.min(), self.model.ceiling.max()
        if not self.is_mean:
            floor, ceiling = (0 if floor >= 0 else -np.inf), np.inf
            if parts.zone.size and floor == 0:  # no set holds more than its zones do
                sure = self.scatter.is_fixed & (self.scatter.level == 0)
                ceiling = np.bincount(
                    parts.owner, np.where(sure, self.scatter.totals[:, 0], np.inf)[parts.zone], len(value)
                )
        left = np.ones((2, len(value))) if unsettled is None else unsettled
        sd, lower, upper = self._limits(value, variances, parts.errors / divisor[:, None], floor, left)
        sd = np.minimum(sd, (ceiling - floor) / 2) if self.is_mean else sd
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


def _posterior(problem: Problem, fit: Fit, model: Balanced, preserve: bool) -> tuple[Model, ...]:
    if fit.draws and fit.finish.reach:
        return _moved(problem, fit.draws, balance(problem, fit.model, preserve), model, preserve)
    return tuple(balance_all(problem, fit.draws, preserve)) if fit.draws else ()


def _moved(problem: Problem, draws: tuple[Model, ...], old: Model, new: Model, preserve: bool) -> tuple[Model, ...]:
    token = uuid.uuid4().hex
    moved = [_Moved(draw, old, new, problem.multiplies, token) for draw in draws]
    return tuple(balance_all(problem, moved, preserve)) if moved else ()


@dataclass(frozen=True)
class _Moved:
    """A draw about an `old` model, moved to lie about a `new` one."""

    draw: Model
    old: Model
    new: Model
    multiplies: bool
    token: str  # the same for all draws of one fit, which share the change

    def predict(self, tile: Tile) -> np.ndarray:
        change = tile.remember(self.token, lambda: self._change(tile))
        return self.draw.predict(tile) * change if self.multiplies else self.draw.predict(tile) + change

    def _change(self, tile: Tile) -> np.ndarray:
        old, new = self.old.predict(tile), self.new.predict(tile)
        return np.divide(new, old, out=np.ones(len(tile)), where=old > 0) if self.multiplies else new - old


@dataclass(frozen=True)
class _Stretched:
    draw: Model
    centre: Model
    factor: float

    def predict(self, tile: Tile) -> np.ndarray:
        return self.factor * self.draw.predict(tile) + (1 - self.factor) * self.centre.predict(tile)
