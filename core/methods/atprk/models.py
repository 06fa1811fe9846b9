"""The kriged map, its limits, and the random parts of a simulation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...execution.codec import storable
from ...models.fit import Model
from ...models.terms import Field
from ...numerics.normal import normal_limits
from ...numerics.runs import hashed_uniform
from ...study.tile import Tile


@storable("cell effect")
@dataclass(frozen=True)
class CellEffect:
    """A value for a few single cells."""

    cells: np.ndarray  # sorted identities
    values: np.ndarray

    @classmethod
    def of(cls, pieces: Tile, values: np.ndarray) -> CellEffect:
        order = np.argsort(pieces.identity)
        return cls(pieces.identity[order], values[order])

    def predict(self, tile: Tile) -> np.ndarray:
        nearest = np.minimum(np.searchsorted(self.cells, tile.identity), len(self.cells) - 1)
        return np.where(self.cells[nearest] == tile.identity, self.values[nearest], 0)


@storable("white noise")
@dataclass(frozen=True)
class WhiteNoise:
    """A draw of the nugget, which is the same whatever the tiles."""

    sd: float
    seed: int

    def predict(self, tile: Tile) -> np.ndarray:
        return self.sd * ndtri(hashed_uniform(tile.identity, self.seed))


@storable("kriging")
@dataclass(frozen=True)
class Kriging:
    """A kriged map that knows its variance."""

    mean: Model
    variance: Field  # eq. 5, given the trend and the covariance
    deviations: tuple[Model, ...]  # whose squares add the uncertainty of those two
    measured: CellEffect | None  # 1 in the cells of the points

    is_posterior = True

    def predict(self, tile: Tile) -> np.ndarray:
        return self.mean.predict(tile)

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        variance = np.maximum(self.variance.predict(tile), 0, dtype=float)
        if self.measured:
            variance *= 1 - self.measured.predict(tile)
        for deviation in self.deviations:
            variance += deviation.predict(tile) ** 2
        return normal_limits(rate, np.sqrt(variance), level)
