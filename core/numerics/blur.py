"""A Gaussian mean over the cells that have a value."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

TRUNCATE = 3  # standard deviations; 99.5% of the kernel lies within that square
SIGMA_PER_BLOCK = 1.5  # a wider Gaussian is taken over blocks of cells, so that its cost does not grow with its width


def block_size(sigma: tuple[float, float]) -> int:
    return max(1, int(min(sigma) / SIGMA_PER_BLOCK))


def margin(sigma: tuple[float, float]) -> int:
    """How many cells away a value still counts."""
    return math.ceil(TRUNCATE * max(sigma)) + 3 * (block_size(sigma) - 1) + 1


def blur(plane: np.ndarray, sigma: tuple[float, float], corner: tuple[int, int] = (0, 0)) -> np.ndarray:
    """`sigma` is in rows and columns. Cells that are NaN do not count, and get a value if one is within reach.

    `corner` is the row and column of the first cell on the grid. It places the blocks, so that a cell at least `margin`
    from the plane's edge gets the same value in any window.
    """
    known, size = ~np.isnan(plane), block_size(sigma)
    sums = np.array([np.where(known, plane, np.float32(0)), known], np.float32)
    if size == 1:
        return _ratio(sums, sigma)
    before = [start % size for start in corner]
    sums = np.pad(sums, [(0, 0), *((lead, -(lead + side) % size) for lead, side in zip(before, plane.shape))])
    sums = np.sum([sums[:, first::size] for first in range(size)], axis=0)
    sums = np.sum([sums[:, :, first::size] for first in range(size)], axis=0)
    # Summing blocks and interpolating between them already spread a value, with a variance of size² / 4.
    values = _ratio(sums, tuple(math.sqrt((width / size) ** 2 - 0.25) for width in sigma))
    for axis in (1, 0):
        place = np.clip((np.arange(plane.shape[axis]) + before[axis] + 0.5) / size - 0.5, 0, values.shape[axis] - 1)
        first, along = place.astype(int), np.expand_dims(place % 1, 1 - axis).astype(np.float32)
        lower, upper = values.take(first, axis), values.take(np.ceil(place).astype(int), axis)
        values = lower + along * (upper - lower)
    return values


def _ratio(sums: np.ndarray, sigma: tuple[float, ...]) -> np.ndarray:
    total, weight = ndimage.gaussian_filter(sums, (0, *sigma), mode="constant", truncate=TRUNCATE)
    return total / np.where(weight > 0, weight, np.float32("nan"))
