"""A smooth surface is held at the nodes of a lattice and interpolated to the pieces, and so stays small."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..execution.codec import storable
from ..geometry.grid import Window
from ..numerics.runs import run_lengths
from .study import Study
from .tile import Tile

DENSE = 1 / 8  # of a window's cells; from here on, interpolating to all of them is quicker than to the pieces
LONG_SEGMENT = 6  # cells


@dataclass(frozen=True)
class _Stencil:
    """Neighbouring pieces of one zone and row that lie between the same nodes are treated together, as a segment."""

    starts: np.ndarray
    lengths: np.ndarray
    node: np.ndarray  # above and left of each segment
    down: np.ndarray  # of each segment, from 0 to 1
    across: np.ndarray  # of each piece
    runs: np.ndarray  # the first segment of each run, and the number of segments

    @cached_property
    def squares(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Between four nodes, for each run: each segment's square, each square's node, and each run's first square."""
        run = np.repeat(np.arange(len(self.runs) - 1, dtype=np.int64), np.diff(self.runs))
        keys, square = np.unique((run << 32) + self.node, return_inverse=True)
        return square, keys & (2**32 - 1), np.searchsorted(keys >> 32, np.arange(len(self.runs)))


@storable("lattice")
@dataclass(frozen=True)
class Lattice:
    top: float  # the row of the cell whose centre is the first node
    left: float
    step: float  # in cells
    height: int
    width: int

    @classmethod
    def over(cls, window: Window, step: float) -> Lattice:
        height, width = (max(2, math.ceil((side - 1) / step - 1e-9) + 1) for side in window[2:])
        return cls(window.top, window.left, step, height, width)

    @classmethod
    def of_side(cls, window: Window, nodes: int) -> Lattice:
        return cls.over(window, max(1.0, (max(window[2:]) - 1) / (nodes - 1)))

    @property
    def size(self) -> int:
        return self.height * self.width

    def interpolate(self, tile: Tile, values: np.ndarray) -> np.ndarray:
        """Bilinear; beyond the lattice, its edge goes on."""
        # Both ways do the same arithmetic. A stencil pays from its second use on, if its segments are long.
        seen = tile.remember("lattices", set[Lattice])
        is_first = self not in seen
        seen.add(self)
        if (is_first or self.step < LONG_SEGMENT) and len(tile) >= DENSE * tile.window.height * tile.window.width:
            return self._plane(tile.window, values).take(tile.cell)
        stencil, flat = self._stencil(tile), values.ravel()
        west, east = (
            flat[node] * (1 - stencil.down) + flat[node + self.width] * stencil.down
            for node in (stencil.node, stencil.node + 1)
        )
        result = np.repeat(east - west, stencil.lengths)
        result *= stencil.across
        result += np.repeat(west, stencil.lengths)
        return result

    def gather(self, tile: Tile, weight: np.ndarray) -> sparse.csr_array:
        """Runs × nodes: the transpose of `interpolate`, summed over each run with weights."""
        stencil = self._stencil(tile)
        east = np.add.reduceat(weight * stencil.across, stencil.starts)
        west, down = np.add.reduceat(weight, stencil.starts) - east, stencil.down
        square, node, first = stencil.squares
        corners = (side * part for part in (1 - down, down) for side in (west, east))
        data = np.column_stack([np.bincount(square, corner) for corner in corners])
        nodes = node[:, None] + [0, 1, self.width, self.width + 1]
        matrix = sparse.csr_array((data.ravel(), nodes.ravel(), 4 * first), shape=(len(tile.starts), self.size))
        matrix.sum_duplicates()
        return matrix

    def averaging(self, study: Study) -> sparse.csr_array:
        """Zones × nodes: the weighted mean of a surface in each zone."""
        zone, node, value = map(np.concatenate, zip(*study.map(partial(_entries, self))))
        return sparse.csr_array((value / study.zones.weight[zone], (zone, node)), shape=(len(study.zones), self.size))

    def _places(self, window: Window) -> tuple[np.ndarray, ...]:
        """The node above each row and how far down from it the row lies; then the same of the columns."""
        return (
            *_between(window.top + np.arange(window.height) - self.top, self.step, self.height),
            *_between(window.left + np.arange(window.width) - self.left, self.step, self.width),
        )

    def _plane(self, window: Window, values: np.ndarray) -> np.ndarray:
        above, down, before, across = self._places(window)
        nodes = values.reshape(self.height, self.width)[:, before[0] : before[-1] + 2]
        rows = nodes[above] * (1 - down[:, None]) + nodes[above + 1] * down[:, None]
        lengths = np.bincount(before - before[0])
        plane = np.repeat(np.diff(rows, axis=1), lengths, axis=1)
        plane *= across
        plane += np.repeat(rows[:, :-1], lengths, axis=1)
        return plane

    def _stencil(self, tile: Tile) -> _Stencil:
        def compute() -> _Stencil:
            window = tile.window
            above, down, before, across = self._places(window)
            row = tile.cell // window.width
            column = (tile.cell - row * window.width).astype(np.intp)
            west, change = before.take(column), np.empty(len(tile), bool)
            change[1:] = (row[1:] != row[:-1]) | (west[1:] != west[:-1])
            change[tile.starts] = True
            starts = np.flatnonzero(change)
            node = above[row[starts]].astype(np.intp) * self.width + west[starts]
            runs = np.searchsorted(starts, np.append(tile.starts, len(tile)))
            return _Stencil(starts, run_lengths(starts, len(tile)), node, down[row[starts]], across.take(column), runs)

        return tile.remember(self, compute)


def _between(offset: np.ndarray, step: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    place = np.clip(offset / step, 0, nodes - 1)
    before = np.minimum(place.astype(np.int32), nodes - 2)
    return before, place - before


def _entries(lattice: Lattice, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = lattice.gather(tile, tile.weight).tocoo()
    real = matrix.data > 1e-12 * tile.total(tile.weight)[matrix.row]
    return tile.zones[matrix.row[real]].astype(np.int32), matrix.col[real].astype(np.int32), matrix.data[real]
