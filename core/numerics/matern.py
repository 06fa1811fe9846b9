"""The Matérn covariance in the plane. Its `range` is the distance at which correlation is about 0.14."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import gammainc, gammaln, kv

MARGIN = 0.25  # of the diagonal, between a lattice and the box on whose edge the sine basis vanishes


def correlation(distance: np.ndarray, range_: float, smoothness: float) -> np.ndarray:
    scaled = np.clip(math.sqrt(8 * smoothness) * distance / range_, 1e-30, 600)
    return np.minimum(2 ** (1 - smoothness) / math.gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled), 1)


def mixture(squared_scales: np.ndarray, range_: float, smoothness: float) -> np.ndarray:
    """Weights with ``correlation(d) ≈ Σ weight × exp(−d² / scale²)``, for scales² in a geometric series.

    The Matérn is a gamma mixture of Gaussians; this is the trapezoid rule, with the tails put on the end scales.
    """
    points = squared_scales * 2 * smoothness / range_**2
    step = math.log(squared_scales[1] / squared_scales[0])
    weights = np.exp(smoothness * np.log(points) - points - gammaln(smoothness)) * step
    weights[0] = gammainc(smoothness, points[0] * math.exp(step / 2))
    weights[-1] = 1 - gammainc(smoothness, points[-1] * math.exp(-step / 2))
    return weights / weights.sum()


def sine_basis(shape: tuple[int, int], spacing: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The `size` slowest sines of a box around a lattice, and their squared frequencies.

    The frequencies come with the box's area, so `spectrum` gives the variances of their coefficients.
    """
    sides = (np.array(shape) - 1) * spacing
    margin = MARGIN * math.hypot(*sides)
    box, orders = sides + 2 * margin, np.arange(1, size + 1)
    down, across = (np.pi * orders[: int(2 * math.sqrt(size) * box[i] / box.min())] / box[i] for i in (0, 1))
    squared = np.add.outer(down**2, across**2)
    row, column = np.unravel_index(np.argsort(squared, axis=None, kind="stable")[:size], squared.shape)
    y, x = (margin + np.arange(count) * step for count, step in zip(shape, spacing))
    values = 2 * np.sin(np.outer(y, down[row]))[:, None] * np.sin(np.outer(x, across[column]))
    return values.reshape(-1, len(row)), np.column_stack([squared[row, column], np.full(len(row), box.prod())])


def spectrum(frequencies: np.ndarray, range_: float) -> tuple[np.ndarray, np.ndarray]:
    """For smoothness 1 and unit variance: each sine's variance, and the derivative of its log in the log range."""
    squared, area = frequencies.T
    kappa = 8 / range_**2
    return 4 * np.pi * kappa / (kappa + squared) ** 2 / area, 4 * kappa / (kappa + squared) - 2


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
    if scale < 0.4:  # neighbours are as good as independent
        return sparse.eye_array(count, format="csr")
    place = np.arange(count) / (scale / 2)
    knots = np.floor(place).astype(int)[:, None] + np.arange(-5, 7)
    values = np.exp(-((knots - place[:, None]) ** 2) / 2)
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    return sparse.csr_array((values.ravel(), knots.ravel() + 5, np.arange(count + 1) * 12))
