"""How a model's rate changes with one layer while the others stay: its partial dependence (Friedman 2001)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..models.fit import Model
from ..study.problem import Problem
from ..study.tile import Tile
from .importance import pattern_cells

# These are for the picture alone.
PIECES, MOST_CLASSES = 1500, 10
PLACES = np.linspace(0.02, 0.97, 10)  # quantiles of the values above a covariate's lowest, which most cells may have


@dataclass(frozen=True)
class Response:
    layer: int  # among the covariates and then the class rasters
    name: str
    values: np.ndarray  # of the covariate, or the commonest class codes
    effect: np.ndarray  # on the average rate: a factor, or else what is added to it
    is_factor: bool
    are_classes: bool = False


def responses(problem: Problem, model: Model, seed: int, layers: list[int]) -> tuple[Response, ...]:
    study, cells = problem.study, pattern_cells(problem, seed)
    tile = cells.take(slice(None, None, len(cells) // PIECES + 1))

    def average(cells: Tile) -> float:
        rate = np.nan_to_num(model.predict(cells))
        return float(np.average(np.maximum(rate, 0) if problem.multiplies else rate, weights=cells.weight))

    usual, found = average(tile), []
    is_factor = problem.multiplies and usual > 0
    for layer in layers:
        if (raster := layer - len(study.covariates)) < 0:
            name, values = study.covariates[layer].name, _places(cells.covariates[layer])
            tiles = [tile.with_covariate(layer, np.full(len(tile), value)) for value in values]
        else:
            common = np.sort(np.argsort(-(cells.weight @ cells.classes[raster]), kind="stable")[:MOST_CLASSES])
            name, values = study.categorical[raster].name, study.categorical[raster].codes[common]
            tiles = [_with_class(tile, raster, index) for index in common]
        rates = np.array([average(each) for each in tiles])
        found.append(
            Response(layer, name, values, rates / usual if is_factor else rates - usual, is_factor, raster >= 0)
        )
    return tuple(found)


def _places(column: np.ndarray) -> np.ndarray:
    low, above = np.quantile(column, PLACES[0]), column[column > column.min()]
    return np.unique(np.r_[low, np.quantile(above, PLACES, method="nearest") if above.size else []].astype(np.float32))


def _with_class(tile: Tile, raster: int, index: int) -> Tile:
    count, shape = len(tile), tile.classes[raster].shape
    return tile.with_classes(
        raster, sparse.csr_array((np.ones(count), np.full(count, index), np.arange(count + 1)), shape)
    )
