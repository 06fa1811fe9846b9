"""The map, its limits and its simulations, averaged over draws of the covariance (eq. 6).

Each of them is a trend plus the kriging of one column of residuals, so they are all kriged together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...models.fit import Model
from ...models.terms import Field, Link, Regression, ZoneEffect
from ...numerics import matern
from ...study.study import Study
from ...study.tile import Tile
from .data import Data
from .kriging import krige
from .models import CellEffect, Kriging, WhiteNoise
from .posterior import Covariance, Posterior, Trend


@dataclass(frozen=True)
class _Column:
    slopes: np.ndarray
    residuals: np.ndarray  # of the observations
    shares: np.ndarray  # of each covariance in its kriging


@dataclass(frozen=True)
class _Unconditional:
    """A draw of ε that does not know the observations."""

    field: np.ndarray
    noise: WhiteNoise


@dataclass(frozen=True)
class _Map:
    """A kriged column, standardised."""

    slopes: np.ndarray
    field: np.ndarray
    offsets: np.ndarray  # of the observations

    @classmethod
    def mean(cls, maps: list[_Map]) -> _Map:
        return cls(
            np.mean([each.slopes for each in maps], axis=0),
            np.mean([each.field for each in maps], axis=0),
            np.mean([each.offsets for each in maps], axis=0),
        )

    def minus(self, other: _Map) -> _Map:
        return _Map(self.slopes - other.slopes, self.field - other.field, self.offsets - other.offsets)

    def model(self, study: Study, data: Data, link: Link) -> Regression:
        of_zones, of_points = np.split(self.offsets, [len(data.zones)])
        by_zone = np.zeros(len(study.zones), np.float32)
        by_zone[data.zones] = of_zones
        model = replace(data.design.model(self.slopes), link=link)
        model = model.plus(Field(data.lattice, self.field)).plus(ZoneEffect(by_zone))
        return model.plus(CellEffect.of(data.points, of_points)) if data.points else model


def predict(
    study: Study, data: Data, posterior: Posterior, covariances: list[Covariance], simulations: int, with_limits: bool
) -> tuple[Model, tuple[Model, ...]]:
    """The map's model, and simulations conditional on the observations."""
    link, alone = data.design.link, np.eye(len(covariances))
    trends = [posterior.trend(covariance) for covariance in covariances]
    of_maps = [_Column(t.slopes, data.values - data.trend @ t.slopes, shares) for t, shares in zip(trends, alone)]
    of_errors = _trend_errors(data, trends) if with_limits else []
    of_simulations, unconditional = _simulate(study, data, posterior, covariances, trends, simulations)

    columns = of_maps + of_errors + of_simulations
    residuals = np.column_stack([column.residuals for column in columns])
    kriged = krige(study, data, covariances, residuals, np.column_stack([column.shares for column in columns]))
    results = (_Map(column.slopes, *parts) for column, *parts in zip(columns, kriged.fields, kriged.offsets))
    maps, errors, corrections = ([next(results) for _ in group] for group in (of_maps, of_errors, of_simulations))

    mean = _Map.mean(maps)
    model = mean.model(study, data, link)
    draws = tuple(
        replace(correction, field=correction.field + drawn.field).model(study, data, link).plus(drawn.noise)
        for correction, drawn in zip(corrections, unconditional)
    )
    if not with_limits:
        return model, draws
    whole, shared = Link.identity(factor=link.factor), Link.identity(factor=link.factor / len(maps) ** 0.5)
    # Copies, or each would keep the fields of all columns in memory.
    deviations = [replace(error, field=error.field.copy()).model(study, data, whole) for error in errors]
    deviations += [each.minus(mean).model(study, data, shared) for each in maps]
    measured = CellEffect.of(data.points, np.ones(len(data.points))) if data.points else None
    return Kriging(model, Field(data.lattice, kriged.variance * link.factor**2), tuple(deviations), measured), draws


def _trend_errors(data: Data, trends: list[Trend]) -> list[_Column]:
    """The independent directions in which the slopes may be wrong. Each matters as far as kriging does not undo it."""
    variances, directions = np.linalg.eigh(np.mean([trend.root @ trend.root.T for trend in trends], axis=0))
    evenly = np.full(len(trends), 1 / len(trends))
    return [_Column(error, -data.trend @ error, evenly) for error in (directions * np.sqrt(variances.clip(0))).T]


def _simulate(
    study: Study, data: Data, posterior: Posterior, covariances: list[Covariance], trends: list[Trend], count: int
) -> tuple[list[_Column], list[_Unconditional]]:
    """A conditional simulation is an unconditional one, plus the kriging of how far it misses the observations."""
    if not count:
        return [], []
    random = np.random.default_rng([posterior.job.seed, 1])
    shape, spacing = (data.lattice.height, data.lattice.width), data.spacing(data.lattice.height / 2)
    columns, unconditional = [], []
    for number in range(count):
        turn = number % len(covariances)
        covariance, trend = covariances[turn], trends[turn]
        field = matern.simulate(shape, spacing, posterior.scales, posterior.field_weights(covariance), random)
        noise = WhiteNoise(covariance.noise**0.5, int(random.integers(2**31)))
        slopes = trend.slopes + trend.root @ random.normal(size=len(trend.slopes))
        errors = np.sqrt(data.errors) * random.normal(size=len(data.errors))
        missed = data.values - data.trend @ slopes - data.support @ field.ravel() - errors
        columns.append(_Column(slopes, missed, np.eye(len(covariances))[turn]))
        unconditional.append(_Unconditional(field.astype(np.float32), noise))
    observed = _observed_noise(study, data, [drawn.noise for drawn in unconditional])
    columns = [replace(column, residuals=column.residuals - seen) for column, seen in zip(columns, observed.T)]
    return columns, unconditional


def _observed_noise(study: Study, data: Data, noises: list[WhiteNoise]) -> np.ndarray:
    """Observations × simulations."""
    with study.feedback.stage("", 0.1):
        of_zones = study.totals(partial(_noise_sums, noises), data.zones) / study.zones.weight[data.zones, None]
    if not data.points:
        return of_zones
    return np.vstack([of_zones, np.column_stack([noise.predict(data.points) for noise in noises])])


def _noise_sums(noises: list[WhiteNoise], tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(tile.weight * noise.predict(tile)) for noise in noises])
