"""A fit made final: balanced, perhaps rounded, with its uncertainty."""

from __future__ import annotations

import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..execution.store import FolderStore, Store
from ..methods.balance import Balanced, balance, balance_all
from ..methods.model import Fit, Flat, Limits, Model, Noise
from ..numerics.normal import normal_limits
from ..study.problem import Problem
from ..study.tile import Tile
from .whole import Quotas

DRAW_VALUES = 2**23  # held at a time


@dataclass(frozen=True)
class _Kept:
    """Balancing and writing both need the prediction for whole tiles; on a large study it is cheaper to keep it."""

    model: Model
    store: Store
    token: str

    def predict(self, tile: Tile) -> np.ndarray:
        name = f"rate-{tile.window.top}-{tile.window.left}"
        with suppress(FileNotFoundError, KeyError):
            return self.store.get(name)[self.token]
        rate = self.model.predict(tile).astype(np.float32)
        self.store.put(name, {self.token: rate})
        return rate


@dataclass(frozen=True)
class Surface:
    model: Balanced
    is_mean: bool
    level: float
    draws: tuple[Model, ...] = ()
    noise: Noise | None = None
    zone_noise: np.ndarray | None = None  # the variance of each zone's sum; infinite where the sum is not fixed
    own_limits: Limits | None = None

    @classmethod
    def of(cls, problem: Problem, fit: Fit, preserve: bool, level: float, uncertain: bool) -> Surface:
        store = problem.study.workspace.store
        kept = isinstance(store, FolderStore) and not isinstance(fit.model, Flat)
        model = balance(problem, _Kept(fit.model, store, uuid.uuid4().hex) if kept else fit.model, preserve)
        if not uncertain:
            return cls(model, problem.is_mean, level)
        draws = balance_all(problem, fit.draws, preserve) if fit.draws else []
        zone_noise, own = None, fit.model if isinstance(fit.model, Limits) else None
        if fit.noise:
            sums = problem.study.totals(partial(_noise_totals, model, fit.noise))
            zone_noise = np.where(preserve & ~np.isnan(problem.rate) & (sums > 0), sums, np.inf)
        return cls(model, problem.is_mean, level, tuple(draws), fit.noise, zone_noise, own)

    def rate(self, tile: Tile, quotas: Quotas | None) -> np.ndarray:
        rate = self.model.predict(tile)
        return quotas.round(tile, rate * tile.weight) / tile.weight if quotas else rate

    def limits(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit of each piece's rate."""
        if self.own_limits:
            limits = self.own_limits.limits(tile, rate, self.level)
        else:
            size = DRAW_VALUES // max(len(self.draws), 1)
            rates = np.split(rate, range(size, len(tile), size))
            limits = np.hstack([self._from_draws(chunk, part) for chunk, part in zip(tile.chunks(size), rates)])
        floor, ceiling = self.model.floor.min(), self.model.ceiling.max()
        if len(self.model.floor) > 1:
            floor, ceiling = tile.spread(self.model.floor), tile.spread(self.model.ceiling)
        limits[1] = np.minimum(np.maximum(limits[1], floor), rate)
        limits[2] = np.maximum(np.minimum(limits[2], ceiling), rate)
        certain = (self.model.scale == 0) & (self.model.shift == 0)  # a zone that holds none of a count
        return limits if self.is_mean else limits * ~tile.spread(certain)

    def _from_draws(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        noise = None
        if self.noise and self.zone_noise is not None:
            noise = self.noise.of(rate)
            noise *= np.maximum(1 - tile.weight**2 * noise / tile.spread(self.zone_noise), 0)  # given the zone's sum
        draws = np.empty((len(tile), len(self.draws)), np.float32)
        for number, draw in enumerate(self.draws):
            draws[:, number] = draw.predict(tile) - rate
        return self.summarise(rate, draws, noise)

    def summarise(self, value: np.ndarray, errors: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """Quantiles of the draws (as differences from `value`); with noise, normal limits of the joint variance."""
        count = errors.shape[1]
        sd = np.sqrt((errors.var(axis=1, ddof=1) if count else 0) + (0 if noise is None else noise))
        if noise is not None:
            return normal_limits(value, sd, self.level)
        errors.sort(axis=1)
        place = min(max((count + 1) * (1 - self.level) / 2 - 1, 0), count - 2)  # a further draw falls outside as often
        index, part = int(place), place % 1
        lower, upper = (
            ranked[:, index] * (1 - part) + ranked[:, index + 1] * part for ranked in (errors, errors[:, ::-1])
        )
        return np.array([sd, value + lower, value + upper])


def _noise_totals(model: Model, noise: Noise, tile: Tile) -> np.ndarray:
    return tile.total(tile.weight**2 * noise.of(model.predict(tile)))
