"""What the network trains on: how many patches, where they lie, and their values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...job.methods import Cnn
from ...study.grid import Window
from ...study.problem import Problem
from ...study.tile import Tile
from ..model import Model
from ..terms import Link, Regression
from .canvas import Canvas

LEAST_PATCHES, MOST_PATCHES = 320, 1000
LEAST_ITERATIONS, MOST_ITERATIONS = 12, 24
MOST_BY_COUNT = 0.8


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

    def places(self, cells: Tile, teacher: Model, generator: np.random.Generator) -> np.ndarray:
        """Patches × (row, column): a cell in the middle part of each."""
        amount = np.abs(np.nan_to_num(teacher.predict(cells))) * cells.weight
        chance = self.by_count * amount / (amount.mean() or 1) + 1 - self.by_count
        return np.column_stack(cells.position)[generator.choice(len(cells), self.patches, p=chance / chance.sum())]


def batches(
    job: Cnn, inputs: Canvas, targets: Canvas, link: Link, places: np.ndarray, generator: np.random.Generator
) -> Iterator[np.ndarray]:
    """Patches are read as needed, so memory depends on the batch alone."""
    size = -(-job.patch_size // 2**job.depth) * 2**job.depth
    corners = places - generator.integers(size // 4, 3 * size // 4, places.shape)
    for _ in range(job.epochs):
        corners = generator.permutation(corners)
        for first in range(0, len(corners), job.batch_size):
            windows = [Window(top, left, size, size) for top, left in corners[first : first + job.batch_size].tolist()]
            batch = np.array([np.concatenate([inputs.read(window), targets.read(window)]) for window in windows])
            yield _scaled(batch, link)


def single_cells(inputs: tuple[Model, ...], link: Link, sample: Tile, teacher: Model, trust: Model) -> np.ndarray:
    columns = [model.predict(sample) for model in (*inputs, Regression(1.0, ()), teacher, trust)]
    return _scaled(np.array([columns], np.float32), link)[0]


def _scaled(batch: np.ndarray, link: Link) -> np.ndarray:
    batch[:, -2] = (batch[:, -2] - link.offset) / link.factor
    if link.name == "exp":
        batch[:, -2] = batch[:, -2].clip(0)
    batch[:, -2:] = np.round(batch[:, -2:] * 2**10) / 2**10  # or a change of units would steer the training
    return np.nan_to_num(batch)
