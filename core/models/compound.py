"""Models made of other models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.codec import storable
from ..study.tile import Tile
from .fit import Model

FLOOR = 1e-3  # of the typical rate: added before a log, so that one member's zero does not veto all the others
BATCH = 2**13  # pieces whose hidden units stay in the processor's cache


@storable("pool")
@dataclass(frozen=True)
class Pool:
    """The weighted mean of some models; with a `floor`, the geometric one.

    Balancing multiplies each zone of a count by a factor, and such factors pass through a geometric mean. So it makes
    no difference whether the members are balanced before or after, just as with offsets and the plain mean.
    """

    members: tuple[Model, ...]
    weights: tuple[float, ...]
    floor: float | None = None

    @classmethod
    def of(cls, members: list[Model], weights: np.ndarray, scale: float | None) -> Model:
        """Geometric, if the `scale` of the rates is given."""
        if len(members) == 1:
            return members[0]
        return cls(tuple(members), tuple((weights / weights.sum()).tolist()), scale and FLOOR * scale)

    def predict(self, tile: Tile) -> np.ndarray:
        total = np.zeros(len(tile))
        for member, weight in zip(self.members, self.weights):
            rate = member.predict(tile)
            total += weight * (rate if self.floor is None else np.log(np.maximum(rate, 0) + self.floor))
        return total if self.floor is None else np.maximum(np.exp(total) - self.floor, 0)


@storable("product")
@dataclass(frozen=True)
class Product:
    first: Model
    second: Model

    def predict(self, tile: Tile) -> np.ndarray:
        return self.first.predict(tile) * self.second.predict(tile)


@storable("interactions")
@dataclass(frozen=True)
class Interactions:
    """``Σ matrix[i, j] × inputs[i] × inputs[j]``."""

    inputs: tuple[Model, ...]
    matrix: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        inputs = evaluate(self.inputs, tile)
        return np.einsum("ij,ij->j", self.matrix.astype(np.float32) @ inputs, inputs).astype(float)


@storable("hidden layer")
@dataclass(frozen=True)
class HiddenLayer:
    """``Σ outputs × tanh(directions · inputs − offsets)``: bends and interactions, along directions drawn at random.

    No method fits one, but saved models hold them.
    """

    inputs: tuple[Model, ...]
    directions: np.ndarray  # units × inputs
    offsets: np.ndarray
    outputs: np.ndarray

    def units(self, inputs: np.ndarray) -> np.ndarray:
        """Units × pieces, from inputs × pieces."""
        values = self.directions @ inputs
        values -= self.offsets[:, None]
        return np.tanh(values, out=values)

    def predict(self, tile: Tile) -> np.ndarray:
        inputs, outputs = evaluate(self.inputs, tile), self.outputs.astype(np.float32)
        batches = np.array_split(inputs, len(tile) // BATCH + 1, axis=1)
        return np.concatenate([outputs @ self.units(batch) for batch in batches], dtype=float)


def evaluate(models: tuple[Model, ...], tile: Tile) -> np.ndarray:
    """Models × pieces."""
    values = np.empty((len(models), len(tile)), np.float32)
    for row, model in zip(values, models):
        row[:] = model.predict(tile)
    return values
