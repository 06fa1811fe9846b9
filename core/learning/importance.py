"""Which layers make the pattern of a model inside the zones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .. import constants
from ..models.fit import Model
from ..study.problem import Problem
from ..study.tile import Tile
from .regression import fit_contrasts
from .sample import CellSample

PIECES = 40_000  # enough for a figure in whole percent


def pattern_cells(problem: Problem, seed: int) -> Tile:
    """A few cells of the zones with a value."""
    tile = CellSample.scattered(problem, seed).tile
    return tile.take(np.flatnonzero(tile.spread(problem.usable))[:: len(tile) // PIECES + 1])


def pattern(problem: Problem, model: Model, tile: Tile) -> np.ndarray:
    """What the model adds to an even spread in each piece, once it is balanced."""
    rate = np.nan_to_num(model.predict(tile))
    rate = np.maximum(rate, 1e-9 * problem.scale) if problem.multiplies else rate
    level = np.repeat(tile.total(tile.weight * rate) / tile.total(tile.weight), tile.lengths)
    return (rate / level - 1) * tile.spread(problem.rate) if problem.multiplies else rate - level


def importance(problem: Problem, model: Model, seed: int) -> np.ndarray:
    """Each layer's share of the `influences`."""
    moved = influences(problem, model, seed)
    return moved / moved.sum() if moved.sum() > 1e-6 * problem.spread else 0 * moved


def influences(problem: Problem, model: Model, seed: int) -> np.ndarray:
    """For each covariate and then each class raster: how far the rates would move, on average, if the layer were even
    within each zone."""
    tile, zones = pattern_cells(problem, seed), problem.study.zones
    evened = [tile.with_covariate(number, tile.spread(means)) for number, means in enumerate(zones.covariates.T)]
    for number, shares in enumerate(zones.classes):
        evened.append(tile.with_classes(number, sparse.csr_array(shares)[np.repeat(tile.zones, tile.lengths)]))
    whole = pattern(problem, model, tile)
    return np.array([np.average(np.abs(pattern(problem, model, each) - whole), weights=tile.weight) for each in evened])


def negligible(problems: Sequence[Problem], seed: int) -> list[int]:
    """The covariates that move no field's regression by `NEGLIGIBLE` of what that misses in the zones."""
    ratios = []
    for problem in problems:
        fit, unit = fit_contrasts(problem, seed), problem.scale if problem.multiplies else problem.spread
        ratios.append(influences(problem, fit.model, seed) / unit / fit.contrasts.misfit(fit.levels))
    return np.flatnonzero(np.max(ratios, axis=0)[: len(problems[0].study.covariates)] < constants.NEGLIGIBLE).tolist()
