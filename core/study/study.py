"""A study: what is known of each zone and layer, and passes over the tiles."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import sparse

from ..execution.executors import Executor, InProcess
from ..execution.feedback import Feedback
from ..execution.store import MemoryStore, Store
from ..execution.workspace import Workspace
from ..geometry.grid import Grid, Window
from ..numerics.runs import hashed_uniform
from .cutter import tile_name
from .tile import Deferred, Tile, joined

R = TypeVar("R")
OF_GEOMETRY = ("neighbours", "averaging", "convolution", "clusters")  # what is remembered that no covariate changes
SAMPLE_CHUNK = 2**17
STOCK = 520_000  # pieces: a little more than the methods' samples, so that one pass over the disk serves them all
LEAST_PER_ZONE = 64  # a sample takes fewer zones rather than fewer cells of each than this


@dataclass(frozen=True)
class Covariate:
    name: str
    lowest: float
    highest: float
    reach: float = 0.0  # metres over which it has been smoothed; infinite if it has been evened out
    is_used: bool = True  # if not, regressions pass it over


@dataclass(frozen=True)
class Categorical:
    name: str
    codes: np.ndarray


@dataclass(frozen=True)
class ZoneTable:
    """Sums and weighted means over each zone's pieces."""

    weight: np.ndarray
    pieces: np.ndarray
    squares: np.ndarray  # of the weights
    centre: np.ndarray  # zones × (row, column)
    covariates: np.ndarray  # zones × covariates
    classes: tuple[np.ndarray, ...]  # zones × classes
    by_area: np.ndarray  # zones that had no weight, and fell back to area

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def cells(self) -> np.ndarray:
        """How many cells of equal weight each zone is worth."""
        return np.divide(self.weight**2, self.squares, out=np.ones(len(self)), where=self.squares > 0)

    def merged(self, labels: np.ndarray) -> ZoneTable:
        summing = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
        weight = summing @ self.weight
        averaging = sparse.diags_array(1 / np.where(weight > 0, weight, 1)) @ summing @ sparse.diags_array(self.weight)
        centre, covariates, *classes = (averaging @ mean for mean in (self.centre, self.covariates, *self.classes))
        by_area = summing @ self.by_area.astype(float) > 0
        return ZoneTable(
            weight, summing @ self.pieces, summing @ self.squares, centre, covariates, (*classes,), by_area
        )


class TileSource(Protocol):
    def load(self, key: Any) -> Tile: ...


@dataclass(frozen=True)
class StoredTiles:
    """Loads what the cutter stored, and fills a layer's gaps with the zone's mean or commonest class."""

    store: Store
    columns: tuple[int, ...]  # which of the stored covariates, in the study's order
    layers: tuple[int, ...]  # and which class rasters
    codes: tuple[np.ndarray, ...]
    fills: np.ndarray  # zones × covariates
    commonest: tuple[np.ndarray, ...]
    kept: dict[Window, Tile] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}

    def load(self, key: Window) -> Tile:
        if key in self.kept:
            return self.kept[key]
        arrays = self.store.get(tile_name(key), lambda name: not name.startswith("covariate"))
        tile = Tile.unpacked(key, arrays)
        classes = [self._shares(arrays, tile, *layer) for layer in zip(self.layers, self.codes, self.commonest)]
        tile = replace(
            tile,
            covariates=Deferred(len(self.columns), partial(self._covariates, tile)),
            classes=(*classes,),
            start=arrays.get("start"),
            idle=arrays["idle"],
            hidden=arrays.get("hidden", tile.hidden),
            memo={},
        )
        if isinstance(self.store, MemoryStore):
            self.kept[key] = tile
        return tile

    def _covariates(self, tile: Tile) -> tuple[np.ndarray, ...]:
        names = [f"covariate{number}" for number in self.columns]
        arrays = self.store.get(tile_name(tile.window), names.__contains__)
        columns = (arrays[name].astype(np.float32, copy=False) for name in names)
        return tuple(
            np.where(np.isnan(column), tile.spread(fill), column) if np.isnan(column.min(initial=0)) else column
            for column, fill in zip(columns, self.fills.T)
        )

    @staticmethod
    def _shares(arrays: dict, tile: Tile, number: int, codes: np.ndarray, commonest: np.ndarray) -> sparse.csr_array:
        count, shape = arrays[f"count{number}"], (len(tile), len(codes))
        column = np.searchsorted(codes, arrays[f"present{number}"]).astype(np.int32)[arrays[f"code{number}"]]
        pointers = np.r_[np.int32(0), np.cumsum(count, dtype=np.int32)]
        shares = sparse.csr_array((arrays[f"share{number}"].astype(float), column, pointers), shape=shape)
        gaps = np.flatnonzero(count == 0)
        if gaps.size:
            shares = shares + sparse.csr_array((np.ones(len(gaps)), (gaps, tile.spread(commonest)[gaps])), shape=shape)
        return shares


