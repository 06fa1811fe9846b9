"""Covariates and predictions that act beyond their own cell: each is smoothed by a Gaussian as wide as its reach."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..execution.store import Store
from ..geometry.grid import Grid, Window
from ..inputs.align import Aligned
from ..numerics.blur import block_size, block_sums, blur, margin, spread
from .paint import paint
from .prepare import Prepared
from .study import StoredTiles, Study, TileSource
from .tile import Deferred, Tile, stored_name

LEAST_RIM = 1000  # cells around a small grid, which cost little


class Source(Protocol):
    """Anything that gives a value for each cell of a window of the grid, whatever the window."""

    def plane(self, window: Window) -> np.ndarray:
        """Rows × columns; NaN for no value."""


def in_cells(grid: Grid, metres: float) -> tuple[float, float]:
    height, width = grid.spacing()
    return metres / height, metres / width


@dataclass(frozen=True)
class Band:
    layer: Aligned
    band: int

    def plane(self, window: Window) -> np.ndarray:
        return self.layer.read(window)[self.band]


@dataclass(frozen=True)
class Smoothed:
    source: Source
    sigma: tuple[float, float]  # in rows and columns
    within: Window | None = None  # nothing is read beyond it, so that a wide reach costs no more than the grid does

    @classmethod
    def on(cls, grid: Grid, source: Source, metres: float) -> Smoothed:
        return cls(source, in_cells(grid, metres), grid.window.grown(max(grid.height, grid.width, LEAST_RIM)))

    @property
    def margin(self) -> int:
        return margin(self.sigma)

    def plane(self, window: Window) -> np.ndarray:
        outer = window.grown(self.margin)
        outer = (self.within and outer.overlap(self.within)) or outer
        return blur(self.source.plane(outer), self.sigma, (outer.top, outer.left))[window.within(outer)]


@dataclass(frozen=True)
class Planes:
    """A value for each cell of a study's tiles, in its store. The next planes of the same name replace these."""

    store: Store
    name: str

    @classmethod
    def named(cls, name: str, study: Study) -> Planes:
        return cls(study.workspace.store, name)

    def put(self, window: Window, plane: np.ndarray) -> None:
        self.store.put(stored_name(self.name, window), {"plane": plane})

    def predict(self, tile: Tile) -> np.ndarray:
        """For one of the study's own tiles, or a part of one."""
        return self.store.get(stored_name(self.name, tile.window))["plane"].take(tile.cell)


@dataclass(frozen=True)
class Blurred:
    """A prediction, smoothed over the cells that it is made for. Of a wide reach, only sums over blocks are stored."""

    store: Store
    name: str  # the next of the same name takes its place
    windows: np.ndarray  # of the tiles, as rows
    sigma: tuple[float, float]

    def keep(self, predict: Callable[[Tile], np.ndarray], tile: Tile) -> None:
        total, count = block_sums(paint(tile, [predict(tile)], True)[0], block_size(self.sigma), tile.window[:2])
        self.store.put(stored_name(self.name, tile.window), {"total": total, "count": count})

    def predict(self, tile: Tile) -> np.ndarray:
        """For one of the study's own tiles, or a part of one."""
        window, size = tile.window, block_size(self.sigma)
        outer = _in_blocks(window.grown(margin(self.sigma)), size)
        total, count = np.zeros((2, outer.height, outer.width), np.float32)
        starts, ends = self.windows[:, :2], self.windows[:, :2] + self.windows[:, 2:]
        near = ((ends > np.multiply(outer[:2], size)) & (starts < np.add(outer[:2], outer[2:]) * size)).all(axis=1)
        for other in map(Window._make, self.windows[near].tolist()):
            if part := (blocks := _in_blocks(other, size)).overlap(outer):
                sums = self.store.get(stored_name(self.name, other))
                total[part.within(outer)] += sums["total"][part.within(blocks)]
                count[part.within(outer)] += sums["count"][part.within(blocks)]
        first = window.top - outer.top * size, window.left - outer.left * size
        return spread((total, count), self.sigma, first, window[2:]).take(tile.cell)


def _in_blocks(window: Window, size: int) -> Window:
    top, left = window.top // size, window.left // size
    bottom, right = (-(-(first + side) // size) for first, side in zip(window[:2], window[2:]))
    return Window(top, left, bottom - top, right - left)


def blurred(study: Study, predict: Callable[[Tile], np.ndarray], metres: float, name: str = "sharp") -> Blurred:
    model = Blurred(study.workspace.store, name, np.array(study.keys), in_cells(study.grid, metres))
    list(study.map(partial(model.keep, predict)))
    return model


@dataclass(frozen=True)
class _Replaced:
    """Tiles with other values for some covariates. Where those have a gap, the old value stays."""

    source: TileSource
    planes: dict[int, Planes]
    constants: dict[int, float]
    reaches: tuple[float, ...]

    def load(self, key: Any) -> Tile:
        tile = self.source.load(key)
        return tile.remember(("reached", self.reaches), partial(self.replaced, tile)) if len(tile) else tile

    def replaced(self, tile: Tile) -> Tile:
        plain = replace(tile, memo={})  # `tile` remembers the result, and a cycle would keep both in memory
        return replace(tile, covariates=Deferred(len(tile.covariates), partial(self._covariates, plain)), memo={})

    def _covariates(self, tile: Tile) -> tuple[np.ndarray, ...]:
        covariates = list(tile.covariates)
        for column, value in self.constants.items():
            covariates[column] = np.full(len(tile), value, np.float32)
        for column, planes in self.planes.items():
            values = planes.predict(tile).astype(np.float32)
            covariates[column] = np.where(np.isnan(values), covariates[column], values)
        return tuple(covariates)


def reached(prepared: Prepared, reaches: tuple[float, ...]) -> Prepared:
    """With each covariate smoothed over its reach in metres, for which it is read again with the margin it needs.

    An infinite reach, which some saved models hold, evens a covariate out to its lowest value.
    """
    study = prepared.study
    if not any(reaches) or not isinstance(study.source, StoredTiles):
        return prepared
    bands = [Band(layer, band) for layer in prepared.cutter.covariates for band in range(len(layer.raster.bands))]
    sources = {
        column: Smoothed.on(study.grid, bands[study.source.columns[column]], metres)
        for column, metres in enumerate(reaches)
        if 0 < metres < math.inf
    }
    constants = {column: study.covariates[column].lowest for column, metres in enumerate(reaches) if metres == math.inf}
    tiles = _Replaced(
        study.source, {column: Planes.named(f"covariate{column}", study) for column in sources}, constants, reaches
    )
    means, sums = study.zones.covariates.copy(), np.zeros((len(study.zones), len(sources)))
    for zones, part in study.map(partial(_keep_covariates, sources, tiles)) if sources else ():
        sums[zones] += part
    means[:, list(sources)] = sums / np.where(study.zones.weight > 0, study.zones.weight, 1)[:, None]
    means[:, list(constants)] = list(constants.values())
    covariates = tuple(replace(covariate, reach=metres) for covariate, metres in zip(study.covariates, reaches))
    study = replace(study, source=tiles, zones=replace(study.zones, covariates=means), covariates=covariates)
    return replace(prepared, study=study)


def _keep_covariates(sources: dict[int, Smoothed], tiles: _Replaced, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    for column, source in sources.items():
        tiles.planes[column].put(tile.window, np.ascontiguousarray(source.plane(tile.window)))
    covariates = tiles.replaced(tile).covariates
    return tile.zones, np.column_stack([tile.total(tile.weight * covariates[column]) for column in sources])
