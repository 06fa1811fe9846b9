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


@storable("count errors")
@dataclass(frozen=True, eq=False)
class CountErrors:
    """How the errors of a count depart from those of the Gaussian model. Levels are heights above the floor."""

    floor: float
    level: np.ndarray  # of each zone
    usual: float  # the level at which the kriging variance holds as it is
    scale: np.ndarray  # of each zone's pattern after the cut at the floor; 1 where nothing was cut
    is_whole: bool  # whether the zones' counts are whole numbers

    def factor(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """On the kriging error: in proportion to the level, for which a cell and its zone count half each.

        Where the cut changed much, the pattern is far too strong for the zone's level, and so is its error. As far as
        that goes, the error is only scaled as the pattern was. The form was set by hand, on simulated counts and on
        the real cases of Espoo, New Haven and Sri Lanka.
        """
        by_level = self._around(tile, rate) / self.usual
        return np.sqrt(by_level**2 + tile.spread((1 - self.scale) * self.scale**2))

    def chance(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        """A standard deviation: whole things fall into cells as by Poisson's law, which the zones hardly show."""
        return np.sqrt(self._around(tile, rate) / tile.weight) if self.is_whole else np.zeros(len(tile))

    def _around(self, tile: Tile, rate: np.ndarray) -> np.ndarray:
        return (np.maximum(rate - self.floor, 0) + tile.spread(self.level)) / 2


@storable("kriging")
@dataclass(frozen=True)
class Kriging:
    """A kriged map that knows its variance."""

    mean: Model
    variance: Field  # eq. 5, given the trend and the covariance
    deviations: tuple[Model, ...]  # whose squares add the uncertainty of those two
    measured: CellEffect | None  # 1 in the cells of the points
    count_errors: CountErrors | None = None

    is_posterior = True

    def predict(self, tile: Tile) -> np.ndarray:
        return self.mean.predict(tile)

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        variance = np.maximum(self.variance.predict(tile), 0, dtype=float)
        if self.measured:
            variance *= 1 - self.measured.predict(tile)
        for deviation in self.deviations:
            variance += deviation.predict(tile) ** 2
        if errors := self.count_errors:
            variance = variance * errors.factor(tile, rate) ** 2 + errors.chance(tile, rate) ** 2
        return normal_limits(rate, np.sqrt(variance), level)
