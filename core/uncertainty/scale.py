"""The scale of the limits, from true values that the map has not seen. The zones give only their shape.

Each value needs some factor on the errors to lie within its limits. A quantile of those factors would make the limits
hold for all like them. It is believed as far as the values' number and their spread over the zones allow.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, stdtrit

from .. import constants
from ..numerics.evidence import posterior_mean

FACTORS = np.geomspace(1e-3, 1e3, 121)  # that are tried
BULK, CAPPED = 0.8, 0.2  # the share of the values that is taken as sound, and the chance that a sound one is capped
LOG_SCALES = np.linspace(-7, 7, 2801)


def needed_factors(limits: Callable[[float], np.ndarray], truth: np.ndarray) -> np.ndarray:
    """`limits` gives the rows of standard deviation, lower and upper limit under a factor."""
    outside = np.zeros(len(truth))
    for factor in FACTORS.tolist():
        outside += is_outside(truth, *limits(factor)[1:])
    return FACTORS[0] * (FACTORS[1] / FACTORS[0]) ** (outside - 0.5)


def is_outside(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.abs(truth - truth.clip(lower, upper)) > 1e-6 * np.abs(truth)


def worth(zone: np.ndarray, zones: int) -> np.ndarray:
    """Of each value, in independent ones. Those of one zone tell less of the other zones, if there are any."""
    _, which, counts = np.unique(zone, return_inverse=True, return_counts=True)
    return 1 / (1 + (counts[which] - 1) * constants.ALIKE_IN_ZONE * max(1 - len(counts) / zones, 0))


def likely_most(factors: np.ndarray, level: float, chance: float) -> float:
    """The factor that any of so many exceeds with this chance, if they follow their bulk, or else the zones."""
    bulk, width, most = stdtrit(constants.TAILS, (1 + np.array([BULK, level, 1 - chance / len(factors)])) / 2)
    return float(most * max(np.quantile(factors, BULK, method="lower") / bulk, 1 / width))


def scale_from(factors: np.ndarray, worths: np.ndarray, level: float) -> float:
    """The posterior mean, under a prior about 1 whose heavy tails give way to clear evidence."""
    factors = np.minimum(factors, likely_most(factors, level, CAPPED))  # or one typing error would widen all limits
    order, count, tails = np.argsort(factors, kind="stable"), worths.sum(), constants.TAILS
    edges = np.minimum(np.r_[0, np.cumsum(worths[order])] / count, 1)
    # Harrell and Davis (1982, Biometrika 69, 635–640) weigh the values near the quantile. Each is carried to it as in
    # Student's distribution, so that a few values, which do not reach it, tell something too.
    weights = np.diff(betainc(level * (count + 1), (1 - level) * (count + 1), edges))
    ranks = (count * (edges[1:] + edges[:-1]) / 2 + 0.5) / (count + 1)
    width = stdtrit(tails, (1 + level) / 2)
    found = weights @ np.log(factors[order] * width / stdtrit(tails, (1 + ranks) / 2))
    slope = np.log(stdtrit(tails, (1 + level + 1e-6) / 2) / width) / 1e-6
    variance = slope**2 * level * (1 - level) / count  # of a quantile's log
    prior = -(tails + 1) / 2 * np.log1p((LOG_SCALES / constants.SCALE_SPREAD) ** 2 / (tails - 2))
    posterior = prior - (LOG_SCALES - found) ** 2 / (2 * variance)
    return float(posterior_mean(np.exp(LOG_SCALES), posterior))
