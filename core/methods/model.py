"""The one shape of all methods: ``fit(problem, job) -> Fit``, whose model predicts a rate for each piece of a tile."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..execution.codec import storable
from ..study.problem import Problem
from ..study.tile import Tile
from ..text import tr


class Model(Protocol):
    def predict(self, tile: Tile) -> np.ndarray:
        """Rates; NaN where the method has nothing to say. The caller must not change the array."""


@runtime_checkable
class Limits(Protocol):
    """A model that knows its cells' uncertainty."""

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        """Rows: standard deviation, lower and upper limit, around the final `rate`."""


@storable("flat")
@dataclass(frozen=True)
class Flat:
    """No pattern: balancing alone makes the map."""

    def predict(self, tile: Tile) -> np.ndarray:
        return np.full(len(tile), np.nan)


@storable("noise")
@dataclass(frozen=True)
class Noise:
    """A cell's own scatter: ``variance × (|rate| + floor) ^ power``.

    The variance of a mean over n cells falls as ``n ^ -decay``: 1 for independent cells.
    """

    variance: float
    power: float = 0.0
    floor: float = 0.0
    decay: float = 1.0

    def of(self, rate: np.ndarray) -> np.ndarray:
        return self.variance * (np.abs(rate) + self.floor) ** self.power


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


@storable("fit")
@dataclass(frozen=True)
class Fit:
    """Limits of cells come from the model if it has them, else from `draws` and `noise`; those of targets always do."""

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

    @property
    def is_uncertain(self) -> bool:
        return bool(self.draws or self.noise or isinstance(self.model, Limits))

    def described(self) -> Fit:
        """Without the models, which may be large."""
        return Fit(Flat(), self.parameters, self.diagnostics, self.charts, remarks=self.remarks)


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
