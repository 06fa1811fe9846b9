"""Cutting one window of the inputs into pieces: the only time that the user's rasters are read."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..execution.codec import storable
from ..execution.store import Arrays, Store
from ..geometry import coverage
from ..geometry.coverage import Edges
from ..geometry.grid import Grid, Window
from ..inputs.align import Aligned, distinct_classes
from ..inputs.raster import Suspect
from ..inputs.stored import cache_of
from ..numerics.runs import expand, run_starts
from .tile import Tile, stored_name

# The weight of a km² in a zone that fell back to area, for a mean: it then counts only where nothing else does.
NEGLIGIBLE = 1e-20
WHOLLY = 1 - 1e-5  # of a cell; resampling leaves dust
Classes = list[tuple[np.ndarray, np.ndarray, np.ndarray]]  # what `Aligned.read_classes` gives, for each class raster


class Fallback(IntEnum):
    """What a zone with a value but no weight gives up, step by step."""

    NONE = 0
    FRACTIONS = 1  # the centre rule
    AREA = 2  # the weights
    UNMASKED = 3  # the mask, and what is excluded


@dataclass(frozen=True)
class Cut:
    window: Window
    zones: Edges
    mask: Edges | None  # of the part of each zone that the polygons of MASK and EXCLUDE leave


@storable("survey")
@dataclass(frozen=True)
class Survey:
    """What one tile adds to the knowledge of the zones and layers."""

    zones: np.ndarray  # of each run
    sums: np.ndarray  # runs × (weight, pieces, squared weight, weighted row, weighted column)
    covariate_sums: np.ndarray  # runs × covariates × (weighted value, weight that has a value)
    covariate_facts: np.ndarray  # covariates × (lowest, highest, gaps, sum of squares)
    class_sums: tuple[tuple[np.ndarray, np.ndarray], ...]  # codes, and runs × codes of weight
    suspects: dict[str, np.ndarray]  # by `layer_key`: rows of band, value and place
    overlaps: dict[str, bool]  # by `layer_key`: whether the layer has a value in any zone
    idle: int
    blank: np.ndarray | None = None  # of each run: its weight where no covariate has a value
    hidden: tuple[int, float] = (0, 0.0)  # the pieces that are not on the map, and their weight


def tile_name(window: Window) -> str:
    return stored_name("tile", window)


def layer_key(layer: Aligned) -> str:
    """One file may serve twice, and may hold several variables."""
    return f"{layer.reading.value} {layer.raster.layer}"


@dataclass(frozen=True)
class Cutter:
    grid: Grid
    store: Store
    by_centre: bool
    weights: Aligned | None
    mask: Aligned | None
    covariates: tuple[Aligned, ...]
    categorical: tuple[Aligned, ...]
    start: Aligned | None
    blur_start: bool
    fallback: np.ndarray  # of each zone
    trimmed: np.ndarray  # zones that are mapped only where a covariate has a value
    overlapping: np.ndarray  # zones that truly overlap another
    void: np.ndarray  # zones that hold nothing: nodata in a coarse raster of counts
    is_mean: bool
    step_bands: tuple[Aligned, ...] = ()  # a few of the step covariates, which only tell where those have values
    may_end_early: bool = False  # the zones are no polygons, whose outline the user chose
    exclude: Aligned | None = None
    water: tuple[tuple[int, int], ...] = ()  # a class raster's number, and the code of cells that hold nothing
    hidden: np.ndarray | None = None  # zones whose pieces without a covariate take part, but are not on the map

    def __call__(self, cut: Cut) -> Survey | None:
        """The cache holds the blocks that the next tile may share with this one."""
        single = filter(None, (self.weights, self.mask, self.exclude, self.start))
        layers, side = (*self.covariates, *self.categorical, *self.step_bands, *single), max(cut.window[2:])
        with cache_of(2 * sum(layer.raster.decoded_bytes(side * layer.ratio) for layer in layers)):
            return self._cut(cut)

    def _cut(self, cut: Cut) -> Survey | None:
        window = cut.window
        void = self.void[cut.zones.polygon]
        runs = self._runs(cut.zones.where(~void) if void.any() else cut.zones, window)
        if not len(runs.cell):
            return None
        suspects: dict[str, set[Suspect]] = defaultdict(set)
        overlaps: dict[str, bool] = {}
        first = run_starts(runs.polygon)
        starts = np.cumsum(runs.length, dtype=np.int64)[first] - runs.length[first]
        tile = Tile(window, runs.polygon[first], starts, runs.cells(), runs.each(runs.fraction.astype(np.float32)))
        planes = [
            plane.ravel() for layer in self.covariates for plane in layer.read(window, suspects[layer_key(layer)])
        ]
        classes = [layer.read_classes(window, suspects[layer_key(layer)]) for layer in self.categorical]
        weight = self._weight(cut, tile, suspects, overlaps, classes)
        live, idle = weight > 0, weight == 0
        blank = self._blank(window, planes, [cells for cells, _, _ in classes], tile) if self.may_end_early else None
        if blank is not None:
            live &= ~(blank & tile.spread(self.trimmed))
        arrays: Arrays = {"idle": tile.cell[idle]}
        tile = Tile(window, tile.zones, tile.starts, tile.cell, weight)
        tile = tile if live.all() else tile.take(live)
        arrays |= tile.packed()
        index = tile.cell.astype(np.intp)
        columns = [plane.take(index) for plane in planes]
        weight = tile.weight.astype(float)
        total = tile.total(weight)
        described = [_describe(column, weight, total, tile) for column in columns]
        sizes = [layer.raster.itemsize if layer.offset else 4 for layer in self.covariates for _ in layer.raster.bands]
        for number, column in enumerate(columns):
            arrays[f"covariate{number}"] = _compact(column) if sizes[number] < 4 else column
        class_sums = []
        for number, (layer, (cells, codes, shares)) in enumerate(zip(self.categorical, classes)):
            count = np.bincount(cells, minlength=window.height * window.width)
            entry = expand((np.cumsum(count) - count)[index], count[index])
            present = distinct_classes(codes[entry], layer.raster.name)
            code = np.searchsorted(present, codes[entry]).astype(np.uint16)
            arrays |= {
                f"present{number}": present,
                f"code{number}": code,
                f"share{number}": shares[entry],
                f"count{number}": count[index].astype(np.uint16),
            }
            piece = np.repeat(np.arange(len(tile)), count[index])
            run = np.repeat(np.arange(len(tile.zones)), tile.lengths)[piece]
            sums = np.bincount(run * len(present) + code, weight[piece] * shares[entry], len(tile.zones) * len(present))
            class_sums.append((present, sums.reshape(len(tile.zones), len(present))))
        if self.start:
            start = self._start(self.start, window, suspects[layer_key(self.start)])[index]
            arrays["start"], overlaps[layer_key(self.start)] = start, bool(start.any())
        hidden = np.zeros(0, np.intp)
        if blank is not None and self.hidden is not None:
            arrays["hidden"] = hidden = np.flatnonzero(blank[live] & tile.spread(self.hidden))
        self.store.put(tile_name(window), arrays)
        squares, row, flat = (tile.total(weight * factor) for factor in (weight, tile.cell // window.width, tile.cell))
        row, column = row + total * window.top, flat - row * window.width + total * window.left
        return Survey(
            tile.zones,
            np.column_stack([total, tile.lengths, squares, row, column]),
            np.array([sums for sums, _ in described]).reshape(len(columns), 2, len(tile.zones)).transpose(2, 0, 1),
            np.array([facts for _, facts in described]).reshape(-1, 4),
            tuple(class_sums),
            {key: np.array(sorted(seen)) for key, seen in suspects.items() if seen},
            overlaps,
            len(arrays["idle"]),
            None if blank is None else tile.total(weight * blank[live]),
            (len(hidden), float(weight[hidden].sum())),
        )

    def _blank(
        self, window: Window, planes: list[np.ndarray], classified: list[np.ndarray], tile: Tile
    ) -> np.ndarray | None:
        """The pieces of which no layer says anything. None if there are none, or no layers."""
        if not (planes or classified or self.step_bands):
            return None
        blank = np.ones(window.height * window.width, bool)
        for cells in classified:
            blank[cells] = False
        for plane in itertools.chain(planes, (band.read(window).ravel() for band in self.step_bands)):
            blank &= np.isnan(plane)
            if not blank.any():
                return None
        return blank[tile.cell]

    def _runs(self, zones: Edges, window: Window) -> coverage.Runs:
        if not self.by_centre:
            return coverage.fractions(zones, *window)
        small = self.fallback[zones.polygon] >= Fallback.FRACTIONS
        runs = coverage.centres(zones.where(~small), *window)
        runs = runs.without_repeats(~self.overlapping[runs.polygon])  # neighbours whose borders differ by a sliver
        return runs.joined(coverage.fractions(zones.where(small), *window)) if small.any() else runs

    def _is_water(self, window: Window, classes: Classes) -> np.ndarray:
        """The cells that are nothing else. A shore's share of water is for the model to weigh."""
        is_water = np.zeros(window.height * window.width, bool)
        for number, code in self.water:
            cells, codes, shares = classes[number]
            is_water[cells[(codes == code) & (shares > WHOLLY)]] = True
        return is_water

    def _weight(
        self, cut: Cut, tile: Tile, suspects: dict[str, set[Suspect]], overlaps: dict[str, bool], classes: Classes
    ) -> np.ndarray:
        """`tile.weight` holds the fractions so far."""
        window, worst = cut.window, self.fallback[tile.zones].max()

        def area() -> np.ndarray:
            areas = self.grid.cell_area(window).astype(np.float32)
            return areas[0] if areas.size == 1 else np.broadcast_to(areas, window[2:]).ravel()[tile.cell]

        def read(layer: Aligned) -> np.ndarray:
            values = layer.read(window, suspects[layer_key(layer)])[0].take(tile.cell)
            overlaps[layer_key(layer)] = not np.isnan(np.fmax.reduce(values))
            return np.fmax(values, 0)

        weight = read(self.weights) if self.weights else area()
        if worst >= Fallback.AREA:
            by_area = area() * np.float32(NEGLIGIBLE if self.is_mean else 1)
            weight = np.where(tile.spread(self.fallback) >= Fallback.AREA, by_area, weight)
        if not (self.mask or self.exclude or self.water or cut.mask is not None):
            return tile.weight * weight
        inside = np.full(len(tile), cut.mask is None, np.float32)
        if cut.mask is not None:
            _, piece, fraction = tile.find(self._runs(cut.mask, window))
            inside[piece] = np.minimum(fraction.astype(np.float32) / tile.weight[piece], 1)
        if self.mask:
            inside *= read(self.mask)
        if self.exclude:
            excluded = read(self.exclude)
            overlaps[layer_key(self.exclude)] = bool(excluded.any())
            inside *= np.where(excluded < WHOLLY, 1 - excluded, 0)
        if self.water:
            inside[self._is_water(window, classes)[tile.cell]] = 0
        if worst >= Fallback.UNMASKED:
            inside[tile.spread(self.fallback) >= Fallback.UNMASKED] = 1
        return tile.weight * weight * inside

    def _start(self, layer: Aligned, window: Window, suspects: set[Suspect]) -> np.ndarray:
        values = np.fmax(layer.read(window.grown(1), suspects)[0], 0)
        if not self.blur_start:
            return values[1:-1, 1:-1].ravel()
        rows = values[:-2] + values[1:-1] + values[2:]
        return (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]).ravel() / 9


def _describe(
    column: np.ndarray, weight: np.ndarray, total: np.ndarray, tile: Tile
) -> tuple[list[np.ndarray], list[float]]:
    low, high, gaps = column.min(initial=np.inf), column.max(initial=-np.inf), 0
    if np.isnan(low):
        gap = np.isnan(column)
        low, high, gaps = np.fmin.reduce(column), np.fmax.reduce(column), int(np.count_nonzero(gap))
        column, weight = np.where(gap, np.float32(0), column), weight * ~gap
        total = tile.total(weight)
    values = column.astype(float)
    weighted = weight * values
    return [tile.total(weighted), total], [low, high, gaps, weighted @ values]


def _compact(column: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        small = column.astype(np.int16)
    return small if (small == column).all() else column
