"""The one shape of all methods: ``fit(problem, job) -> Fit``, whose model predicts a rate for each piece of a tile."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from ..execution.codec import storable
from ..study.problem import Problem
from ..study.tile import Tile
from ..text import tr

WORTHWHILE = 0.03  # the least gain that a verdict calls one; for the wording alone


class Model(Protocol):
    def predict(self, tile: Tile) -> np.ndarray:
        """Rates; NaN where the method has nothing to say. The caller must not change the array."""


@runtime_checkable
class Limits(Protocol):
    """A model that knows its cells' uncertainty."""

    is_posterior: ClassVar[bool]  # if not, its limits are only a last resort, where there are no zones to calibrate on

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit, around the final `rate`."""


@storable("flat")
@dataclass(frozen=True)
class Flat:
    """No pattern: balancing alone makes the map."""

    def predict(self, tile: Tile) -> np.ndarray:
        return np.full(len(tile), np.nan)


class Omitted:
    """Stands for a model that was dropped to save memory."""

    def predict(self, tile: Tile) -> np.ndarray:
        raise TypeError("this fit only describes its model")


@storable("noise", retired=("is_chance",))
@dataclass(frozen=True)
class Noise:
    """A cell's own scatter: ``variance × (|rate| + floor) ^ power``.

    The variance of a mean over n cells falls as ``n ^ -decay``: 1 for independent cells.
    With `per_weight` it is the scatter of counted events, so the variance is divided by the piece's weight: a Poisson
    count has ``Noise(1, 1, per_weight=True)``. With `ceiling` it also vanishes towards that rate, as a binomial's does.
    """

    variance: float
    power: float = 0.0
    floor: float = 0.0
    decay: float = 1.0
    per_weight: bool = False
    ceiling: float | None = None

    def of(self, rate: np.ndarray, weight: np.ndarray) -> np.ndarray:
        variance = self.variance * (np.abs(rate) + self.floor) ** self.power
        if self.ceiling is not None:
            variance = variance * np.maximum(1 - rate / self.ceiling, 0)
        return variance / weight if self.per_weight else variance


@storable("series")
@dataclass(frozen=True)
class Series:
    label: str
    x: Any  # numbers, or names for bars
    y: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    style: str = "line"  # or "points", "bars"

    @classmethod
    def banded(cls, x: Any, y: np.ndarray, margin: np.ndarray, style: str = "line") -> Series:
        return cls("", x, y, y - margin, y + margin, style)


@storable("chart")
@dataclass(frozen=True)
class Chart:
    """Data for the summary and a plot in the report."""

    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]


@storable("finish")
@dataclass(frozen=True)
class Finish:
    """What is done around a method's model before it is balanced. The default is nothing."""

    reaches: tuple[float, ...] = ()  # metres over which each covariate is smoothed before the model sees it
    reach: float = 0.0  # and over which its prediction is
    strength: float | None = 1.0  # the share of its pattern that is kept; None: as much as the contrasts support
    level: float = 0.0  # the rate towards which a weakened pattern fades
    multiplies: bool = False  # whether it fades on a log scale
    smooth: bool = False  # whether the balancing correction is kriged across the zones' borders
    lacks_trend: bool = False  # whether it is so without PRESERVE too, as the model knows nothing of regions


@storable("gain")
@dataclass(frozen=True)
class Gain:
    """The share of an error that was saved in a test, with its range. It may be neither clear nor negligible."""

    estimate: float
    lower: float
    upper: float

    @property
    def is_negligible(self) -> bool:
        return self.upper < WORTHWHILE

    @property
    def is_clear(self) -> bool:
        return self.lower > 0 and not self.is_negligible


@storable("contest", retired=("gain_over_areal", "covariates_helped"))
@dataclass(frozen=True)
class Contest:
    """How the automatic method's tests on merged zones ended."""

    pairs: int
    members: tuple[tuple[str, str, float], ...]  # of the blend: key, title and weight
    over_areal: Gain | None = None
    of_covariates: Gain | None = None  # over a smooth surface


@storable("fit", retired=("is_linear", "chosen", "misfit_ratio"))
@dataclass(frozen=True)
class Fit:
    """A method says what it knows of its errors in `draws`, `noise` or the model's own `Limits`, or says nothing."""

    model: Model
    parameters: dict[str, dict[str, float | None]] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    charts: tuple[Chart, ...] = ()
    draws: tuple[Model, ...] = ()
    noise: Noise | None = None
    bounds: tuple[float | None, float | None] = (None, None)  # that the model implies
    components: dict[str, Model] = field(default_factory=dict)
    rate: np.ndarray | None = None  # each zone's, where the method reads the values in a way of its own
    remarks: tuple[str, ...] = ()  # for the report's verdict
    finish: Finish = Finish()
    limits_of_expected: bool = False  # whether the limits are those of a cell's expected value, not of its true one
    contest: Contest | None = None
    trend: Model | None = None  # the part whose misfit tells the error, where the rest passes through the zones
    shares: tuple[float, ...] = ()  # of each covariate and then each class raster in the pattern, if they were measured

    @property
    def has_posterior(self) -> bool:
        """Whether the method knows its own errors. Otherwise they are calibrated on the zones."""
        return bool(self.draws or self.noise or (isinstance(self.model, Limits) and self.model.is_posterior))

    def described(self) -> Fit:
        """Without the models, which may be large."""
        return Fit(
            self.model if isinstance(self.model, Flat) else Omitted(),
            self.parameters,
            self.diagnostics,
            self.charts,
            remarks=self.remarks,
            finish=self.finish,
            limits_of_expected=self.limits_of_expected,
            contest=self.contest,
            shares=self.shares,
        )


def amounts(model: Model, tile: Tile) -> np.ndarray:
    """What a model puts into each run."""
    return tile.total(tile.weight * model.predict(tile))


def estimate(mean: float, sd: float | None = None) -> dict[str, float | None]:
    return {"mean": float(mean), "sd": None if sd is None else float(sd)}


def too_few_zones(problem: Problem, least: int) -> bool:
    """Warn, if the zones cannot teach a method anything."""
    if problem.usable.sum() < least:
        problem.study.feedback.warn(
            tr(
                "This method needs {least} zones with a value to learn from, so each value is "
                "spread evenly over its zone.",
                least=least,
            )
        )
    elif problem.is_flat:
        problem.study.feedback.warn(tr("All zones have the same rate, so each value is spread evenly over its zone."))
    return bool(problem.usable.sum() < least or problem.is_flat)
