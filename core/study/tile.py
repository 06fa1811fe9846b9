"""A tile: a table with one row per piece, and the operator that sums pieces to zones."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..execution.store import Arrays
from ..geometry.coverage import Runs
from ..geometry.grid import Window
from ..numerics.runs import packed, run_lengths, run_starts

T = TypeVar("T")
SPARE_MEMOS = 7  # beyond one for each covariate


class Deferred(Sequence[np.ndarray]):
    """Columns that are read when one is first needed. They are most of a tile, and many passes need none."""

    def __init__(self, count: int, read: Callable[[], tuple[np.ndarray, ...]]) -> None:
        self._count, self._read = count, cache(read)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._read()[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._read(),)


@dataclass(frozen=True)
class Tile:
    """Pieces come in runs of one zone, and within a run by cell. Every piece has a positive weight."""

    window: Window
    zones: np.ndarray  # of each run
    starts: np.ndarray  # of each run
    cell: np.ndarray  # flat index in the window
    weight: np.ndarray
    covariates: Sequence[np.ndarray] = ()
    classes: tuple[sparse.csr_array, ...] = ()  # pieces × classes, shares
    start: np.ndarray | None = None  # the start raster's value
    idle: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int32))  # cells in a zone that hold nothing
    hidden: np.ndarray = field(default_factory=lambda: np.zeros(0, np.intp))  # pieces that the outputs leave out
    memo: dict[Hashable, Any] = field(default_factory=dict)
    is_part: bool = False  # whether it has only some of its window's pieces

    @classmethod
    def unpacked(cls, window: Window, arrays: Arrays) -> Tile:
        cell = np.repeat(arrays["skipped"], arrays["skipped for"])
        cell += np.arange(len(cell), dtype=cell.dtype)
        weight = np.repeat(arrays["weight"].astype(float), arrays["weight for"])
        return cls(window, arrays["zones"], arrays["starts"], cell, weight)

    def packed(self) -> Arrays:
        """The pieces for a store. Most follow the last piece's cell and have its weight, and so take no room."""
        names = "zones", "starts", "skipped", "skipped for", "weight", "weight for"
        return dict(zip(names, (self.zones, self.starts, *packed(self._skipped), *packed(self.weight))))

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def lengths(self) -> np.ndarray:
        return run_lengths(self.starts, len(self))

    @property
    def stretches(self) -> np.ndarray:
        """The pieces that do not lie in the cell after the last piece's."""
        return run_starts(self._skipped)

    @property
    def _skipped(self) -> np.ndarray:
        return self.cell - np.arange(len(self), dtype=self.cell.dtype)

    @property
    def position(self) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's row and column on the grid."""

        def compute() -> tuple[np.ndarray, np.ndarray]:
            row = self.cell // self.window.width
            return row + self.window.top, self.cell - row * self.window.width + self.window.left

        return self.remember("position", compute)

    @property
    def identity(self) -> np.ndarray:
        """A number for each piece's cell that is the same in any tile."""
        row, column = self.position
        return (row.astype(np.int64) << 32) + column

    @property
    def keys(self) -> np.ndarray:
        """A number for each piece that is the same in any part of the tile. They rise."""
        size = self.window.height * self.window.width
        return np.repeat(self.zones.astype(np.int64), self.lengths) * size + self.cell

    def remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        """For what several models or passes derive from the same pieces; the least recently used is forgotten."""
        found = self.memo.pop(key, None)  # threads may share a tile, so no line counts on what the last one saw
        self.memo[key] = found = compute() if found is None else found
        for oldest in list(self.memo)[: -len(self.covariates) - SPARE_MEMOS]:
            self.memo.pop(oldest, None)
        return found

    def total(self, values: np.ndarray) -> np.ndarray:
        """Pieces to runs."""
        return np.add.reduceat(values, self.starts, dtype=float)

    def summing(self, weight: np.ndarray) -> sparse.csr_array:
        """Runs × pieces: `total` with weights, as a matrix."""
        pointers = np.append(self.starts, len(self))
        return sparse.csr_array((weight, np.arange(len(self)), pointers), shape=(len(self.starts), len(self)))

    def spread(self, per_zone: np.ndarray) -> np.ndarray:
        """Zones to pieces."""
        return np.repeat(per_zone[self.zones], self.lengths)

    def find(self, runs: Runs, zone_of: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Polygon, piece and fraction wherever a polygon covers a piece of its zone (by default, of its own number)."""
        size, pieces = self.window.height * self.window.width, self.keys
        key = runs.each(runs.polygon if zone_of is None else zone_of[runs.polygon]) * size + runs.cells()
        piece = np.minimum(np.searchsorted(pieces, key), len(self) - 1)
        found = pieces[piece] == key
        return runs.each(runs.polygon)[found], piece[found], runs.each(runs.fraction)[found]

    def take(self, keep: np.ndarray | slice) -> Tile:
        if isinstance(keep, np.ndarray) and keep.dtype != bool and 16 * len(keep) < len(self):
            run = np.searchsorted(self.starts, keep, "right") - 1
        else:
            run = np.repeat(np.arange(len(self.starts)), self.lengths)[keep]
        starts = run_starts(run)
        return Tile(
            self.window,
            self.zones[run[starts]],
            starts,
            self.cell[keep],
            self.weight[keep],
            tuple(column[keep] for column in self.covariates)
            if len(run)
            else (np.zeros(0, np.float32),) * len(self.covariates),
            tuple(shares[keep] for shares in self.classes),
            None if self.start is None else self.start[keep],
            is_part=True,
        )

    def relabelled(self, labels: np.ndarray) -> Tile:
        return replace(self, zones=labels[self.zones])

    def with_covariate(self, number: int, values: np.ndarray) -> Tile:
        """In place of that column."""
        covariates = list(self.covariates)
        covariates[number] = values.astype(np.float32, copy=False)
        return replace(self, covariates=tuple(covariates), memo={})

    def with_classes(self, number: int, shares: sparse.csr_array) -> Tile:
        """In place of that class raster's."""
        return replace(self, classes=(*self.classes[:number], shares, *self.classes[number + 1 :]), memo={})

    def one_by_one(self) -> Tile:
        """Each piece as a run of its own."""
        return replace(self, zones=np.repeat(self.zones, self.lengths), starts=np.arange(len(self)), memo={})

    def chunks(self, size: int) -> Iterator[Tile]:
        """For work that needs many numbers per piece."""
        for first in range(0, len(self), size):
            yield self if len(self) <= size else self.take(slice(first, first + size))


def stored_name(name: str, window: Window) -> str:
    """Of something that the store holds for each tile."""
    return f"{name}-{window.top}-{window.left}"


def joined(tiles: list[Tile], window: Window) -> Tile:
    """One tile of all the pieces, in an order that does not depend on how they were split."""
    zone = np.concatenate([np.repeat(tile.zones, tile.lengths) for tile in tiles])
    row, column = (np.concatenate(part).astype(np.int64) for part in zip(*(tile.position for tile in tiles)))
    cell = (row - window.top) * window.width + column - window.left
    keys = zone * np.int64(window.height * window.width) + cell
    order = slice(None) if (keys[1:] >= keys[:-1]).all() else np.argsort(keys, kind="stable")
    starts = run_starts(zone[order])
    start = [tile.start for tile in tiles if tile.start is not None]
    return Tile(
        window,
        zone[order][starts],
        starts,
        cell[order],
        np.concatenate([tile.weight for tile in tiles])[order],
        tuple(np.concatenate(parts)[order] for parts in zip(*(tile.covariates for tile in tiles))),
        tuple(sparse.vstack(parts, format="csr")[order] for parts in zip(*(tile.classes for tile in tiles))),
        np.concatenate(start)[order] if start else None,
    )
