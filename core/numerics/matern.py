"""The Matérn covariance in the plane. Its `range` is the distance at which correlation is about 0.14."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import gamma, gammainc, gammaln, kv

Numbers = float | np.ndarray
MARGIN = 0.25  # of the diagonal, between a lattice and the box on whose edge the sine basis vanishes; set by hand


def correlation(distance: np.ndarray, range_: Numbers, smoothness: Numbers) -> np.ndarray:
    """Eq. 11 of Pallegedara Dewage et al. (2020), whose r is ``range / √(8 smoothness)``."""
    scaled = np.clip(np.sqrt(8 * smoothness) * distance / range_, 1e-30, 600)
    return np.minimum(2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled), 1)


def mixture(squared_scales: np.ndarray, range_: Numbers, smoothness: Numbers) -> np.ndarray:
    """Weights with ``correlation(d) ≈ Σ weight × exp(−d² / scale²)``, for scales² in a geometric series.

    The Matérn is a gamma mixture of Gaussians; this is the trapezoid rule, with the tails put on the end scales.
    Several ranges and smoothnesses give a column each.
    """
    points = np.multiply.outer(squared_scales, 2 * smoothness / range_**2)
    step = math.log(squared_scales[1] / squared_scales[0])
    weights = np.exp(smoothness * np.log(points) - points - gammaln(smoothness)) * step
    weights[0] = gammainc(smoothness, points[0] * math.exp(step / 2))
    weights[-1] = 1 - gammainc(smoothness, points[-1] * math.exp(-step / 2))
    return weights / weights.sum(axis=0)


@dataclass(frozen=True)
class Sines:
    """Products of sines that vanish on a box around a lattice. With the coefficients' variances from `spectrum`, their
    sum is a Matérn field of smoothness 1."""

    down: np.ndarray  # rows of nodes × orders
    across: np.ndarray  # columns of nodes × orders
    squared: np.ndarray  # the squared frequency of each pair of orders
    area: float  # of the box
    slowest: tuple[np.ndarray, np.ndarray]  # the pairs of orders that make the basis

    @classmethod
    def around(cls, shape: tuple[int, int], spacing: np.ndarray, size: int) -> Sines:
        """All that the lattice can show, with a basis of the `size` slowest."""
        sides = (np.array(shape) - 1) * spacing
        margin = MARGIN * math.hypot(*sides)
        box = sides + 2 * margin
        waves, frequencies = [], []
        for nodes, step, side in zip(shape, spacing, box):
            of_basis, of_lattice = min(2 * math.sqrt(size) * side / box.min(), size), side / step
            orders = int(max(of_basis, of_lattice))
            frequencies.append(np.pi * np.arange(1, orders + 1) / side)
            waves.append(np.sin(np.outer(margin + np.arange(nodes) * step, frequencies[-1])))
        squared = np.add.outer(frequencies[0] ** 2, frequencies[1] ** 2)
        row, column = np.unravel_index(np.argsort(squared, axis=None, kind="stable")[:size], squared.shape)
        return cls(waves[0], waves[1], squared, float(box.prod()), (row, column))

    def basis(self) -> np.ndarray:
        """Nodes × functions."""
        row, column = self.slowest
        return (2 * self.down[:, None, row] * self.across[:, column]).reshape(-1, len(row))

    def spectrum(self, range_: float) -> tuple[np.ndarray, np.ndarray]:
        """For a field of unit variance: each coefficient's variance, and the derivative of its log in the log range."""
        squared, kappa = self.squared[self.slowest], 8 / range_**2
        return self._variance(squared, range_), 4 * kappa / (kappa + squared) - 2

    def finer(self, range_: float) -> np.ndarray:
        """For a field of unit variance: the standard deviation of each pair of orders that the basis leaves out."""
        sd = np.sqrt(self._variance(self.squared, range_))
        sd[self.slowest] = 0
        return sd

    def combined(self, coefficients: np.ndarray) -> np.ndarray:
        """The sum at each node, with a coefficient for every pair of orders."""
        return (2 * self.down @ coefficients @ self.across.T).ravel()

    def _variance(self, squared: np.ndarray, range_: float) -> np.ndarray:
        kappa = 8 / range_**2
        return 4 * np.pi * kappa / (kappa + squared) ** 2 / self.area


def simulate(
    shape: tuple[int, int],
    spacing: np.ndarray,
    squared_scales: np.ndarray,
    weights: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """A field on a lattice whose covariance is the `mixture`: the sum of one separable Gaussian field per scale."""
    field = np.zeros(shape)
    for squared, weight in zip(squared_scales, weights):
        if weight > 1e-7 * weights.sum():
            down, across = (_gaussian_root(count, math.sqrt(squared) / step) for count, step in zip(shape, spacing))
            field += math.sqrt(weight) * (across @ (down @ random.normal(size=(down.shape[1], across.shape[1]))).T).T
    return field


@lru_cache(maxsize=128)
def _gaussian_root(count: int, scale: float) -> sparse.csr_array:
    """R with ``R Rᵀ = exp(−d² / scale²)`` along a line: white noise at half-scale knots, blurred by half the kernel."""
    if scale < 0.4:  # neighbours correlate by less than 0.002
        return sparse.eye_array(count, format="csr")
    place = np.arange(count) / (scale / 2)
    near = np.arange(-5, 7)  # the knots beyond these have weights below exp(−18)
    knots = np.floor(place).astype(int)[:, None] + near
    values = np.exp(-((knots - place[:, None]) ** 2) / 2)
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    return sparse.csr_array((values.ravel(), knots.ravel() - near[0], np.arange(count + 1) * len(near)))
