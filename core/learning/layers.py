"""How each covariate lies within and between the zones. The priors of its share and its effects rest on that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..models.terms import Axis
from .sample import CellSample

TAIL = 1e-4  # the share of a covariate that is clamped at each end, as outliers


@dataclass(frozen=True)
class LayerStats:
    axis: Axis  # on about a log scale, as far as the layer is skewed
    evenness: float  # of its excess over its lowest value
    reliability: float  # near 0 if it differs between zones no more than noise would, so that they cannot test it

    @classmethod
    def all_of(cls, sample: CellSample) -> list[LayerStats]:
        return [cls._of(sample, column) for column, _ in sample.study.used]

    @classmethod
    def _of(cls, sample: CellSample, column: int) -> LayerStats:
        values, covariate = sample.tile.covariates[column].astype(float), sample.study.covariates[column]
        axis = Axis.of(column, values, TAIL, skewed=math.inf)
        axis = replace(axis, knee=constants.KNEE * float(axis.unit(values).mean() + 1e-9) * (axis.high - axis.low))
        evenness, _ = sparsity(sample, np.maximum(values - covariate.lowest, 0) / (axis.high - axis.low))
        ratio = _f_ratio(sample, axis.unit(values))
        return cls(axis, evenness, ratio / (ratio + constants.CHANCE_F))


def sparsity(sample: CellSample, amounts: np.ndarray) -> tuple[float, float]:
    """Evenness and sameness, from the moments m₂ and m₃ of the amounts over their zone's mean.

    Evenness, 1 / m₂, is the share of a zone that they would fill if they were even where they are. Sameness, m₂² / m₃,
    is 1 if they only say "here", as roads do, and less if they differ, as buildings do. Each zone counts by its total.
    """
    moments = np.array([sample.averaging @ power for power in (amounts, amounts**2, amounts**2 * amounts)])
    has = moments[2] > 0
    if not has.any():
        return 1.0, 1.0
    mean, square, cube = moments[:, has]
    mass = sample.tile.total(sample.tile.weight)[has] * mean
    second, sameness = np.average([square / mean**2, square**2 / mean / cube], axis=1, weights=mass)
    return float(1 / second), float(sameness)


def _f_ratio(sample: CellSample, values: np.ndarray) -> float:
    """Of a one-way analysis of variance by zone."""
    tile, means = sample.tile, sample.averaging @ values
    cells = tile.total(tile.weight) ** 2 / tile.total(tile.weight**2)
    within = cells @ (sample.averaging @ (values - np.repeat(means, tile.lengths)) ** 2) / max(np.sum(cells - 1), 1)
    between = cells @ (means - np.average(means, weights=cells)) ** 2 / max(len(cells) - 1, 1)
    return float(max(between, 1e-12) / max(within, 1e-12))
