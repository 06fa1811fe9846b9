"""A smooth surface is held at the nodes of a lattice and interpolated to the pieces, and so stays small."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..execution.codec import storable
from ..geometry.grid import Window
from ..numerics.runs import run_lengths
from .study import Study
from .tile import Tile


@dataclass(frozen=True)
class _Stencil:
    """Neighbouring pieces of one zone and row that lie between the same nodes are treated together, as a segment."""

    starts: np.ndarray
    lengths: np.ndarray
    node: np.ndarray  # above and left of each segment
    down: np.ndarray  # of each segment, from 0 to 1
    across: np.ndarray  # of each piece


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
        data = np.column_stack([west * (1 - down), east * (1 - down), west * down, east * down])
        nodes = stencil.node[:, None] + [0, 1, self.width, self.width + 1]
        pointers = 4 * np.searchsorted(stencil.starts, np.append(tile.starts, len(tile)))
        matrix = sparse.csr_array((data.ravel(), nodes.ravel(), pointers), shape=(len(tile.starts), self.size))
        matrix.sum_duplicates()
        return matrix

    def averaging(self, study: Study) -> sparse.csr_array:
        """Zones × nodes: the weighted mean of a surface in each zone."""

        def compute() -> tuple[np.ndarray, ...]:
            return tuple(map(np.concatenate, zip(*study.map(partial(_entries, self)))))

        zone, node, value = study.step(compute)
        return sparse.csr_array((value / study.zones.weight[zone], (zone, node)), shape=(len(study.zones), self.size))

    def _stencil(self, tile: Tile) -> _Stencil:
        def compute() -> _Stencil:
            window = tile.window
            above, down = _between(window.top + np.arange(window.height) - self.top, self.step, self.height)
            before, across = _between(window.left + np.arange(window.width) - self.left, self.step, self.width)
            row, column = tile.position
            row, column = row - window.top, (column - window.left).astype(np.intp)
            west = before[column]
            change = np.empty(len(tile), bool)
            change[1:] = (row[1:] != row[:-1]) | (west[1:] != west[:-1])
            change[tile.starts] = True
            starts = np.flatnonzero(change)
            node = above[row[starts]].astype(np.intp) * self.width + west[starts]
            return _Stencil(starts, run_lengths(starts, len(tile)), node, down[row[starts]], across[column])

        return tile.remember(self, compute)


def _between(offset: np.ndarray, step: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    place = np.clip(offset / step, 0, nodes - 1)
    before = np.minimum(place.astype(np.int32), nodes - 2)
    return before, place - before


def _entries(lattice: Lattice, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = lattice.gather(tile, tile.weight).tocoo()
    real = matrix.data > 1e-12 * tile.total(tile.weight)[matrix.row]
    return tile.zones[matrix.row[real]].astype(np.int32), matrix.col[real].astype(np.int32), matrix.data[real]
