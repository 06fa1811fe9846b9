"""Coarse rasters from a sensor that sees beyond its cell: each value is a mean of the ground after a Gaussian blur.

The cells' own means are recovered twice. Before the fit they are kriged from the image alone, so that the methods learn
from a sharp one. After it they are corrected until the map, blurred, gives back the image.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .. import constants
from ..models.fit import Model, amounts
from ..models.terms import Field
from ..numerics.neighbours import Spectrum, Whitening
from ..study.contrasts import Contrasts
from ..study.lattice import Lattice
from ..study.problem import Problem
from ..study.reach import blurred
from ..study.study import Study
from ..text import tr
from .balance import Balanced, balance
from .kriging import Product, convolution, kriging_weights, lattice_step
from .trend import Trended

TOLERANCE, MOST_STEPS = 1e-3, 12  # of the image's standard deviation; for time
SUSPECT = 4.0  # times the contrasts between neighbours may grow before a warning


def as_seen(study: Study, model: Model, blur: float) -> np.ndarray:
    """What the sensor would record in each zone."""
    seen = blurred(study, model.predict, blur, "seen")
    return study.totals(partial(amounts, seen)) / np.where(study.zones.weight > 0, study.zones.weight, np.nan)


def sharpened(problem: Problem, blur: float | None) -> Problem:
    """With the rates that the zones themselves are likely to have, and the given ones as `seen`."""
    if not blur or problem.is_flat:
        return replace(problem, seen=problem.rate) if blur else problem
    sensor = _Sensor.of(problem, blur)
    rows = sensor.contrasts.rows
    _, change = sensor.undo(problem.rate[rows] - problem.mean)
    rate = problem.rate.copy()
    rate[rows] = _in_bounds(problem, problem.mean + sensor.averaging @ change)
    before, after = (np.std(sensor.contrasts.usual.centred(each[rows])) for each in (problem.rate, rate))
    if after > SUSPECT * before:
        message = tr(
            "Undoing a SENSOR_BLUR of {blur:,.0f} m makes the differences between neighbouring cells {factor:.0f} "
            "times as large, and the image's noise with them. Check that it is a standard deviation, not a full "
            "width, and give the noise as VARIANCE_RASTER.",
            blur=blur,
            factor=after / before,
        )
        problem.study.feedback.warn(message)
    return replace(problem, rate=rate, seen=problem.rate)


def matched(problem: Problem, model: Model, blur: float) -> tuple[Problem, Balanced]:
    """The rates, and the model balanced to them, that give back the image. Its known errors are left over."""
    balanced = balance(problem, model)
    if problem.seen is None or problem.is_flat:
        return problem, balanced
    image = replace(problem, rate=problem.seen)
    sensor, best, least = _Sensor.of(image, blur), (problem, balanced), math.inf
    rows, noise, trend = sensor.contrasts.rows, np.zeros(1), np.zeros(sensor.lattice.size)
    for _ in range(MOST_STEPS):
        gap = np.nan_to_num((image.rate - as_seen(problem.study, balanced, blur))[rows] - noise)
        if (size := float(np.sqrt(np.mean(gap**2)))) >= least:
            break
        best, least = (problem, balanced), size
        if size < TOLERANCE * image.spread:
            break
        weights, change = sensor.undo(gap)
        rate, noise, trend = problem.rate.copy(), noise + sensor.known * weights, trend + change
        rate[rows] = _in_bounds(image, rate[rows] + sensor.averaging @ change)
        problem = replace(problem, rate=rate)
        # An offset would put counts where the model has none, so theirs is left to the balancing.
        smooth = problem.is_mean and not np.isnan(balanced.modelled[rows]).any()
        balanced = balance(problem, Trended(model, Field(sensor.lattice, trend), False) if smooth else model)
    return best


def _in_bounds(problem: Problem, rate: np.ndarray) -> np.ndarray:
    return rate.clip((-np.inf if problem.is_signed else 0) if problem.lower is None else problem.lower, problem.upper)


@dataclass(frozen=True)
class _Sensor:
    contrasts: Contrasts
    lattice: Lattice
    averaging: sparse.csr_array  # zones × nodes
    known: np.ndarray  # the variance of the image's known errors, relative to the field's
    whitening: Whitening
    of_image: Product  # the covariance of the blurred field
    of_ground: Product  # and that between it and the ground

    @classmethod
    def of(cls, problem: Problem, blur: float) -> _Sensor:
        study, contrasts = problem.study, Contrasts(replace(problem, is_mean=True), np.flatnonzero(problem.usable))
        neighbours = contrasts.neighbours
        side, cell = neighbours.side, math.sqrt(math.prod(study.grid.spacing()))
        lattice = Lattice.over(study.extent, min(lattice_step(study, side), max(1, int(side / cell / 2))))
        spectrum = Spectrum(constants.CELL_SMOOTHNESS, constants.FIELD_RANGE, constants.CELL_NUGGET)
        known = contrasts.known_beside(contrasts.observed)
        wider = replace(neighbours, width=neighbours.width + (blur / side) ** 2)
        return cls(
            contrasts,
            lattice,
            study.remember("averaging of the sensor", lattice, lambda: lattice.averaging(study))[contrasts.rows],
            known,
            wider.whitening(spectrum, 1 + known / spectrum.own),
            convolution(study, lattice, side, spectrum, math.sqrt(2) * blur),
            convolution(study, lattice, side, spectrum, blur),
        )

    def undo(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kriging weights of these values of the image, and the ground that they imply at the nodes."""
        unit = np.abs(values).max() or 1.0  # the convolution is in single precision
        own = constants.CELL_NUGGET + self.known
        weights = kriging_weights(self.of_image, self.averaging, own, self.whitening, values / unit)
        return unit * weights, unit * self.of_ground(weights @ self.averaging).astype(float)
