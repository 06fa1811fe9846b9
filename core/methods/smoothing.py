"""Balancing without jumps at the zones' borders."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..execution.codec import storable
from ..study.problem import Problem
from ..study.tile import Tile
from .balance import Balanced
from .model import Flat, Model
from .pycnophylactic import smooth_surface


@storable("corrected")
@dataclass(frozen=True)
class Corrected:
    model: Balanced  # kept in bounds, but not preserving
    correction: Model
    multiplies: bool

    def predict(self, tile: Tile) -> np.ndarray:
        rate, correction = self.model.clipped(tile), self.correction.predict(tile)
        return rate * correction if self.multiplies else rate + correction


def smoothed(problem: Problem, balanced: Balanced, multiplies: bool) -> Model:
    """Balancing jumps at the borders; here the same correction is made by the smoothest surface that can."""
    known = problem.usable & ~np.isnan(balanced.modelled)
    if not known.any() or isinstance(balanced.model, Flat):
        return balanced.model
    if multiplies:
        known &= balanced.modelled != 0
        if not known.any():
            return balanced.model
        needed = np.abs(problem.rate / np.where(known, balanced.modelled, np.nan))
        # An outlier keeps its excess to itself.
        needed = np.minimum(needed, 6 * (np.nanmedian(needed) or np.nanmax(needed)))
    else:
        needed = np.where(known, problem.rate - balanced.modelled, np.nan)
    nodes = np.clip(64 * known.sum(), 30_000, 2_000_000)
    weighting = _Size(balanced) if multiplies else None
    surface, _ = smooth_surface(problem.study, needed, multiplies, nodes=nodes, weighting=weighting)
    return Corrected(balanced, surface.field, multiplies)


@dataclass(frozen=True)
class _Size:
    model: Balanced

    def predict(self, tile: Tile) -> np.ndarray:
        return np.abs(self.model.clipped(tile))
