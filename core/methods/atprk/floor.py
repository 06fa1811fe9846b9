"""Kriging a quantity that has a floor, as counts have at zero.

The Gaussian model knows no floor. So what a cut at the floor adds is taken back from the rest of the zone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...execution.codec import storable
from ...job.statistical import Atprk
from ...models.fit import Model
from ...study.problem import Problem
from ...study.tile import Tile
from .models import Kriging

FAR_FROM_FLOOR = 4.0  # standard deviations of the zones, from which on a mean is never cut; set by hand


@storable("cut")
@dataclass(frozen=True)
class Cut:
    """A model cut at a floor, with its height above that scaled in each zone."""

    model: Model
    floor: float
    scale: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return self.floor + np.maximum(self.model.predict(tile) - self.floor, 0) * tile.spread(self.scale)


def respect_floor(
    problem: Problem, model: Model, draws: tuple[Model, ...], job: Atprk
) -> tuple[Model, tuple[Model, ...]]:
    """The kriged map and its simulations, corrected as far as they need it."""
    floor = 0.0 if problem.lower is None and not problem.is_signed else problem.lower
    if floor is None or (problem.is_mean and problem.mean - floor > FAR_FROM_FLOOR * problem.spread):
        return model, draws
    is_unknown = np.isnan(problem.rate) & (problem.study.zones.weight > 0)
    is_finished = job.by_contrasts or job.reach  # then the cut comes first, whether or not limits are asked for
    if job.preserve and not (is_finished or is_unknown.any() or draws or isinstance(model, Kriging)):
        return model, draws  # balancing does the same
    is_free = is_unknown if problem.variance is None else is_unknown | (problem.usable & (problem.variance > 0))
    kriged = model.mean if isinstance(model, Kriging) else model
    (cut,) = _cut(problem, [kriged], floor, is_unknown if job.preserve else is_free)
    draws = tuple(_cut(problem, draws, floor, is_free)) if draws else ()
    return (replace(model, mean=cut) if isinstance(model, Kriging) else cut), draws


def _cut(problem: Problem, models: Sequence[Model], floor: float, is_free: np.ndarray) -> list[Cut]:
    """The models, cut without a gain.

    A zone keeps its value, or if it `is_free`, the mean that the model gave it. Where that mean is itself below the
    floor, the other free zones pay for lifting it.
    """
    weight = problem.study.zones.weight
    with problem.study.feedback.stage("", 0.1):
        sums = problem.study.totals(partial(_heights, models, floor))
    cuts = []
    for model, (whole, above) in zip(models, sums.transpose(1, 2, 0)):
        wanted = np.maximum(np.where(is_free, whole, np.nan_to_num(problem.rate - floor) * weight), 0)
        if lifted := wanted[is_free].sum():
            wanted[is_free] *= max(whole[is_free].sum(), 0) / lifted
        cuts.append(Cut(model, floor, np.divide(wanted, above, out=np.zeros(len(above)), where=above > 0)))
    return cuts


def _heights(models: Sequence[Model], floor: float, tile: Tile) -> np.ndarray:
    """Runs × models × (the amount above the floor with its sign, and with what lies below left out)."""
    amounts = (tile.weight * (model.predict(tile) - floor) for model in models)
    return np.transpose([[tile.total(amount), tile.total(np.maximum(amount, 0))] for amount in amounts], (2, 0, 1))
