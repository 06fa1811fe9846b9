"""A Bayesian linear model whose prior variances are estimated with it (MacKay 1992, Neural Computation 4, 415–447)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from .. import constants

FIXED = -1  # the group of the coefficients whose prior is not estimated
VAGUE = 1e3  # the prior standard deviation of an intercept
UPDATES = 12  # the variances settle in about ten


class Posterior(NamedTuple):
    mean: np.ndarray
    prior_sd: np.ndarray  # as estimated
    noise_sd: float
    freedom: float  # the effective number of parameters
    log_evidence: float


def empirical_bayes(columns: np.ndarray, values: np.ndarray, sd: np.ndarray, group: np.ndarray) -> Posterior:
    """``values = columns β + noise`` with ``β ~ N(0, v sd²)``, where the first column is the intercept's.

    Each group of coefficients has its own v = (Σ (β / sd)² + ν) / (γ + ν). Here γ counts those of its coefficients that
    the values determine, and ν is `PRIOR_DEGREES`. So v stays near 1 until the values say otherwise.
    """
    columns, count, degrees = columns * sd, len(values), constants.PRIOR_DEGREES
    gram, moments = columns.T @ columns, columns.T @ values
    variance, noise = np.ones(len(sd)), max(values @ values - moments[0] ** 2 / gram[0, 0], 1e-12) / count / 2
    for _ in range(UPDATES):
        root = cho_factor(gram / noise + np.diag(1 / variance + 1e-12 * gram.diagonal() / noise))
        covariance = cho_solve(root, np.eye(len(sd)))
        mean, determined = covariance @ moments / noise, 1 - covariance.diagonal() / variance
        squares = max(np.sum((values - columns @ mean) ** 2), 1e-12)
        deviance = count * np.log(noise) + squares / noise + np.sum(mean**2 / variance + np.log(variance))
        evidence = -deviance / 2 - np.log(root[0].diagonal()).sum()
        noise = squares / max(count - determined.sum(), 1)
        sums, counts = (np.bincount(group - FIXED, each)[group - FIXED] for each in (mean**2, determined))
        variance = np.where(group == FIXED, 1, (sums + degrees) / (counts + degrees))
    return Posterior(mean * sd, sd * np.sqrt(variance), float(np.sqrt(noise)), float(determined.sum()), float(evidence))
