"""A regression of means on the contrasts between neighbouring zones.

    rate = Σ βₖ xₖ + class effects + hidden layer(x) + field

Each zone's mean of every column is taken over its cells, so a curved effect is learned at the support of the cells.
Each group of coefficients has a Gaussian prior whose variance maximises the evidence (MacKay 1992, Neural Computation
4, 415–447), which lets a group that explains nothing locally fade out. The fit is the posterior mean.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..models.terms import Link, Regression
from ..numerics.neighbours import Spectrum, Whitening
from ..study.contrasts import USUAL, Contrasts
from ..study.problem import Problem
from .excerpt import Excerpt
from .features import Features, squashed, straight

SPECTRA = tuple(
    Spectrum(nu, far, own) for nu, far in ((0, 3), (0.35, 3), (0.7, 20), (1.3, 20)) for own in (0.005, 0.2, 0.6)
)
UNITS_PER_COVARIATE, MOST_UNITS = 16, 96  # for time; more changed nothing on the real cases
VERY_SKEWED = 2.0
UPDATES = 15  # of the priors' variances, which settle in about ten
LEAST_FREEDOM = 0.3  # a group with fewer effective parameters is left out
VAGUE = 1e6


@dataclass(frozen=True)
class Posterior:
    coefficients: np.ndarray  # the intercept first
    log_evidence: float
    freedom: float  # the effective number of parameters


@dataclass(frozen=True)
class MeanRegression:
    excerpt: Excerpt
    features: Features
    columns: np.ndarray  # × the excerpt's pieces
    _designs: dict[float, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, excerpt: Excerpt, bends: bool, seed: int) -> MeanRegression:
        study, tile = excerpt.study, excerpt.tile
        numbers = range(len(study.covariates))
        curves = [curve for number in numbers if bends and (curve := squashed(number, tile, VERY_SKEWED))]
        units = bends * min(UNITS_PER_COVARIATE * (len(numbers) + len(study.categorical)), MOST_UNITS)
        features = Features.of(study, tile, [*(straight(number, tile) for number in numbers), *curves], units, seed)
        return cls(excerpt, features, features.table(tile))

    def design(self, metres: float) -> np.ndarray:
        """Zones × (1, the means of the columns when they are smoothed over a reach)."""
        metres = metres if self.excerpt.blocks else 0
        if metres not in self._designs:
            self._designs[metres] = self._design(metres)
        return self._designs[metres]

    def _design(self, metres: float) -> np.ndarray:
        excerpt, table = self.excerpt, self.excerpt.study.zones
        means = np.column_stack([excerpt.means(excerpt.smoothed(column, metres)) for column in self.columns])
        if not excerpt.blocks:  # a sample's error is known for the straight columns, and the others follow them
            lines = self.features.standard[: table.covariates.shape[1]]
            exact = [(values - line.origin) * line.slope for values, line in zip(table.covariates.T, lines)]  # type: ignore[union-attr]
            known = np.r_[: len(lines), len(self.features.standard) : sum(self.features.sizes[:-1])]
            some = self.columns[:, :: self.columns.shape[1] // 20_000 + 1].astype(float)
            some -= some.mean(axis=1, keepdims=True)
            slopes = np.linalg.lstsq(some[known].T, some.T, 1e-6)[0]
            means += (np.column_stack([*exact, *table.classes]) - means[:, known]) @ slopes
        return np.column_stack([np.ones(len(means)), means])

    def whitening(self, contrasts: Contrasts, design: np.ndarray) -> Whitening:
        """The likeliest for what a first fit leaves."""
        first = self.posterior(contrasts, design, contrasts.neighbours.whitening(USUAL))
        residual = contrasts.observed - design[contrasts.rows] @ first.coefficients
        return max(contrasts.whitenings(SPECTRA), key=lambda whitening: whitening.log_likelihood(residual))

    def posterior(self, contrasts: Contrasts, design: np.ndarray, whitening: Whitening) -> Posterior:
        columns, values = whitening.matrix @ design[contrasts.rows], whitening.matrix @ contrasts.observed
        gram, moments, count = columns.T @ columns, columns.T @ values, len(values)
        group = np.repeat(np.arange(len(self.features.sizes) + 1), [1, *self.features.sizes])
        # Variances are relative to the residual's. At the start each group may explain as much as is left over.
        variances = count / np.maximum(np.bincount(group, gram.diagonal()), 1e-9)
        for _ in range(UPDATES):
            prior = np.r_[VAGUE, variances[group[1:]].clip(1e-9, VAGUE)]
            factor = cho_factor(gram + np.diag(1 / prior + 1e-12 * gram.diagonal()))
            covariance = cho_solve(factor, np.eye(len(prior)))
            mean = covariance @ moments
            residual = max(values @ values - moments @ mean, 1e-12) / (count - 1)
            freedom = np.bincount(group, 1 - covariance.diagonal() / prior)
            variances = np.bincount(group, mean**2) / residual / np.maximum(freedom, 1e-9)
        evidence = -(count - 1) / 2 * np.log(residual) - np.log(factor[0].diagonal()).sum() - np.log(prior).sum() / 2
        return Posterior(mean * (freedom[group] > LEAST_FREEDOM), float(evidence), float(freedom.sum()))

    def model(self, problem: Problem, coefficients: np.ndarray) -> Regression:
        link = Link("identity", problem.mean, problem.spread)
        return Regression(float(coefficients[0]), self.features.terms(coefficients[1:]), link)
