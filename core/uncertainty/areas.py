"""How far off the map is for squares of growing size, which tells from which size on it can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .. import constants
from ..numerics.runs import hashed_uniform, run_starts
from ..study.study import Study
from ..study.tile import Tile
from .owner import Uncertainty

TOLERANCE = 0.2  # the error up to which a size is called trustworthy; a convention, which the report states
# Where the squares start, in cells. In binary it is 0101…, so squares of any size lie about a third off the cells of a
# coarse raster, whose own values the map gives back.
OFFSET = 0x5555_5555
# These budget time.
MOST_SQUARES, MOST_ZONES_ACROSS = 20_000, 8


@dataclass(frozen=True)
class AreaErrors:
    """Each array has a value for squares of 1, 2, 4 … cells on a side."""

    metres: np.ndarray  # of the side
    error: np.ndarray  # the mean absolute error, in the units of the map
    relative: np.ndarray  # as a share of a count, or of how far the cells of a mean lie from their average

    @classmethod
    def of(cls, study: Study, uncertainty: Uncertainty) -> AreaErrors | None:
        """From a calibrated uncertainty. None if the map holds nothing, or is the same everywhere."""
        pieces = study.zones.pieces.astype(float)
        zone_side = math.sqrt(pieces @ pieces / max(pieces.sum(), 1))
        widest = min(max(study.extent.height, study.extent.width) / 2, MOST_ZONES_ACROSS * zone_side)
        sides = 2.0 ** np.arange(math.floor(math.log2(max(widest, 1))) + 1)
        by_tile = study.map(partial(_of_tile, uncertainty, MOST_SQUARES * sides**2 / max(study.pieces, 1)))
        levels = [_amounts(_Parts.joined(parts), uncertainty) for parts in zip(*by_tile)]
        if not (levels and all(amount.size for amount, _, _ in levels)):
            return None
        missed = mean_error(np.array([sd.sum() for _, _, sd in levels]))
        if uncertainty.is_mean:
            amount, weight, _ = levels[0]
            average = amount.sum() / weight.sum()
            error = missed / [weight.sum() for _, weight, _ in levels]
            yardstick = np.full(len(sides), np.abs(amount - average * weight).sum() / weight.sum())
            yardstick *= yardstick > 1e-6 * abs(average)
        else:
            error = missed / [len(amount) for amount, _, _ in levels]
            yardstick = np.array([np.abs(amount).mean() for amount, _, _ in levels])
        metres = sides * study.grid.cell_side
        return cls(metres, error, error / yardstick) if (yardstick > 0).all() else None

    @property
    def trusted(self) -> int | None:
        """The least size from which on all are within the tolerance."""
        first = int(np.flatnonzero(np.r_[True, self.relative > TOLERANCE])[-1])
        return first if first < len(self.metres) else None


@dataclass(frozen=True)
class _Parts:
    """Squares, cut by the zones."""

    zone: np.ndarray
    row: np.ndarray  # of the square
    column: np.ndarray
    moments: np.ndarray  # parts × (amount, weight)

    @classmethod
    def joined(cls, parts: tuple[_Parts, ...]) -> _Parts:
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts)))).merged()

    @property
    def square(self) -> np.ndarray:
        return (self.row << 32) + self.column

    def take(self, keep: np.ndarray) -> _Parts:
        return _Parts(self.zone[keep], self.row[keep], self.column[keep], self.moments[keep])

    def merged(self, doublings: int = 0) -> _Parts:
        """One for each zone and square, after their sides have doubled so often."""
        row, column = self.row >> doublings, self.column >> doublings
        if not len(row):
            return self
        width, height = np.ptp(column) + 1, np.ptp(row) + 1
        key = (self.zone * height + row - row.min()) * width + column - column.min()
        order = np.argsort(key, kind="stable")
        starts = run_starts(key[order])
        summing = sparse.csr_array((np.ones(len(key)), order, np.append(starts, len(key))), (len(starts), len(key)))
        first = order[starts]
        return _Parts(self.zone[first], row[first], column[first], summing @ self.moments)


def _of_tile(uncertainty: Uncertainty, shares: np.ndarray, tile: Tile) -> list[_Parts]:
    """For each size, the parts of that share of its squares."""
    row, column = (place.astype(np.int64) + OFFSET for place in tile.position)
    moments = np.column_stack([tile.weight * uncertainty.model.predict(tile), tile.weight])
    parts, kept = _Parts(np.repeat(tile.zones.astype(np.int64), tile.lengths), row, column, moments), []
    if (is_unknown := np.isnan(moments[:, 0])).any():
        parts = parts.take(~is_unknown)
    for level, share in enumerate(shares):
        parts = parts.merged(1) if level else parts
        kept.append(parts.take(np.flatnonzero(hashed_uniform(parts.square, level) < share)))
    return kept


def _amounts(parts: _Parts, uncertainty: Uncertainty) -> tuple[np.ndarray, ...]:
    """Each square's amount and weight, and the standard deviation of its amount."""
    square = np.unique(parts.square, return_inverse=True)[1]
    variances = uncertainty.scatter.variances(parts.zone, parts.moments, uncertainty.is_mean).sum(axis=0)
    amount, weight, variance = (np.bincount(square, each) for each in (*parts.moments.T, variances))
    return amount, weight, np.sqrt(variance)


def mean_error(sd: np.ndarray) -> np.ndarray:
    """The mean absolute value of errors that follow Student's distribution, as those of the limits do."""
    half = constants.TAILS / 2
    return sd * math.sqrt((2 * half - 2) / math.pi) / (half - 0.5) * math.gamma(half + 0.5) / math.gamma(half)
