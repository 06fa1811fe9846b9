"""What the network trains on: how many patches, where they lie, and their values."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Window
from ...job.methods import Cnn
from ...models.fit import Model
from ...models.terms import Link, Regression
from ...study.problem import Problem
from ...study.tile import Tile
from .canvas import Canvas

# Set by hand.
LEAST_PATCHES, MOST_PATCHES = 320, 1000
LEAST_ITERATIONS, MOST_ITERATIONS = 12, 24
MOST_BY_COUNT = 0.8

# The planes of a batch: the network's inputs, then the teacher's map and each cell's weight in the loss.
INPUTS, TARGET, WEIGHT = slice(-2), -2, -1
ROUNDING = 2**10  # of targets and weights, or a change of units would steer the training


@dataclass(frozen=True)
class Plan:
    """A network soon learns a small grid by heart. A large one bears longer training, and there patches drawn evenly
    would seldom meet the few places that hold most of a count."""

    iterations: int
    patches: int  # in each iteration
    by_count: float  # the share of them that is drawn in proportion to the present map

    @classmethod
    def of(cls, problem: Problem, job: Cnn) -> Plan:
        size = min(problem.study.pieces / job.patch_size**2 / MOST_PATCHES, 1)
        return cls(
            job.iterations or max(round(size * MOST_ITERATIONS), LEAST_ITERATIONS),
            job.patches or max(round(size * MOST_PATCHES), LEAST_PATCHES),
            0.0 if problem.is_mean else size * MOST_BY_COUNT,
        )

    def steps(self, job: Cnn) -> int:
        """Of the optimiser, in each iteration."""
        return math.ceil(self.patches / job.batch_size) * job.epochs

    def places(self, cells: Tile, teacher: Model, generator: np.random.Generator) -> np.ndarray:
        """Patches × (row, column): a cell in the middle part of each."""
        amount = np.abs(np.nan_to_num(teacher.predict(cells))) * cells.weight
        chance = self.by_count * amount / (amount.mean() or 1) + 1 - self.by_count
        return np.column_stack(cells.position)[generator.choice(len(cells), self.patches, p=chance / chance.sum())]


def batches(
    job: Cnn, inputs: Canvas, targets: Canvas, link: Link, places: np.ndarray, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """Patches are read as needed, so memory depends on the batch alone."""
    size = math.ceil(job.patch_size / 2**job.depth) * 2**job.depth
    corners = places - generator.integers(size // 4, 3 * size // 4, places.shape)
    for _ in range(job.epochs):
        corners = generator.permutation(corners)
        for first in range(0, len(corners), job.batch_size):
            windows = [Window(top, left, size, size) for top, left in corners[first : first + job.batch_size].tolist()]
            batch = np.array([np.concatenate([inputs.read(window), targets.read(window)]) for window in windows])
            yield _scaled(batch, link)


def single_cells(inputs: tuple[Model, ...], link: Link, sample: Tile, teacher: Model, trust: Model) -> np.ndarray:
    """Planes × pieces."""
    columns = [model.predict(sample) for model in (*inputs, Regression(1.0, ()), teacher, trust)]
    return _scaled(np.array([columns], np.float32), link)[0]


def _scaled(batch: np.ndarray, link: Link) -> np.ndarray:
    batch[:, TARGET] = link.to_scaled(batch[:, TARGET])
    if link.is_exponential:
        batch[:, TARGET] = batch[:, TARGET].clip(0)
    batch[:, [TARGET, WEIGHT]] = np.round(batch[:, [TARGET, WEIGHT]] * ROUNDING) / ROUNDING
    return np.nan_to_num(batch)