@dataclass(frozen=True)
class HeldTiles:
    tiles: tuple[Tile, ...]

    def load(self, key: int) -> Tile:
        return self.tiles[key]


@dataclass(frozen=True)
class Relabelled:
    source: TileSource
    labels: np.ndarray

    def load(self, key: Any) -> Tile:
        return self.source.load(key).relabelled(self.labels)


@dataclass(frozen=True)
class Study:
    grid: Grid
    extent: Window  # of the zones
    zones: ZoneTable
    covariates: tuple[Covariate, ...]
    categorical: tuple[Categorical, ...]
    source: TileSource
    keys: tuple[Any, ...]  # of the tiles that hold pieces
    idle_keys: tuple[Window, ...]  # of those whose cells are all masked or without weight
    workspace: Workspace
    is_sample: bool = False
    _samples: dict[tuple[int, int], Study] = field(default_factory=dict, init=False)
    _stocks: dict[int, tuple[np.ndarray, Tile]] = field(default_factory=dict, init=False)  # by seed: rates, pieces
    _memo: dict[str, tuple[Hashable, Any]] = field(default_factory=dict, init=False)
    _geometry: dict[str, tuple[Hashable, Any]] = field(default_factory=dict, init=False)

    @property
    def feedback(self) -> Feedback:
        return self.workspace.feedback

    @property
    def executor(self) -> Executor:
        return InProcess() if self.is_sample else self.workspace.executor

    @property
    def is_stored(self) -> bool:
        """Whether its tiles are on disk."""
        return not isinstance(self.workspace.store, MemoryStore)

    @property
    def used(self) -> list[tuple[int, Covariate]]:
        """The covariates that regressions take, with their columns."""
        return [(column, covariate) for column, covariate in enumerate(self.covariates) if covariate.is_used]

    @property
    def pieces(self) -> int:
        return int(self.zones.pieces.sum())

    def map(
        self, function: Callable[..., R], arguments: Callable[[Any], tuple] | None = None, idle: bool = False
    ) -> Iterator[R]:
        """``function(tile, *arguments(key))`` for each tile, in a fixed order. It must be pure and picklable."""
        keys = sorted(self.keys + self.idle_keys) if idle else self.keys
        items = ((key, *arguments(key)) if arguments else (key,) for key in keys)
        results = self.executor.map(partial(_visit, self.source, function), items)
        return results if self.is_sample else self.feedback.track(results, len(keys), self.executor.width)

    def remember(self, name: str, key: Hashable, compute: Callable[[], R]) -> R:
        """For what the fields of a series share: the last result of each name is kept while its key stays the same."""
        memo = self._geometry if name.startswith(OF_GEOMETRY) else self._memo
        found = memo.get(name)
        if found is None or found[0] != key:
            memo[name] = found = key, compute()
        return found[1]

    def with_covariates(self, source: TileSource, covariates: tuple[Covariate, ...], means: np.ndarray) -> Study:
        """The same pieces, from a source that gives them these further covariates."""
        zones = replace(self.zones, covariates=np.column_stack([self.zones.covariates, means]))
        study = replace(self, source=source, zones=zones, covariates=self.covariates + covariates)
        object.__setattr__(study, "_geometry", self._geometry)
        return study

    def without(self, columns: tuple[int, ...]) -> Study:
        """The same tiles and samples, with these covariates marked as unused."""

        def compute() -> Study:
            marked = (replace(covariate, is_used=n not in columns) for n, covariate in enumerate(self.covariates))
            study = replace(self, covariates=tuple(marked))
            study._stocks.update(self._stocks)
            study._samples.update({key: sample.without(columns) for key, sample in self._samples.items()})
            object.__setattr__(study, "_geometry", self._geometry)
            return study

        return self.remember("without", columns, compute) if columns else self

    def step(self, compute: Callable[[], R]) -> R:
        """Keep the result of a pass for a resumed run, unless the pass is quick."""
        return compute() if self.is_sample else self.workspace.checkpoints.step(compute)

    def totals(self, function: Callable[[Tile], np.ndarray], rows: np.ndarray | None = None) -> np.ndarray:
        """Sum the runs that `function` gives for each tile to zones; or only to the zones in `rows`, in that order."""
        rows = np.arange(len(self.zones)) if rows is None else rows
        place = np.full(len(self.zones), len(rows))
        place[rows] = np.arange(len(rows))

        needed = place < len(rows) if 2 * len(rows) < len(place) else None

        def compute() -> np.ndarray:
            total = np.zeros(0)
            for zones, sums in filter(None, self.map(partial(_by_run, function, needed))):
                total = total if total.size else np.zeros((len(rows) + 1, *sums.shape[1:]))
                if (np.diff(zones) > 0).all():
                    total[place[zones]] += sums
                else:
                    np.add.at(total, place[zones], sums)
            return total[:-1]

        return self.step(compute)

    def merged(self, labels: np.ndarray) -> Study:
        """The same pieces, with zone ``z`` now part of zone ``labels[z]``."""
        return replace(self, zones=self.zones.merged(labels), source=Relabelled(self.source, labels))

    def sample(self, size: int, seed: int) -> Study:
        """About `size` pieces in memory, spread over the zones and weighted up to their zone's weight.

        A study that is no larger is its own sample. Zones left out of a sample have no weight in it.
        """
        if self.pieces <= size:
            return self
        if (size, seed) not in self._samples:
            self._samples[size, seed] = self.draw(size, seed, np.ones(len(self.zones), bool))
        return self._samples[size, seed]

    def table(self, seed: int, size: int = 200_000) -> Tile:
        """A sample as one tile."""
        sample = self.sample(size, seed)
        return joined([sample.source.load(key) for key in sample.keys], self.grid.window)

    def draw(self, size: int, seed: int, among: np.ndarray) -> Study:
        """A sample of some of the zones."""
        rate = self._rates(size, seed, among)
        if self.is_stored and not self.is_sample and size <= STOCK:
            tile = replace(_thin(rate, seed, self._stock(rate, seed, among)), is_part=False)
        else:
            tile = self._thinned(rate, seed)
        weight, count = np.zeros((2, len(rate)))
        weight[tile.zones], count[tile.zones] = tile.total(tile.weight), tile.lengths
        scale = self.zones.weight / np.where(weight > 0, weight, 1)
        tiles = tuple(replace(tile, weight=tile.weight * tile.spread(scale)).chunks(SAMPLE_CHUNK))
        zones = replace(self.zones, weight=self.zones.weight * (weight > 0), pieces=count)
        keys = tuple(range(len(tiles)))
        return replace(self, zones=zones, source=HeldTiles(tiles), keys=keys, idle_keys=(), is_sample=True)

    def _stock(self, rate: np.ndarray, seed: int, among: np.ndarray) -> Tile:
        """Pieces in memory, among which are those of a sample at these rates."""
        found = self._stocks.get(seed)
        if found is None or (rate > found[0]).any():
            stocked = np.maximum(rate, self._rates(STOCK, seed, among))
            self._stocks[seed] = found = stocked, self._thinned(stocked, seed)
        return found[1]

    def _thinned(self, rate: np.ndarray, seed: int) -> Tile:
        tile = joined(list(self.map(partial(_thin, rate, seed))), self.grid.window)
        self.executor.warm_up()
        return tile

    def _rates(self, size: int, seed: int, among: np.ndarray) -> np.ndarray:
        """The share of each zone's pieces that a sample takes."""
        pieces = self.zones.pieces * among
        chance = size / np.minimum(pieces, LEAST_PER_ZONE).sum()
        pieces = pieces * (hashed_uniform(np.arange(len(pieces)), seed) < chance)
        wanted = np.sqrt(pieces)  # between a share of each zone and the same number of each
        factor = 0.0
        for _ in range(20):
            factor += (size - np.minimum(factor * wanted, pieces).sum()) / wanted.sum()
        return np.minimum(np.maximum(factor * wanted, LEAST_PER_ZONE / 2), pieces) / np.maximum(pieces, 1)


def _visit(source: TileSource, function: Callable[..., R], item: tuple) -> R:
    return function(source.load(item[0]), *item[1:])


def _by_run(function: Callable[[Tile], np.ndarray], needed: np.ndarray | None, tile: Tile) -> tuple | None:
    if needed is not None and not needed[tile.zones].all():
        tile = tile.take(tile.spread(needed))
    return (tile.zones, function(tile)) if len(tile) else None


def _thin(rate: np.ndarray, seed: int, tile: Tile) -> Tile:
    if not rate[tile.zones].any():
        return tile.take(np.zeros(0, np.intp))  # a slice would keep the tile's arrays in memory
    return tile.take(np.flatnonzero(hashed_uniform(tile.identity, seed + 1) < tile.spread(rate)))
