"""Coarse rasters from a sensor that sees beyond its cell: each value is a mean of the ground after a Gaussian blur.

What a model's own blurred image leaves of the real one is kriged back to the ground. That gives the means of the cells
themselves: first for the methods to learn from, and again until the final map, blurred, gives back the image.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .. import constants
from ..models.fit import Model, amounts
from ..models.terms import Field
from ..numerics.evidence import posterior_mean
from ..numerics.neighbours import Neighbours, Spectrum, Whitening
from ..study.contrasts import NEIGHBOURS, Contrasts
from ..study.lattice import Lattice
from ..study.problem import Image, Problem
from ..study.reach import blurred
from ..study.study import Study
from .balance import Balanced, balance
from .kriging import Product, convolution, kriging_weights, lattice_step
from .trend import Trended

SMOOTHNESSES, SMOOTHNESS_SD = np.linspace(-0.6, 1.8, 7), 0.5  # tried, and their prior about 0
SIGNALS = 3.0 ** np.arange(-4, 6)  # the ground's variances that are tried, over that of the image's contrasts
MOST_TESTED = 1500  # cells from which those are chosen; for time
# A cell is cut by the map's edge if it is over SLIGHTLY smaller than the largest of so many around it.
AROUND, SLIGHTLY = 25, 0.05
TOLERANCE, MOST_STEPS = 1e-3, 12  # of the image's standard deviation; for time


def as_seen(study: Study, model: Model, blur: float) -> np.ndarray:
    """What the sensor would record in each zone."""
    return _means(study, blurred(study, model.predict, blur, "seen"))


def _means(study: Study, model: Model) -> np.ndarray:
    return study.totals(partial(amounts, model)) / np.where(study.zones.weight > 0, study.zones.weight, np.nan)


def unblurred(problem: Problem, model: Model, blur: float) -> Problem:
    """With the rates that the zones themselves are likely to have, if the ground is this model plus a field."""
    study, rows = problem.study, np.flatnonzero(problem.usable)
    residual = (problem.rate - as_seen(study, model, blur))[rows]
    level, known = residual.mean(), _noise(problem)
    smoothness, signal = _ground(problem, residual - level, known, blur)
    image = Image(problem.rate, blur, known / signal, smoothness)
    sensor, rate = _Sensor.of(problem, image), problem.rate.copy()
    change = level + sensor.averaging @ sensor.undo(residual - level)[1]
    rate[rows] = _in_bounds(problem, _means(study, model)[rows] + change)
    lost = signal * sensor.lost(_middle(problem)[0], _convolution(problem, sensor.lattice, smoothness, 0.0))
    return replace(problem, rate=rate, variance=None, image=replace(image, lost=lost))


def _noise(problem: Problem) -> np.ndarray:
    """The variance of each usable zone's value as one of the map: its known error, and what lies off the map in it."""
    rows, neighbours = problem.usable, _neighbours(problem)
    weight = problem.study.zones.weight[rows]
    near = KDTree(neighbours.centre).query(neighbours.centre, min(AROUND, len(weight)))[1]
    off = 1 - weight / weight[near].max(axis=1)
    contrasts = neighbours.whitening(_spectrum(0.0)).centred(problem.rate[rows])
    known = 0 if problem.variance is None else np.nan_to_num(problem.variance[rows])
    return known + np.where(off > SLIGHTLY, off**2 / (1 - off), 0) * np.mean(contrasts**2)


def matched(problem: Problem, model: Model, image: Image) -> tuple[Problem, Balanced]:
    """The rates, and the model balanced to them, that give back the image. Its known errors are left over."""
    sensor, balanced, seen = _Sensor.of(problem, image), balance(problem, model), replace(problem, rate=image.rate)
    rows, noise, trend = np.flatnonzero(problem.usable), np.zeros(1), np.zeros(sensor.lattice.size)
    best, least = (problem, balanced), math.inf
    for _ in range(MOST_STEPS):
        gap = np.nan_to_num((image.rate - as_seen(problem.study, balanced, image.blur))[rows] - noise)
        if (size := float(np.sqrt(np.mean(gap**2)))) >= least:
            break
        best, least = (problem, balanced), size
        if size < TOLERANCE * seen.spread:
            break
        weights, change = sensor.undo(gap)
        rate, noise, trend = problem.rate.copy(), noise + image.noise * weights, trend + change
        rate[rows] = _in_bounds(seen, rate[rows] + sensor.averaging @ change)
        problem = replace(problem, rate=rate)
        # An offset would put counts where the model has none, so theirs is left to the balancing.
        smooth = problem.is_mean and not np.isnan(balanced.modelled[rows]).any()
        balanced = balance(problem, Trended(model, Field(sensor.lattice, trend), False) if smooth else model)
    return best


