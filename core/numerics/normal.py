"""Limits from a standard deviation."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np


def half_width(level: float) -> float:
    """How many standard deviations on each side hold this share of a normal distribution."""
    return NormalDist().inv_cdf((1 + level) / 2)


def normal_limits(value: np.ndarray, sd: np.ndarray, level: float) -> np.ndarray:
    """Rows: standard deviation, lower and upper limit."""
    margin = sd * half_width(level)
    return np.array([sd, value - margin, value + margin])
