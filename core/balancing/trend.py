"""Balancing without jumps: what a model misses in each zone is kriged to a smooth surface.

This is area-to-point kriging (Kyriakidis 2004, Geographical Analysis 36, 259–289) on a lattice, with a fixed
covariance. The kriging system is solved by conjugate gradients: the covariance is a convolution, and the contrasts
between neighbours are nearly its inverse, so a handful of steps do for any number of zones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from .. import constants
from ..models.fit import Model, amounts
from ..models.terms import Field
from ..numerics.neighbours import OCTAVES, Spectrum
from ..study.contrasts import Contrasts, usual_spectrum
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile

NODES_PER_SIDE = 6  # of a typical zone
MOST_NODES = 1_500_000  # for memory
WIDEST = 8  # sides of a zone; wider octaves have no variance to speak of
TOLERANCE, MOST_STEPS = 1e-4, 60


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
        side = contrasts.neighbours.side / math.sqrt(math.prod(study.grid.spacing()))
        least = math.sqrt(study.extent.height * study.extent.width / MOST_NODES)
        lattice = Lattice.over(study.extent, max(1, round(side / NODES_PER_SIDE), math.ceil(least)))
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
    whitening = contrasts.neighbours.whitening(spectrum, noise)
    matrix, averaging = whitening.matrix, supports.averaging[rows]
    level = matrix @ np.ones(len(rows))
    mean = level @ (matrix @ residual) / (level @ level)
    side = contrasts.neighbours.side
    spacing = np.array(problem.study.grid.spacing()) * supports.lattice.step / side
    convolve = problem.study.remember(
        "convolution", (supports.lattice, spectrum, side), partial(_convolution, supports.lattice, spacing, spectrum)
    )
    own = spectrum.own * (1 if noise is None else noise)

    def operator(product: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        return LinearOperator((len(rows), len(rows)), product, dtype=float)

    covariance = operator(lambda weights: averaging @ convolve(weights @ averaging) + own * weights)
    inverse = operator(lambda values: (matrix @ values) @ matrix)
    weights = cg(covariance, residual - mean, M=inverse, rtol=TOLERANCE, maxiter=MOST_STEPS)[0]
    values = mean + convolve(weights @ averaging).astype(float)
    return Field(supports.lattice, values if problem.multiplies else values * problem.spread)


def _covariance(contrasts: Contrasts, supports: Supports) -> tuple[Spectrum, np.ndarray | None]:
    """Fixed: one that was fitted to the zones did no better. Without a nugget, a count overshoots around outliers."""
    problem = contrasts.problem
    nodes = contrasts.neighbours.side**2 / math.prod(problem.study.grid.spacing()) / supports.lattice.step**2
    if problem.on_raster and problem.is_mean and nodes >= 4:  # a coarser lattice cannot follow every zone
        return Spectrum(constants.CELL_SMOOTHNESS, constants.FIELD_RANGE, constants.CELL_NUGGET), None
    return usual_spectrum(), contrasts.noise


def _convolution(lattice: Lattice, spacing: np.ndarray, spectrum: Spectrum) -> Callable[[np.ndarray], np.ndarray]:
    """The product with the nodes' covariance. `spacing` is in sides of a zone."""
    sides = lattice.height, lattice.width
    shape = [fft.next_fast_len(n + min(n, math.ceil(4 * WIDEST / step)), True) for n, step in zip(sides, spacing)]
    lags = [np.minimum(np.arange(n), n - np.arange(n)) * step for n, step in zip(shape, spacing)]
    kernel = np.zeros((shape[0], shape[1] // 2 + 1), np.float32)
    for scale, variance in zip(OCTAVES, spectrum.variances):
        if scale <= WIDEST:  # a Gaussian separates into rows and columns
            down, across = (fft.fft(np.exp(-((lag / scale) ** 2) / 2)).real for lag in lags)
            kernel += variance * np.outer(down, across[: kernel.shape[1]])

    def convolve(nodes: np.ndarray) -> np.ndarray:
        transform = fft.rfft2(nodes.reshape(sides).astype(np.float32), shape)
        transform *= kernel
        return fft.irfft2(transform, shape, overwrite_x=True)[: sides[0], : sides[1]].ravel()

    return convolve
