"""Balancing without jumps: what a model misses in each zone is kriged to a smooth surface."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .. import constants
from ..models.fit import Model, amounts
from ..models.terms import Field
from ..numerics.neighbours import Spectrum
from ..study.contrasts import Contrasts, usual_spectrum
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile
from .kriging import convolution, kriging_weights, lattice_step


@dataclass(frozen=True)
class Trended:
    model: Model
    trend: Field
    multiplies: bool

    def predict(self, tile: Tile) -> np.ndarray:
        rate, trend = self.model.predict(tile), self.trend.predict(tile)
        return np.maximum(rate, 0) * np.exp(trend) if self.multiplies else rate + trend


@dataclass(frozen=True)
class Supports:
    """Each zone's modelled rate, and where in the zone a change of the trend acts."""

    levels: np.ndarray
    lattice: Lattice
    averaging: sparse.csr_array  # zones × nodes

    @classmethod
    def of(cls, contrasts: Contrasts, model: Model) -> Supports:
        study, problem = contrasts.problem.study, contrasts.problem
        lattice = Lattice.over(study.extent, lattice_step(study, contrasts.neighbours.side))
        weight = np.where(study.zones.weight > 0, study.zones.weight, np.nan)
        if problem.multiplies:
            totals, averaging = _averaging(study, lattice, model)
        else:
            totals = study.totals(partial(amounts, model))
            averaging = study.remember("averaging", lattice, lambda: _averaging(study, lattice, None)[1])
        return cls(totals / weight, lattice, averaging)


def _averaging(study: Study, lattice: Lattice, model: Model | None) -> tuple[np.ndarray, sparse.csr_array]:
    """Each zone's total and its shares at the nodes: of the model's amounts, or without one of the weights."""
    zone, node, mass = map(np.concatenate, zip(*study.map(partial(_masses, model, lattice))))
    totals = np.bincount(zone, mass, len(study.zones))
    shares = (mass / np.where(totals > 0, totals, 1)[zone]).astype(np.float32)
    return totals, sparse.csr_array((shares, (zone, node)), shape=(len(totals), lattice.size))


def _masses(model: Model | None, lattice: Lattice, tile: Tile) -> tuple[np.ndarray, ...]:
    matrix = lattice.gather(tile, tile.weight * np.maximum(model.predict(tile), 0) if model else tile.weight).tocoo()
    return tile.zones[matrix.row].astype(np.int32), matrix.col.astype(np.int32), matrix.data


def kriged_trend(contrasts: Contrasts, supports: Supports) -> Field:
    """The surface that is added to the model, or for counts to its log."""
    problem, rows = contrasts.problem, contrasts.rows
    residual = np.nan_to_num(contrasts.observed - contrasts.scaled(supports.levels[rows]))
    spectrum, noise = _covariance(contrasts, supports)
    if (known := contrasts.known_beside(residual)).any():  # such an error is no sign of what lies around its zone
        noise = (1 if noise is None else noise) + known / spectrum.own
    whitening = contrasts.neighbours.whitening(spectrum, noise)
    matrix, averaging, lattice = whitening.matrix, supports.averaging[rows], supports.lattice
    level = matrix @ np.ones(len(rows))
    mean = level @ (matrix @ residual) / (level @ level)
    field = lattice, contrasts.neighbours.side, spectrum
    convolve = problem.study.remember("convolution", field, partial(convolution, problem.study, *field))
    own = spectrum.own * (1 if noise is None else noise)
    weights = kriging_weights(convolve, averaging, own, whitening, residual - mean)
    values = mean + convolve(weights @ averaging).astype(float)
    return Field(supports.lattice, values if problem.multiplies else values * problem.spread)


def _covariance(contrasts: Contrasts, supports: Supports) -> tuple[Spectrum, np.ndarray | None]:
    """Fixed: one that was fitted to the zones did no better. Without a nugget, a count overshoots around outliers."""
    problem = contrasts.problem
    nodes = contrasts.neighbours.side**2 / math.prod(problem.study.grid.spacing()) / supports.lattice.step**2
    if problem.on_raster and problem.is_mean and nodes >= 4:  # a coarser lattice cannot follow every zone
        return Spectrum(constants.CELL_SMOOTHNESS, constants.FIELD_RANGE, constants.CELL_NUGGET), None
    return usual_spectrum(), contrasts.noise
