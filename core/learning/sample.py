"""The part of a study that is learned from, held in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..geometry.grid import Window
from ..numerics.blur import blur
from ..numerics.runs import hashed_uniform
from ..study.problem import Problem
from ..study.reach import in_cells
from ..study.study import Study
from ..study.tile import Tile, joined

# These trade time for noise. Which zones are learned from depends on the zones alone; the seed only picks their cells.
MOST_ZONES = 4000
SAMPLED_PIECES = 200_000  # a count, most of which lies in a few cells, is taken whole up to twice as many
DISTRICT_ZONES = 125
BLOCK_SIDES = 12  # zones along the side of a block, so that most of those that it touches lie wholly in it


@dataclass(frozen=True)
class CellSample:
    study: Study
    tile: Tile  # with one run for each zone
    whole: np.ndarray  # for each zone of the study: whether the pieces stand for all of it
    blocks: tuple[Window, ...] = ()  # of which it has every cell; none, if it is a sample of scattered cells

    @classmethod
    def scattered(cls, problem: Problem, seed: int) -> CellSample:
        """Scattered cells of all zones, or of some compact districts."""
        study, size = problem.study, SAMPLED_PIECES
        size *= 2 if problem.multiplies and study.pieces <= 2 * size else 1

        def compute() -> CellSample:
            if problem.usable.sum() <= MOST_ZONES:
                tile = study.table(seed, size)
            else:
                tile = study.draw(size, seed, districts(problem, MOST_ZONES)).table(seed, 10**9)
            return cls(study, tile, np.isin(np.arange(len(study.zones)), tile.zones))

        return study.remember("sample", (seed, size, problem.usable.tobytes()), compute)

    @classmethod
    def dense(cls, problem: Problem, cells: int) -> CellSample:
        """About so many cells, in blocks, so that they can be smoothed. Large zones may all be cut by their edges."""
        study = problem.study

        def compute() -> CellSample:
            blocks = _blocks(problem, cells)
            tile = joined(list(study.map(partial(_within, blocks))), study.grid.window)
            pieces = np.bincount(tile.zones, tile.lengths, len(study.zones))
            return cls(study, tile, pieces == study.zones.pieces, blocks)

        return study.remember(f"dense {cells}", problem.usable.tobytes(), compute)

    def rows(self, problem: Problem) -> np.ndarray:
        """The zones to learn from."""
        return np.flatnonzero(problem.usable & self.whole)

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """Runs × pieces."""
        tile = self.tile
        return tile.summing((tile.weight / np.repeat(tile.total(tile.weight), tile.lengths)).astype(np.float32))

    def means(self, values: np.ndarray) -> np.ndarray:
        """From a value for each piece to the mean in each zone of the study."""
        means = np.full(len(self.study.zones), np.nan)
        means[self.tile.zones] = self.averaging @ values
        return means

    @cached_property
    def _places(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, its pieces and their cells in it."""
        row, column = self.tile.position
        pieces = [np.flatnonzero(_inside(block, self.tile)) for block in self.blocks]
        return [(at, (row[at] - b.top) * b.width + column[at] - b.left) for b, at in zip(self.blocks, pieces)]

    def smoothed(self, values: np.ndarray, metres: float) -> np.ndarray:
        if not metres:
            return values
        result, sigma = np.empty(len(values), np.float32), in_cells(self.study.grid, metres)
        for block, (pieces, cells) in zip(self.blocks, self._places):
            plane = np.full(block[2:], np.nan, np.float32)
            plane.ravel()[cells] = values[pieces]
            result[pieces] = blur(plane, sigma, (block.top, block.left)).ravel()[cells]
        return result


def districts(problem: Problem, zones: int) -> np.ndarray:
    """About so many of the zones with a value, in compact groups."""
    study, usable = problem.study, np.flatnonzero(problem.usable)
    places = study.zones.centre[usable].round(3) * study.grid.spacing()
    middles = np.argsort(hashed_uniform(usable, 0))[: zones // DISTRICT_ZONES + 1]
    among = np.zeros(len(study.zones), bool)
    among[usable[KDTree(places).query(places[middles], zones // len(middles))[1]]] = True
    return among


def _blocks(problem: Problem, cells: int) -> tuple[Window, ...]:
    study, usable = problem.study, np.flatnonzero(problem.usable)
    if study.pieces <= cells and study.extent.height * study.extent.width <= 8 * cells:
        return (study.extent,)
    side = int(np.clip(BLOCK_SIDES * math.sqrt(np.median(study.zones.pieces[usable])), 64, math.sqrt(cells)))
    centres = study.zones.centre[usable[np.argsort(hashed_uniform(usable, 0))[:1000]]].round(3)
    corners = dict.fromkeys(map(tuple, (centres // side * side).astype(int).tolist()))
    return tuple(Window(top, left, side, side) for top, left in list(corners)[: max(cells // side**2, 1)])


def _inside(block: Window, tile: Tile) -> np.ndarray:
    row, column = tile.position[0] - block.top, tile.position[1] - block.left
    return (row >= 0) & (row < block.height) & (column >= 0) & (column < block.width)


def _within(blocks: tuple[Window, ...], tile: Tile) -> Tile:
    inside = np.zeros(len(tile), bool)
    for block in blocks:
        if block.overlap(tile.window):
            inside |= _inside(block, tile)
    return tile.take(inside)
