"""A Gaussian mean over the cells that have a value."""

from __future__ import annotations

import math
from functools import partial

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
    size = block_size(sigma)
    return spread(block_sums(plane, size, corner), sigma, (corner[0] % size, corner[1] % size), plane.shape)


def block_sums(plane: np.ndarray, size: int, corner: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the number of the values in each block that the plane touches."""
    gaps, total = np.isnan(plane), np.array(plane, np.float32)
    total[gaps] = 0
    if size == 1:
        return total, ~gaps
    above, before = corner[0] % size, corner[1] % size
    total, count = (_block_sums(_block_sums(each, above, size).T, before, size).T for each in (total, ~gaps))
    return total, count


def spread(
    sums: tuple[np.ndarray, np.ndarray], sigma: tuple[float, float], first: tuple[int, int], shape: tuple[int, ...]
) -> np.ndarray:
    """From `block_sums` to the blurred cells of a plane, whose `first` cell is counted from the first block's."""
    size = block_size(sigma)
    if size == 1:
        return _ratio(*sums, sigma)[first[0] :, first[1] :][: shape[0], : shape[1]]
    # Summing blocks and interpolating between them already spread a value, with a variance of size² / 4.
    values = _ratio(*sums, tuple(math.sqrt((width / size) ** 2 - 0.25) for width in sigma))
    for axis in (1, 0):
        place = np.clip((np.arange(shape[axis]) + first[axis] + 0.5) / size - 0.5, 0, values.shape[axis] - 1)
        along = np.expand_dims(place % 1, 1 - axis).astype(np.float32)
        lower, values = values.take(place.astype(int), axis), values.take(np.ceil(place).astype(int), axis)
        values -= lower
        values *= along
        values += lower
    return values


def _block_sums(rows: np.ndarray, before: int, size: int) -> np.ndarray:
    """Of each `size` rows. The first block lacks the `before` rows that lie above the plane."""
    sums = np.zeros((-(-(before + len(rows)) // size), rows.shape[1]), np.float32)
    for first in range(size):
        part, block = rows[first::size], (before + first) // size
        sums[block : block + len(part)] += part
    return sums


def _ratio(total: np.ndarray, count: np.ndarray, sigma: tuple[float, ...]) -> np.ndarray:
    smooth = partial(ndimage.gaussian_filter, mode="constant", truncate=TRUNCATE, output=np.float32)
    if (count == count.flat[0]).all() and count.flat[0]:  # then the weights separate into rows and columns
        down, across = (smooth(np.ones(side), width) for side, width in zip(count.shape, sigma))
        return smooth(total, sigma) / np.outer(down * count.flat[0], across)
    weight = smooth(count.astype(np.float32), sigma)
    return smooth(total, sigma) / np.where(weight > 0, weight, np.float32("nan"))
