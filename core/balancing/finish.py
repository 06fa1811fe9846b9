"""From a method's model to the surface that is balanced: its reach, its strength and the smooth correction."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models.compound import FLOOR
from ..models.fit import Finish, Flat, Model, amounts
from ..models.kept import Kept
from ..study.contrasts import Contrasts, usual_spectrum
from ..study.problem import Problem
from ..study.reach import blurred
from ..study.tile import Tile
from .trend import Supports, Trended, kriged_trend

LEAST_ZONES = 4  # fewer have no contrasts to speak of
FULL_STRENGTH = 0.9  # a pattern that is about right is left as it is


class Finished(NamedTuple):
    model: Model  # to be balanced
    finish: Finish  # with its strength settled
    levels: np.ndarray | None = None  # the zones' rates before the smooth correction, if there is one


def finished(problem: Problem, model: Model, finish: Finish, preserve: bool) -> Finished:
    """For whole tiles of the study."""
    study = problem.study
    if isinstance(model, Flat):
        return Finished(model, finish)
    if finish.reach:
        model = blurred(study, model.predict, finish.reach)
    keep = partial(Kept, store=study.workspace.store, name="rate", dtype=np.float32 if study.is_stored else float)
    done = corrected(problem, model := keep(model), finish, preserve)
    return done if done.model is model else done._replace(model=keep(done.model))  # in the place of the first


def corrected(problem: Problem, model: Model, finish: Finish, preserve: bool) -> Finished:
    """The part of `finished` that needs no neighbouring cells, and so also works on a sample."""
    contrasts = Contrasts(problem, np.flatnonzero(problem.usable))
    has_contrasts = len(contrasts.rows) >= LEAST_ZONES and not isinstance(model, Flat)
    if finish.strength is None:
        strength = _strength(contrasts, model) if has_contrasts else 1.0
        finish = replace(finish, strength=strength, level=problem.mean, multiplies=problem.multiplies)
    if finish.strength is not None and finish.strength < 1:
        model = _Weakened(model, finish.strength, finish.level, finish.multiplies)
    if not (finish.smooth and (preserve or finish.lacks_trend) and has_contrasts):
        return Finished(model, finish)
    supports = Supports.of(contrasts, model)
    return Finished(Trended(model, kriged_trend(contrasts, supports), problem.multiplies), finish, supports.levels)


@dataclass(frozen=True)
class _Weakened:
    """The weighted mean of a model and an even rate, as a `Pool` of the two takes it."""

    model: Model
    strength: float
    level: float
    multiplies: bool

    def predict(self, tile: Tile) -> np.ndarray:
        rate, floor = self.model.predict(tile), FLOOR * self.level
        if not self.multiplies:
            return self.strength * rate.astype(float, copy=False) + (1 - self.strength) * self.level
        relative = np.exp(self.strength * np.log((np.maximum(rate, 0) + floor) / (self.level + floor)))
        return np.maximum(relative * (self.level + floor) - floor, 0)


def _strength(contrasts: Contrasts, model: Model) -> float:
    """The slope of the zones' contrasts on the model's: 1 if it is right about neighbours, 0 if it tells nothing."""
    whitening = contrasts.neighbours.whitening(usual_spectrum(), contrasts.noise)
    study, rows = contrasts.problem.study, contrasts.rows
    levels = study.totals(partial(_placed if contrasts.problem.multiplies else amounts, model))
    levels = levels[rows] / study.zones.weight[rows]
    given, modelled = whitening.centred(contrasts.observed), whitening.centred(contrasts.scaled(levels))
    if not modelled @ modelled > 1e-12 * (given @ given):
        return 1.0
    slope = float(given @ modelled / (modelled @ modelled))
    return 1.0 if slope > FULL_STRENGTH else max(slope, 0.0)


def _placed(model: Model, tile: Tile) -> np.ndarray:
    return tile.total(tile.weight * np.maximum(model.predict(tile), 0))
