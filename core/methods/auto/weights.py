"""The candidates' weights in the blend.

They are not those that fit the held-out zones best: those were up to 21% worse on single cells than the best method.
"""

from __future__ import annotations

import numpy as np

from ... import constants

LEAST_WEIGHT = 0.03  # taken off every weight, so that a candidate that hardly counts need not be fitted


def by_test(priors: np.ndarray, errors: np.ndarray, pairs: float) -> np.ndarray:
    """In proportion to ``prior × exp(−SHARPNESS × pairs × log²(error / least error))``.

    A test on zones says only so much about cells, so small differences hardly move the prior; large ones decide.
    """
    logs = np.log(np.maximum(errors, max(1e-9 * errors.max(), 1e-300)))
    odds = priors * np.exp(-constants.SHARPNESS * pairs * (logs - logs[priors > 0].min()) ** 2)
    weights = np.maximum(odds / odds.sum() - LEAST_WEIGHT, 0)
    return weights / weights.sum()


def by_agreement(weights: np.ndarray, patterns: np.ndarray, cell_weights: np.ndarray) -> np.ndarray:
    """The same total, moved away from a member whose final map is wild, however well it did in the test.

    Each weight is divided by ``1 + (distance / WILD)⁴``, as in a robust mean. The distance is
    from the members' median pattern, relative to the median size of a pattern. `patterns` are members × cells.
    """
    distances = np.abs(patterns - np.median(patterns, axis=0)) @ cell_weights
    size = np.median(np.abs(patterns) @ cell_weights)
    robust = weights / (1 + (distances / max(constants.WILD * size, 1e-6 * distances.max(), 1e-300)) ** 4)
    return robust * weights.sum() / robust.sum()
