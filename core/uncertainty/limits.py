"""From a variance, and perhaps draws, to limits."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.special import gammaincinv, ndtr, stdtrit

from .. import constants
from ..numerics.normal import half_width

# The skewness, as a multiple of the standard deviation over the distance from the bound.
AS_POISSON, AS_GAMMA = 1.0, 2.0
# A gamma distribution more skewed than the last has nearly all its mass at one end, and its upper limit would fall.
SKEWS = np.linspace(0, 4, 81)


def heavy_tailed(level: float) -> float:
    """The level of normal limits that are as wide as those of real errors, whose scale is itself unsure."""
    tails = constants.TAILS
    return float(2 * ndtr(stdtrit(tails, (1 + level) / 2) * ((tails - 2) / tails) ** 0.5) - 1)


@cache
def _gamma_widths(level: float) -> np.ndarray:
    """How many standard deviations the upper limit lies above the mean, for each skewness."""
    relative = np.maximum(SKEWS / 2, 1e-3)  # a gamma distribution's standard deviation over its mean
    return np.maximum.accumulate((gammaincinv(relative**-2, (1 + level) / 2) * relative**2 - 1) / relative)


def margins(room: np.ndarray, sd: np.ndarray, level: float, skew: float) -> tuple[np.ndarray, np.ndarray]:
    """Below and above a value that lies `room` above its lower bound. The upper margin is skewed near that. The lower
    stays normal, and so reaches the bound: real counts are often just 0."""
    below = sd * half_width(level)
    if not np.isfinite(room).any():
        return below, below
    least = np.maximum(skew * sd / SKEWS[-1], 1e-300)  # the room at which the skewness is the greatest
    place = np.nan_to_num(skew * sd / np.maximum(room, least)) / SKEWS[1]
    step, widths = np.minimum(place.astype(np.intp), len(SKEWS) - 2), _gamma_widths(level)
    return below, sd * (widths[step] + np.diff(widths)[step] * (place - step))


def limits(
    value: np.ndarray, variance: np.ndarray, errors: np.ndarray, floor: np.ndarray | float, level: float, skew: float
) -> np.ndarray:
    """Rows: standard deviation, lower and upper limit. `errors` are draws less the value, and may have no column.

    The draws keep their own skew and offset; the margins from `variance` are added to theirs in quadrature.
    """
    below, above = margins(value - floor, np.sqrt(variance), level, skew)
    count = errors.shape[1]
    if not count:
        return np.array([np.sqrt(variance), value - below, value + above])
    errors.sort(axis=1)
    place = min(max((count + 1) * (1 - level) / 2 - 1, 0), count - 2)  # a further draw falls outside as often
    index, part = int(place), place % 1
    lower, upper = (ranked[:, index] * (1 - part) + ranked[:, index + 1] * part for ranked in (errors, errors[:, ::-1]))
    centre = errors.mean(axis=1).clip(lower, upper)
    sd = np.sqrt(errors.var(axis=1, ddof=1) + variance)
    return np.array(
        [sd, value + centre - np.hypot(centre - lower, below), value + centre + np.hypot(upper - centre, above)]
    )