def _in_bounds(problem: Problem, rate: np.ndarray) -> np.ndarray:
    """Of the usable zones. What a floor adds to some is taken from the others, so that no count is made up."""
    floor, weight = 0.0 if problem.lower is None else problem.lower, problem.study.zones.weight[problem.usable]
    if problem.lower is not None or not problem.is_signed:
        above = np.maximum(rate - floor, 0)
        rate = floor + above * max(weight @ (rate - floor), 0) / max(weight @ above, 1e-300)
    return rate.clip(None, np.inf if problem.upper is None else problem.upper)


def _neighbours(problem: Problem) -> Neighbours:
    return Contrasts(problem, np.flatnonzero(problem.usable)).neighbours


def _middle(problem: Problem) -> np.ndarray:
    """The usable zones, from the middle outwards."""
    centre = _neighbours(problem).centre
    return np.argsort(np.square(centre - np.median(centre, axis=0)).sum(axis=1).round(6), kind="stable")


def _spectrum(smoothness: float) -> Spectrum:
    return Spectrum(smoothness, constants.FIELD_RANGE, constants.CELL_NUGGET)


def _convolution(problem: Problem, lattice: Lattice, smoothness: float, blur: float) -> Product:
    return convolution(problem.study, lattice, _neighbours(problem).side, _spectrum(smoothness), blur)


def _ground(problem: Problem, residual: np.ndarray, known: np.ndarray, blur: float) -> tuple[float, float]:
    """The posterior means of the field's smoothness, and of its semivariance between neighbours before the blur."""
    every, some = _neighbours(problem), _middle(problem)[:MOST_TESTED]
    neighbours = Neighbours.among(
        every.centre[some], 12 * (every.width[some] + (blur / every.side) ** 2), 1, NEIGHBOURS
    )
    total = float(np.mean(every.whitening(_spectrum(0.0)).centred(residual) ** 2)) + (1e-9 * problem.scale) ** 2
    found = []
    for nu in SMOOTHNESSES.tolist():
        for guess in total * SIGNALS if known.any() else (total,):
            whitening = neighbours.whitening(_spectrum(nu), 1 + known[some] / guess / constants.CELL_NUGGET)
            squares = float(np.mean(whitening.centred(residual[some]) ** 2)) + 1e-9 * total
            signal = guess if known.any() else squares
            likelihood = whitening.log_determinant - len(some) / 2 * (math.log(signal) + squares / signal)
            found.append((nu, math.log(signal), likelihood - (nu / SMOOTHNESS_SD) ** 2 / 2))
    smoothness, log_signal, _ = posterior_mean(found, np.array(found)[:, 2])
    return float(smoothness), math.exp(log_signal)


@dataclass(frozen=True)
class _Sensor:
    lattice: Lattice
    averaging: sparse.csr_array  # usable zones × nodes
    own: np.ndarray
    whitening: Whitening
    of_image: Product  # the covariance of the blurred field
    of_ground: Product  # and that between it and the ground

    @classmethod
    def of(cls, problem: Problem, image: Image) -> _Sensor:
        study, neighbours, own = problem.study, _neighbours(problem), constants.CELL_NUGGET + image.noise
        side, cell = neighbours.side, study.grid.cell_side
        lattice = Lattice.over(study.extent, min(lattice_step(study, side), max(1, int(side / cell / 2))))
        wider = replace(neighbours, width=neighbours.width + (image.blur / side) ** 2)
        return cls(
            lattice,
            study.remember("averaging of the sensor", lattice, lambda: lattice.averaging(study))[problem.usable],
            own,
            wider.whitening(_spectrum(image.smoothness), own / constants.CELL_NUGGET),
            _convolution(problem, lattice, image.smoothness, math.sqrt(2) * image.blur),
            _convolution(problem, lattice, image.smoothness, image.blur),
        )

    def undo(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kriging weights of these values of the image, and the ground that they imply at the nodes."""
        unit = np.abs(values).max() or 1.0  # the convolution is in single precision
        weights = kriging_weights(self.of_image, self.averaging, self.own, self.whitening, values / unit)
        return unit * weights, unit * self.of_ground(weights @ self.averaging).astype(float)

    def lost(self, zone: int, covariance: Product) -> float:
        """The kriging variance of a zone's own mean."""
        nodes = self.averaging[[zone]].toarray()[0]
        shared = self.averaging @ self.of_ground(nodes)
        return max(float(nodes @ covariance(nodes) - shared @ self.undo(shared)[0]), 0.0)
