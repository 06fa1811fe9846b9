"""The values that the methods learn from, where a sensor has blurred the given ones."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..balancing.sensor import unblurred
from ..errors import InputError
from ..job.shared import Disaggregation
from ..models.fit import Model
from ..models.kept import Kept
from ..models.terms import Regression
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from ..study.reach import blurred
from ..text import tr
from .reach import prediction_reach
from .regression import can_learn, fit_contrasts

LEAST_BLUR, MOST_BLUR = 1e-3, 2.0  # in sides of a coarse cell; beyond these it is in other units, or cannot be undone
SUSPECT = 5.0  # times the contrasts between neighbours may grow before a warning; for the wording alone


def sharpened(problem: Problem, job: Disaggregation) -> Problem:
    """The covariates' effects are learned through the blur, so that it does not pass for their reach."""
    if not job.sensor_blur or problem.is_flat:
        return problem
    linear = replace(problem, is_mean=True)
    contrasts = Contrasts(linear, np.flatnonzero(problem.usable))
    if not LEAST_BLUR <= job.sensor_blur / contrasts.neighbours.side <= MOST_BLUR:
        message = tr(
            "SENSOR_BLUR is {blur:,.6g} m, but the coarse cells are {side:,.0f} m wide. Give it in metres, "
            "usually less than a cell's width.",
            blur=job.sensor_blur,
            side=contrasts.neighbours.side,
        )
        raise InputError(message)
    model: Model = Regression(problem.mean, ())
    if can_learn(linear):
        reach = prediction_reach([linear], job.seed, job.sensor_blur) if job.reach is None else job.reach
        model = fit_contrasts(linear, job.seed, math.hypot(reach, job.sensor_blur)).model
        if reach:
            model = Kept(blurred(problem.study, model.predict, reach), problem.study.workspace.store, "rate", float)
    sharp = unblurred(problem, model, job.sensor_blur)
    before, after = (np.std(contrasts.usual.centred(each.rate[problem.usable])) for each in (problem, sharp))
    if after > SUSPECT * before:
        message = tr(
            "Undoing a SENSOR_BLUR of {blur:,.0f} m makes the differences between neighbouring cells {factor:.0f} "
            "times as large, and the image's noise with them. Check that it is a standard deviation, not a full "
            "width, and give the noise as VARIANCE_RASTER.",
            blur=job.sensor_blur,
            factor=after / before,
        )
        problem.study.feedback.warn(message)
    return sharp
