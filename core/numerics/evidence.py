"""The linear Gaussian model ``y = J β + e`` with independent priors and errors: its marginal likelihood and posterior.

Work is in whichever space is smaller, zones or coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, lapack


def posterior_mean(tried: ArrayLike, log_posterior: np.ndarray) -> np.ndarray:
    """Of the values, or the rows of values, on a grid. The logs may lack a constant."""
    return np.asarray(np.average(np.asarray(tried), axis=0, weights=np.exp(log_posterior - log_posterior.max())))


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor; where rounding has spoilt a nearly singular matrix, its diagonal is raised a little."""
    for jitter in (0, 1e-12, 1e-9, 1e-6):
        factor, failed = lapack.dpotrf(matrix + np.diag(jitter * np.diag(matrix)) if jitter else matrix, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def inverse_factor(matrix: np.ndarray) -> np.ndarray:
    """``L⁻¹``, so that the matrix's inverse is ``L⁻ᵀ L⁻¹``."""
    return lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0]


class Evidence(NamedTuple):
    log_likelihood: float  # with the coefficients integrated out
    by_scale: np.ndarray  # its gradient in the logs of the errors' scales
    by_prior: np.ndarray  # and in the logs of the prior variances


@dataclass(frozen=True)
class LinearModel:
    """The errors' variance is ``fixed + scales @ components``."""

    jacobian: np.ndarray
    response: np.ndarray
    fixed: np.ndarray | None
    components: np.ndarray

    def noise(self, scales: np.ndarray) -> np.ndarray:
        return scales @ self.components + (0 if self.fixed is None else self.fixed)

    @property
    def _is_proportional(self) -> bool:
        return len(self.components) + (self.fixed is not None) == 1

    @property
    def _by_zones(self) -> bool:
        """Whether the zones' space is the cheaper; the coefficients' has a head start where its Gram matrix is kept."""
        zones, coefficients = self.jacobian.shape
        return zones < coefficients * (0.5 if self._is_proportional else 1)

    @cached_property
    def _unit_gram(self) -> np.ndarray:
        whitened = self.jacobian / np.sqrt(self.noise(np.ones(len(self.components))))[:, None]
        return whitened.T @ whitened

    def _gram(self, scales: np.ndarray) -> np.ndarray:
        """``JᵀV⁻¹J``; formed once where only the scale of V varies, which is what eq. 9's QR step is for."""
        if self._is_proportional:
            return self._unit_gram / scales.prod()
        whitened = self.jacobian / np.sqrt(self.noise(scales))[:, None]
        return whitened.T @ whitened

    def _scaled_precision(self, scales: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return self._gram(scales) * np.sqrt(np.outer(prior, prior)) + np.eye(len(prior))

    def _scaled_covariance(self, noise: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = self.jacobian * np.sqrt(prior) / np.sqrt(noise)[:, None]
        return scaled, scaled @ scaled.T + np.eye(len(noise))

    def evidence(self, scales: np.ndarray, prior: np.ndarray) -> Evidence:
        """Eq. 9 of Fendrich et al. (2022), with its gradients (eqs. 11 and 12).

        In units of their standard deviations, `mean` is the posterior mean of β and `residual` that of the errors.
        `informed` is the share of each coefficient's prior variance that the data remove; `unexplained` is the number
        of degrees of freedom left to each component of the errors.
        """
        noise = self.noise(scales)
        white, shares = self.response / np.sqrt(noise), scales[:, None] * self.components / noise
        if self._by_zones:
            scaled, covariance = self._scaled_covariance(noise, prior)
            inverse = inverse_factor(covariance)
            residual = inverse.T @ (inverse @ white)
            mean = scaled.T @ residual
            informed, unexplained = ((inverse @ scaled) ** 2).sum(axis=0), shares @ (inverse**2).sum(axis=0)
        else:
            inverse, root = inverse_factor(self._scaled_precision(scales, prior)), np.sqrt(prior)
            mean = inverse.T @ (inverse @ (root * (self.jacobian.T @ (self.response / noise))))
            residual = white - self.jacobian @ (root * mean) / np.sqrt(noise)
            informed = 1 - (inverse**2).sum(axis=0)
            if self._is_proportional:
                unexplained = np.full(len(scales), len(noise) - informed.sum())
            else:
                unexplained = shares @ (1 - ((self.jacobian @ (inverse * root).T) ** 2).sum(axis=1) / noise)
        fit = residual @ residual + mean @ mean + np.log(2 * np.pi * noise).sum()
        return Evidence(
            np.log(np.diag(inverse)).sum() - fit / 2,
            (shares @ residual**2 - unexplained) / 2,
            (mean**2 - informed) / 2,
        )

    def solve(self, scales: np.ndarray, prior: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The posterior mean of β for a response."""
        noise, root = self.noise(scales), np.sqrt(prior)
        if self._by_zones:
            scaled, covariance = self._scaled_covariance(noise, prior)
            return root * (scaled.T @ cho_solve((cholesky(covariance), True), response / np.sqrt(noise)))
        factor = cholesky(self._scaled_precision(scales, prior))
        return root * cho_solve((factor, True), root * (self.jacobian.T @ (response / noise)))

    def posterior_root(self, scales: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """R with ``R Rᵀ`` the posterior covariance of β (eq. 6)."""
        return (inverse_factor(self._scaled_precision(scales, prior)) * np.sqrt(prior)).T
