"""The parts that regression models are made of. Each predicts its own contribution; all can be saved and moved."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..execution.codec import storable
from ..geometry.grid import Grid, Window, same_crs
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile
from .fit import Model

Rates = TypeVar("Rates", float, np.ndarray)

INTERVALS = 128  # of a curve's table; part of the format of saved models
BATCH = 2**14  # pieces whose temporaries stay in the processor's cache

# Set by hand.
AXIS_SAMPLE = 50_000  # values from which an axis is chosen
SYMMETRIC = 0.1  # a skewness at which squashing has done enough
LOWEST_KNEE = 0.02  # as a quantile: a lower knee would only stretch the gap between zero and all other values
FADE = 0.2  # of a surface's longer side: the distance beyond it in which it fades to its mean


@storable("axis")
@dataclass(frozen=True)
class Axis:
    """A covariate mapped to [0, 1]: tails clamped, and with a `knee`, squashed by ``log(1 + (x − low) / knee)``."""

    column: int
    low: float
    high: float
    knee: float | None = None

    @classmethod
    def of(cls, column: int, sample: np.ndarray, tail: float = 0.0, skewed: float = 1.0) -> Axis:
        """The mildest squashing that leaves the sample about symmetric, if its skewness is above `skewed`."""
        sample = sample[:: len(sample) // AXIS_SAMPLE + 1].astype(float)
        low, high = np.quantile(sample, [tail, 1 - tail]).tolist()
        if high <= low:
            low, high = float(sample.min()), float(max(sample.max(), sample.min() + 1 + abs(sample.min())))
        axis = cls(column, low, high)
        if _skewness(axis.unit(sample)) > skewed:
            least = np.quantile(sample[sample > low] - low, LOWEST_KNEE)
            for knee in (high - low) * 2.0 ** -np.arange(24):
                axis = cls(column, low, high, float(f"{knee:.6g}"))
                if _skewness(axis.unit(sample)) < SYMMETRIC or knee < least:
                    break
        return axis

    def unit(self, values: np.ndarray) -> np.ndarray:
        shifted = np.clip(values, self.low, self.high)
        shifted -= self.low
        if self.knee is None:
            shifted /= self.high - self.low
            return shifted
        return np.log(1 + shifted / self.knee) / float(np.log1p((self.high - self.low) / self.knee))

    def values(self, unit: np.ndarray) -> np.ndarray:
        """The inverse of `unit`."""
        if self.knee is None:
            return self.low + unit * (self.high - self.low)
        return self.low + self.knee * np.expm1(unit * np.log1p((self.high - self.low) / self.knee))

    def place(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's interval, and how far along it lies."""

        def compute() -> tuple[np.ndarray, np.ndarray]:
            position = self.unit(tile.covariates[self.column])
            position *= INTERVALS
            whole = np.floor(np.clip(position, 0, INTERVALS - 1e-5, out=position))
            position -= whole
            return whole.astype(np.int32), position

        return tile.remember(self, compute)


def _skewness(values: np.ndarray) -> float:
    centred = values - values.mean()
    return float((centred * centred * centred).mean() / max(centred.var(), 1e-30) ** 1.5)


@storable("curve")
@dataclass(frozen=True)
class Curve:
    axis: Axis
    table: np.ndarray  # at the ends of the axis's intervals

    def predict(self, tile: Tile) -> np.ndarray:
        interval, along = self.axis.place(tile)
        value, rises = np.empty(len(tile)), np.diff(self.table)
        for first in range(0, len(tile), BATCH):
            part = slice(first, first + BATCH)
            index = interval[part].astype(np.intp)
            np.multiply(rises.take(index), along[part], out=value[part])
            value[part] += self.table.take(index)
        return value


@storable("line")
@dataclass(frozen=True)
class Line:
    column: int
    origin: float
    slope: float

    def predict(self, tile: Tile) -> np.ndarray:
        value = np.subtract(tile.covariates[self.column], self.origin, dtype=float)
        value *= self.slope
        return value


@storable("class effect")
@dataclass(frozen=True)
class ClassEffect:
    layer: int
    codes: np.ndarray
    table: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return tile.classes[self.layer] @ self.table

    def moved(self, origin: Grid, study: Study) -> ClassEffect:
        """A class that the fit never saw gets the mean of the others."""
        known, codes = dict(zip(self.codes.tolist(), self.table)), study.categorical[self.layer].codes
        return ClassEffect(self.layer, codes, np.array([known.get(code, self.table.mean()) for code in codes.tolist()]))


def class_label(layer: str, code: float) -> str:
    return f"{layer} = {code:g}"


