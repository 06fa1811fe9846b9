"""Balancing without jumps at the zones' borders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.codec import storable
from ..models.fit import Flat, Model
from ..models.terms import Field
from ..study.problem import Problem
from ..study.tile import Tile
from .balance import Balanced
from .smooth import smooth_surface


@storable("corrected")
@dataclass(frozen=True)
class Corrected:
    model: Balanced  # only its clipped rates are used
    correction: Model
    multiplies: bool

    def predict(self, tile: Tile) -> np.ndarray:
        rate, correction = self.model.clipped(tile), self.correction.predict(tile)
        return rate * correction if self.multiplies else rate + correction


def correction(problem: Problem, balanced: Balanced, multiplies: bool) -> Field | None:
    """The smoothest factor or offset that does what balancing does; None if the model has no pattern to correct."""
    known = problem.usable & ~np.isnan(balanced.modelled) & ((balanced.modelled != 0) | (not multiplies))
    if not known.any() or isinstance(balanced.model, Flat):
        return None
    modelled = np.where(known, balanced.modelled, np.nan)
    needed = np.abs(problem.rate / modelled) if multiplies else problem.rate - modelled
    if multiplies:  # an outlier keeps its excess to itself
        needed = np.minimum(needed, 6 * (np.nanmedian(needed) or np.nanmax(needed)))
    nodes = np.clip(64 * known.sum(), 30_000, 700_000)  # more, beside PyTorch, would not fit in 2,000 MB
    weighting = _Size(balanced) if multiplies else None
    return smooth_surface(problem.study, needed, multiplies, nodes=nodes, weighting=weighting)[0].field


def smoothed(problem: Problem, balanced: Balanced, multiplies: bool) -> Model:
    field = correction(problem, balanced, multiplies)
    return Corrected(balanced, field, multiplies) if field else balanced.model


@dataclass(frozen=True)
class _Size:
    model: Balanced

    def predict(self, tile: Tile) -> np.ndarray:
        return np.abs(self.model.clipped(tile))
