"""Which layers make the pattern of a model inside the zones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..models.fit import Model
from ..study.problem import Problem
from ..study.tile import Tile
from .excerpt import Excerpt

PIECES = 40_000  # enough for a figure in whole percent


def pattern_cells(problem: Problem, seed: int) -> Tile:
    """A few cells of the zones with a value."""
    tile = Excerpt.sample(problem, seed).tile
    return tile.take(np.flatnonzero(tile.spread(problem.usable))[:: len(tile) // PIECES + 1])


def pattern(problem: Problem, model: Model, tile: Tile) -> np.ndarray:
    """What the model adds to an even spread in each piece, once it is balanced."""
    rate = np.nan_to_num(model.predict(tile))
    rate = np.maximum(rate, 1e-9 * problem.scale) if problem.multiplies else rate
    level = np.repeat(tile.total(tile.weight * rate) / tile.total(tile.weight), tile.lengths)
    return (rate / level - 1) * tile.spread(problem.rate) if problem.multiplies else rate - level


def importance(problem: Problem, model: Model, seed: int) -> np.ndarray:
    """For each covariate and then each class raster: its share of what the map would lose if the layer were even
    within each zone."""
    tile, zones = pattern_cells(problem, seed), problem.study.zones
    evened = []
    for number, means in enumerate(zones.covariates.T):
        covariates = list(tile.covariates)
        covariates[number] = tile.spread(means).astype(np.float32)
        evened.append(replace(tile, covariates=tuple(covariates), memo={}))
    for number, shares in enumerate(zones.classes):
        classes = list(tile.classes)
        classes[number] = sparse.csr_array(shares)[np.repeat(tile.zones, tile.lengths)]
        evened.append(replace(tile, classes=tuple(classes), memo={}))
    whole = pattern(problem, model, tile)
    losses = np.array([tile.weight @ np.abs(pattern(problem, model, each) - whole) for each in evened])
    return losses / losses.sum() if losses.sum() > 1e-6 * problem.spread * tile.weight.sum() else 0 * losses
