"""From held-out errors to the blend's weights and its limits."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...execution.codec import storable
from ...numerics.normal import half_width
from ...study.problem import Problem
from ...study.tile import Tile
from ..model import Model, Noise

SHARPNESS = 8
LEAST_WEIGHT = 0.02
COUNT_POWER = 1.5  # of the rate, to which the variance of a count's error is proportional
UNSEEN = 1.25  # for the variation between cells that no method sees, and so none disagrees about


@storable("blend")
@dataclass(frozen=True)
class Blend:
    members: tuple[Model, ...]
    weights: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        """For a zone of unknown value, the members that can predict it share the weight."""
        total, covered = np.zeros((2, len(tile)))
        for member, weight in zip(self.members, self.weights):
            rate = member.predict(tile)
            known = ~np.isnan(rate)
            total += weight * np.where(known, rate, 0)
            covered += weight * known
        return total / np.where(covered > 0, covered, np.nan)


def blend_weights(losses: np.ndarray, methods: list[str]) -> np.ndarray:
    """A weight that falls steeply with the loss, for the better variant of each method.

    Least squares would pick the blend that suits zones best, but that one amplifies the errors of single cells.
    """
    weights = (max(losses.min(), 1e-300) / np.maximum(losses, 1e-300)) ** SHARPNESS
    for method in set(methods):
        own = np.flatnonzero(np.array(methods) == method)
        weights[own[own != own[np.argmin(losses[own])]]] = 0
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def calibrate(
    problem: Problem,
    zones: np.ndarray,
    held_out: np.ndarray,
    cells: np.ndarray,
    weights: np.ndarray,
    losses: np.ndarray,
    level: float,
) -> Noise:
    """The blend's error on `zones`, scaled down to cells.

    Errors are taken to grow from zones to cells as the disagreement between the methods does. `held_out` and `cells`
    hold each variant's rates (in columns) for those zones and for a sample of cells; the cells'
    weights come first.
    """
    power, floor = (0.0, 0.0) if problem.is_mean else (COUNT_POWER, 0.05 * problem.scale)
    blended = held_out @ weights
    errors = np.abs(blended - problem.rate[zones]) / (np.abs(blended) + floor) ** (power / 2)
    sd = np.quantile(errors, min(level * (1 + 1 / len(errors)), 1)) / half_width(level)
    trust = (max(losses.min(), 1e-300) / np.maximum(losses, 1e-300)) ** 3
    by_zone, by_cell = ((rates - (rates @ weights)[:, None]) ** 2 @ trust for rates in (held_out, cells[:, 1:]))
    among_zones, among_cells = by_zone.mean(), np.nansum(by_cell * cells[:, 0]) / cells[~np.isnan(by_cell), 0].sum()
    whole = problem.study.zones
    size = max(float(np.mean(whole.weight[zones] ** 2 / whole.squares[zones])), 2.0)
    growth = min(max(UNSEEN * math.sqrt(among_cells / max(among_zones, 1e-300)), 1.5), math.sqrt(2 * size))
    # A held-out zone is half of its pair, and knowing the pair's value halves its variance.
    decay = math.log(growth**2 / 2) / math.log(size)
    return Noise(float(sd * growth) ** 2, power, floor, decay)
