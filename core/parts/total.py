"""The study seen through the total's map: with its amounts as the weights, a share is a mean like any other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.fit import Model
from ..study.study import Study, TileSource, ZoneTable
from ..study.tile import Tile

LEAST_WEIGHT = 1e-100  # every piece must have a positive one


@dataclass(frozen=True)
class _Weighted:
    source: TileSource
    total: Model

    def load(self, key: Any) -> Tile:
        tile = self.source.load(key)
        amount = np.fmax(tile.weight * self.total.predict(tile), LEAST_WEIGHT)
        return replace(tile, weight=amount, memo={})


def weighted_by(study: Study, total: Model) -> Study:
    """A zone that holds none of the total has no weight."""
    weighted = replace(study, source=_Weighted(study.source, total), idle_keys=())
    sums = weighted.totals(_zone_sums)
    weight = np.where(sums[:, 0] > 1e10 * LEAST_WEIGHT * study.zones.pieces, sums[:, 0], 0)
    sizes = [2, len(study.covariates), *(len(layer.codes) for layer in study.categorical)]
    means = sums[:, 2:] / np.maximum(sums[:, :1], LEAST_WEIGHT)
    centre, covariates, *classes = np.split(means, np.cumsum(sizes)[:-1], axis=1)
    zones = ZoneTable(weight, study.zones.pieces, sums[:, 1], centre, covariates, (*classes,), study.zones.by_area)
    return replace(weighted, zones=zones)


def _zone_sums(tile: Tile) -> np.ndarray:
    summing = tile.summing(tile.weight)
    columns = [summing @ values for values in (np.ones(len(tile)), tile.weight, *tile.position, *tile.covariates)]
    return np.column_stack([*columns, *((summing @ shares).toarray() for shares in tile.classes)])
