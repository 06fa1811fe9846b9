"""The first map of the self-training methods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..balancing.balance import balance
from ..balancing.correction import smoothed
from ..job.methods import Dissever, Pycnophylactic, SelfTraining, Start
from ..job.shared import Disaggregation
from ..job.statistical import LaplaceLM
from ..learning.regression import can_learn, fit_contrasts
from ..models.fit import Flat, Model
from ..study.problem import Problem
from ..study.tile import Tile
from . import METHODS
from .arealweighting import learn_weights

FITTED: dict[Start, type[Disaggregation]] = {
    Start.PYCNOPHYLACTIC: Pycnophylactic,
    Start.LAPLACELM: LaplaceLM,
    Start.DISSEVER: Dissever,
}


@dataclass(frozen=True)
class StartRaster:
    def predict(self, tile: Tile) -> np.ndarray:
        return np.full(len(tile), np.nan) if tile.start is None else tile.start.astype(float)


def choose_start(problem: Problem, job: SelfTraining) -> Start:
    """Counts are sparse, and iterations from an even start never empty the empty cells; means are not."""
    if job.start != Start.AUTO:
        return job.start
    if job.start_raster:
        return Start.WEIGHTED
    if isinstance(job, Dissever) and job.by_contrasts and can_learn(problem):
        return Start.CONTRASTS
    if problem.is_mean:
        return Start.PYCNOPHYLACTIC
    return Start.LEARNED if isinstance(job, Dissever) else Start.DISSEVER


def first_model(problem: Problem, job: SelfTraining, start: Start) -> Model:
    """Not yet balanced."""
    if start in FITTED:
        other = job.as_job(FITTED[start]).without_outputs()
        other = replace(other, start=Start.AUTO) if isinstance(other, Dissever) else other
        return METHODS[other.algorithm].load()(problem, other).model
    if start == Start.LEARNED:
        return learn_weights(problem, job).model
    if start == Start.CONTRASTS:
        return fit_contrasts(problem, job.seed, job.reach or 0.0).model if can_learn(problem) else Flat()
    if start == Start.SMOOTHED and not job.blur_start:
        return smoothed(problem, balance(problem, StartRaster()), multiplies=True)
    return Flat() if start == Start.AREAL else StartRaster()
