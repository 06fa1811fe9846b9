"""The passes that give the cells of the raster outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..balancing.balance import Balanced
from ..balancing.whole import Rounding
from ..geometry.grid import Window
from ..models.fit import Model
from ..study.paint import paint
from ..study.tile import Tile
from ..uncertainty.owner import Uncertainty


@dataclass(frozen=True)
class Surface:
    """A fit made final."""

    model: Balanced
    is_mean: bool
    levels: np.ndarray  # each zone's rate as it was modelled
    uncertainty: Uncertainty | None = None
    unsettled: np.ndarray | None = None  # the shares of the targets' two variances that finer polygons leave
    density: np.ndarray | None = None  # of the targets' parts, by which they share a cell

    def rate(self, tile: Tile, quotas: Rounding | None) -> np.ndarray:
        rate = self.model.predict(tile)
        return quotas.round(tile, rate * tile.weight) / tile.weight if quotas else rate


@dataclass(frozen=True)
class Painted:
    window: Window
    layers: dict[str, np.ndarray]  # by output
    zones: np.ndarray
    placed: np.ndarray  # in each run
    peak: np.ndarray  # the most that one piece of each run holds beyond what its weight explains
    extremes: np.ndarray | None = None  # of means: each run's lowest and highest piece, and its highest upper limit


@dataclass(frozen=True)
class Painter:
    """The last pass: every raster output of one field for one tile."""

    surface: Surface
    outputs: frozenset[str]
    zone_rate: np.ndarray
    by_area: np.ndarray
    components: tuple[Model, ...] = ()
    threshold: float | None = None
    dtype: type = np.float32
    draws: tuple[Model, ...] = ()  # for the exceedance

    def __call__(self, tile: Tile, quotas: Rounding | None) -> Painted:
        surface, layers = self.surface, {}
        rate = surface.rate(tile, quotas) if len(tile) else np.zeros(0)
        if "OUTPUT" in self.outputs:
            cells = paint(tile, [rate], surface.is_mean, self.dtype)
            layers["OUTPUT"] = np.round(cells) if quotas else cells
        if not len(tile):
            if "OUTPUT_UNCERTAINTY" in self.outputs:
                layers["OUTPUT_UNCERTAINTY"] = paint(tile, [rate] * 3, surface.is_mean)
            return Painted(tile.window, layers, tile.zones, rate, rate)
        if "OUTPUT_RATE" in self.outputs:  # a count spread by area has no rate per unit of weight
            unknown = tile.spread(self.by_area) & (not surface.is_mean)
            layers["OUTPUT_RATE"] = paint(tile, [np.where(unknown, np.nan, rate)], True)
        upper = rate
        if "OUTPUT_UNCERTAINTY" in self.outputs and surface.uncertainty:
            limits = surface.uncertainty.of_pieces(tile, rate)
            layers["OUTPUT_UNCERTAINTY"], upper = paint(tile, limits, surface.is_mean), limits[2]
        if "OUTPUT_COMPONENTS" in self.outputs:
            layers["OUTPUT_COMPONENTS"] = paint(tile, [part.predict(tile) for part in self.components], True)
        if "OUTPUT_EXCEEDANCE" in self.outputs:
            above = sum((draw.predict(tile) > self.threshold for draw in self.draws), np.zeros(len(tile)))
            layers["OUTPUT_EXCEEDANCE"] = paint(tile, [above / len(self.draws)], True)
        layers = {name: _without_hidden(tile, cells) for name, cells in layers.items()}
        amount = rate * tile.weight
        peak = np.maximum.reduceat(amount - tile.weight * tile.spread(self.zone_rate), tile.starts)
        ends = ((np.fmin, rate), (np.fmax, rate), (np.fmax, upper))
        extremes = np.array([end.reduceat(values, tile.starts) for end, values in ends]) if surface.is_mean else None
        return Painted(tile.window, layers, tile.zones, tile.total(amount), peak, extremes)


def paint_draws(draws: Sequence[Model], as_mean: bool, tile: Tile) -> tuple[Window, np.ndarray]:
    cells = paint(tile, [draw.predict(tile) if len(tile) else np.zeros(0) for draw in draws], as_mean)
    return tile.window, _without_hidden(tile, cells)


def _without_hidden(tile: Tile, cells: np.ndarray) -> np.ndarray:
    row, column = np.divmod(tile.cell[tile.hidden], tile.window.width)
    cells[:, row, column] = np.nan
    return cells
