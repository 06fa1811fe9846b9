"""The smoothest surface with given weighted sums over groups of cells, optionally never negative.

It minimises the sum of squared differences between neighbours. An active set finds the cells at zero, coarse to fine;
the others are solved by conjugate gradients with a multigrid cycle whose coarse cells never span two groups, so that
every correction keeps the sums.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .runs import run_lengths, run_starts

# Set by hand. They decide how fast the solver gets there, not where it ends.
STEPS_PER_SET = 4  # of conjugate gradients, while the active set still moves
MOST_STEPS = 200  # where there is no active set
MOST_ROUNDS = 400
RELAXATION = 0.75  # of a Jacobi sweep, which must be below 1 to damp a chessboard pattern
OVERCORRECTION = 1.7  # blocky coarse corrections fall short; below 2 the cycle stays positive definite
COARSE_TOLERANCE = 3e-3  # a coarse level is only a start for the next
COARSEST = 1.5  # cells per group


@dataclass(frozen=True)
class Cells:
    """Sorted by group. A group whose weights are all zero has no sum to keep."""

    group: np.ndarray
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    laplacian: sparse.csr_array

    @classmethod
    def on_grid(
        cls,
        group: np.ndarray,
        row: np.ndarray,
        column: np.ndarray,
        weight: np.ndarray,
        aspect: np.ndarray,
        zero_outside: bool,
    ) -> Cells:
        """`aspect` is each cell's width over its height on the ground."""
        index = np.full((row.max() + 2, column.max() + 2), -1, np.int32)
        index[row, column] = own = np.arange(len(row), dtype=np.int32)
        pairs = []
        for other, conductance in ((index[row + 1, column], aspect), (index[row, column + 1], 1 / aspect)):
            pairs.append((conductance[other >= 0], own[other >= 0], other[other >= 0]))
        data, first, second = map(np.concatenate, zip(*pairs))
        links = sparse.csr_array((data, (first, second)), shape=(len(row), len(row)))
        links = links + links.T
        degree = 2 * (aspect + 1 / aspect) if zero_outside else links.sum(axis=1)
        return cls(group, row, column, weight, sparse.csr_array(sparse.diags_array(degree) - links))

    @cached_property
    def starts(self) -> np.ndarray:
        return run_starts(self.group)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return run_lengths(self.starts, len(self.group))

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def each(self, by_group: np.ndarray) -> np.ndarray:
        return np.repeat(by_group, self._lengths)

    @cached_property
    def blocks(self) -> np.ndarray:
        """The coarse cell of each: its group's part of a 2 × 2 block."""
        width, height = self.column.max() // 2 + 1, self.row.max() // 2 + 1
        return np.unique(
            (self.group.astype(np.int64) * height + self.row // 2) * width + self.column // 2, return_inverse=True
        )[1]

    def coarser(self) -> Cells:
        count = self.blocks.max() + 1
        member = np.empty(count, np.intp)
        member[self.blocks] = np.arange(len(self.blocks))
        weight = np.bincount(self.blocks, self.weight, count)
        laplacian = _coarsened(self.laplacian, self.blocks, np.ones(len(self.blocks)))
        return Cells(self.group[member], self.row[member] // 2, self.column[member] // 2, weight, laplacian)


def _coarsened(laplacian: sparse.csr_array, blocks: np.ndarray, free: np.ndarray) -> sparse.csr_array:
    pointers = np.arange(len(blocks) + 1, dtype=np.int32)
    spreading = sparse.csr_array((free, blocks.astype(np.int32), pointers), shape=(len(blocks), blocks.max() + 1))
    return sparse.csr_array(spreading.T) @ (laplacian @ spreading)


class _Cycle:
    """One multigrid cycle on the free cells of a level, as a symmetric operator that keeps the sums."""

    def __init__(self, levels: list[Cells], laplacian: sparse.csr_array, weight: np.ndarray, free: np.ndarray) -> None:
        self.cells, self.laplacian, self.weight, self.free = levels[0], laplacian, weight * free, free
        diagonal = laplacian.diagonal()
        self.relaxation = np.divide(RELAXATION * free, diagonal, out=np.zeros(len(free)), where=diagonal > 1e-9)
        self.direction = self.relaxation * self.weight
        norm = self.cells.sums(self.direction * self.weight)
        self.inverse_norm = np.divide(1, norm, out=np.zeros(len(norm)), where=norm > 0)
        self.coarse = None
        if len(levels) > 1:
            blocks = self.cells.blocks
            coarse_free = (np.bincount(blocks, free) > 0).astype(float)
            self.coarse = _Cycle(
                levels[1:], _coarsened(laplacian, blocks, free), np.bincount(blocks, self.weight), coarse_free
            )

    def multipliers(self, residual: np.ndarray) -> np.ndarray:
        """The part of a residual that the groups' constraints carry, per unit of weight."""
        return self.cells.each(self.cells.sums(self.direction * residual) * self.inverse_norm)

    def _relax(self, residual: np.ndarray) -> np.ndarray:
        return self.relaxation * residual - self.direction * self.multipliers(residual)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        change = self._relax(residual)
        if self.coarse:
            rest = np.bincount(self.cells.blocks, self.free * (residual - self.laplacian @ change))
            change += self.free * (OVERCORRECTION * self.coarse(rest))[self.cells.blocks]
        return change + self._relax(residual - self.laplacian @ change)


def smoothest(
    cells: Cells, means: np.ndarray, non_negative: bool, tolerance: float, progress: Callable[[float], None]
) -> tuple[np.ndarray, bool]:
    """The surface whose weighted mean in each group is `means`, and whether it converged."""
    levels = [cells]
    while levels[-1].row.max() + levels[-1].column.max() > 0 and len(levels[-1].group) > COARSEST * len(means):
        levels.append(levels[-1].coarser())
    scale = float(np.abs(cells.each(means)).mean() if non_negative else cells.each(means).std()) or 1.0
    values, converged = levels[-1].each(means), False
    for depth in reversed(range(len(levels))):
        level = levels[depth]
        values = values[level.blocks] if depth < len(levels) - 1 else values
        limit = scale * (max(tolerance, COARSE_TOLERANCE) if depth else tolerance)
        values, converged = _solve(levels[depth:], values, means, non_negative, limit)
        progress(len(level.group) / len(cells.group))
    return values, converged


def _solve(
    levels: list[Cells], values: np.ndarray, means: np.ndarray, non_negative: bool, limit: float
) -> tuple[np.ndarray, bool]:
    """One level. Cells that go negative are held at zero, and those that their neighbours push up are freed."""
    cells = levels[0]
    goal = means * cells.sums(cells.weight)
    empty = cells.each((means == 0) & (cells.sums(cells.weight) > 0)) & (cells.weight > 0) & non_negative
    free = ~empty & ((values > 0) | (not non_negative))
    for _ in range(MOST_ROUNDS):
        cycle = _Cycle(levels, cells.laplacian, cells.weight, free.astype(float))
        before = values
        values, step = _conjugate_gradients(cycle, values, STEPS_PER_SET if non_negative else MOST_STEPS, limit)
        if not non_negative:
            return values, step < limit
        residual = -(cells.laplacian @ values)
        push = (residual - cells.weight * cycle.multipliers(residual)) / np.maximum(cells.laplacian.diagonal(), 1e-9)
        del cycle, residual  # or two cycles would be in memory while the next is built
        free = np.where(free, values > 0, push > 0) & ~empty
        values = np.where(free, np.maximum(values, push), 0) if (values < 0).any() else values
        held = cells.sums(cells.weight * values)
        values = values * cells.each(np.divide(goal, held, out=np.ones(len(goal)), where=held > 0))
        moved = np.sqrt(np.mean((values - before) ** 2))
        if moved < limit and step < limit:
            return values, True
    return values, False


def _conjugate_gradients(cycle: _Cycle, values: np.ndarray, steps: int, limit: float) -> tuple[np.ndarray, float]:
    """Also the root mean square of the last step."""
    residual, direction, previous, size = -(cycle.laplacian @ values), np.zeros(len(values)), 1.0, 0.0
    for _ in range(steps):
        residual -= cycle.weight * cycle.multipliers(residual)  # keeps rounding from piling up along the constraints
        preconditioned = cycle(residual)
        product = residual @ preconditioned
        direction = preconditioned + product / previous * direction
        image = cycle.laplacian @ direction
        curvature = direction @ image
        if product <= 0 or curvature <= 1e-30 * limit**2:
            return values, 0.0
        values, previous = values + product / curvature * direction, product
        residual -= product / curvature * image
        size = product / curvature * np.sqrt(direction @ direction / len(values))
        if size < limit / 2:
            break
    return values, size