@storable("field")
@dataclass(frozen=True)
class Field:
    """A surface in space, held at the nodes of a lattice."""

    lattice: Lattice
    values: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return self.lattice.interpolate(tile, self.values)

    def moved(self, origin: Grid, study: Study) -> Field:
        """Beyond where it was fitted, the surface fades to its mean."""
        from scipy.ndimage import map_coordinates

        grid, old = study.grid, self.lattice
        spanned = Window(int(old.top), int(old.left), round(old.height * old.step), round(old.width * old.step))
        is_within = study.extent.overlap(spanned.grown(math.ceil(old.step))) == study.extent
        if is_within and same_crs(origin.crs, grid.crs) and origin.coefficients == grid.coefficients:
            return self
        new = Lattice.of_side(study.extent, 2 * max(old.height, old.width))
        rows, columns = np.indices((new.height, new.width)) * new.step
        column, row = origin.locate(grid.crs, *grid.to_world(columns + new.left + 0.5, rows + new.top + 0.5))
        nodes = np.nan_to_num(
            [(row - 0.5 - old.top) / old.step, (column - 0.5 - old.left) / old.step], posinf=1e9, neginf=-1e9
        )
        values = map_coordinates(self.values.reshape(old.height, old.width), nodes, order=1, mode="nearest")
        sides = np.array([old.height - 1, old.width - 1])[:, None, None]
        beyond = np.maximum(-nodes, nodes - sides).max(axis=0) / (FADE * sides.max())
        return Field(new, values + beyond.clip(0, 1) * (self.values.mean() - values))


@storable("zone effect")
@dataclass(frozen=True)
class ZoneEffect:
    values: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return tile.spread(self.values)

    def moved(self, origin: Grid, study: Study) -> ZoneEffect:
        return ZoneEffect(np.zeros(len(study.zones)))


@storable("link")
@dataclass(frozen=True)
class Link:
    """``rate = offset + factor × g(η)``, where g is the identity, "exp" or "logistic".

    The name is text because saved models hold it; code asks `is_exponential` and its like.
    """

    name: str = "identity"
    offset: float = 0.0
    factor: float = 1.0
    ceiling: float = 30.0  # of η under "exp": a function fitted to zones can explode on single cells

    @classmethod
    def identity(cls, offset: float = 0.0, factor: float = 1.0) -> Link:
        return cls("identity", offset, factor)

    @classmethod
    def exponential(cls, offset: float = 0.0, factor: float = 1.0, ceiling: float = ceiling) -> Link:
        return cls("exp", offset, factor, ceiling)

    @classmethod
    def logistic(cls, lower: float = 0.0, upper: float = 1.0) -> Link:
        return cls("logistic", lower, upper - lower)

    @property
    def is_exponential(self) -> bool:
        return self.name == "exp"

    @property
    def is_logistic(self) -> bool:
        return self.name == "logistic"

    @property
    def is_identity(self) -> bool:
        return not (self.is_exponential or self.is_logistic)

    def to_scaled(self, rate: Rates) -> Rates:
        """From a rate to the scale of g, on which models are fitted."""
        return (rate - self.offset) / self.factor

    def to_rate(self, scaled: Rates) -> Rates:
        return self.offset + self.factor * scaled

    def apply(self, eta: np.ndarray) -> np.ndarray:
        """g(η), kept away from underflow and from the logistic's very ends."""
        if self.is_exponential:
            return np.exp(np.clip(eta, -60, self.ceiling))
        return 1 / (1 + np.exp(-np.clip(eta, -35, 35))) if self.is_logistic else eta

    def slope(self, eta: np.ndarray, value: np.ndarray) -> np.ndarray | float:
        if self.is_exponential:
            return value * (eta < self.ceiling) if eta.max() >= self.ceiling else value
        return value * (1 - value) if self.is_logistic else 1.0

    def inverse(self, value: float) -> float:
        if self.is_logistic:
            value = min(max(value, 1e-6), 1 - 1e-6)
            return float(np.log(value / (1 - value)))
        return float(np.log(max(value, 1e-12))) if self.is_exponential else value


@storable("regression")
@dataclass(frozen=True)
class Regression:
    intercept: float
    terms: tuple[Model, ...]
    link: Link = Link()

    def linear(self, tile: Tile) -> np.ndarray:
        eta = np.full(len(tile), self.intercept)
        for term in self.terms:
            eta += term.predict(tile)
        return eta

    def predict(self, tile: Tile) -> np.ndarray:
        rate = self.link.apply(self.linear(tile))
        rate *= self.link.factor
        rate += self.link.offset
        return rate

    def plus(self, term: Model) -> Regression:
        return replace(self, terms=(*self.terms, term))


def move(item: Any, origin: Grid, study: Study) -> Any:
    """A model, or anything that holds models, on another grid and its classes."""
    if hasattr(item, "moved"):
        return item.moved(origin, study)
    if is_dataclass(item) and not isinstance(item, type):
        return replace(item, **{f.name: move(getattr(item, f.name), origin, study) for f in fields(item)})
    return tuple(move(part, origin, study) for part in item) if isinstance(item, tuple) else item
