"""The regression of means on the contrasts between neighbouring zones.

    rate = a + f(x) + field

Each zone's mean of every column of f is taken over its cells, so a curve is learned at the support of the cells.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .. import constants
from ..models.terms import Link, Regression
from ..numerics.neighbours import Spectrum, Whitening
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from .effects import Effects, curve_groups, interaction_groups, straight_groups
from .layers import LayerStats
from .posterior import FIXED, VAGUE, Posterior, empirical_bayes
from .sample import CellSample

# The field's covariance is estimated on this grid, from rough to smooth and from no nugget to a large one.
SPECTRA = tuple(
    Spectrum(nu, far, own) for nu, far in ((0, 3), (0.35, 3), (0.7, 20), (1.3, 20)) for own in (0.005, 0.2, 0.6)
)


@dataclass(frozen=True)
class MeanRegression:
    sample: CellSample
    effects: Effects
    columns: np.ndarray  # × the sample's pieces
    _designs: dict[float, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, sample: CellSample, straight: bool) -> MeanRegression:
        tile, layers = sample.tile, LayerStats.all_of(sample)
        groups = straight_groups(sample.study, tile, layers, are_logs=False)
        effects = Effects(
            groups if straight else groups + curve_groups(tile, layers) + interaction_groups(tile, layers)
        )
        return cls(sample, effects, effects.table(tile))

    def design(self, metres: float) -> np.ndarray:
        """Zones × (1, the means of the columns when they are smoothed over a reach)."""
        metres = metres if self.sample.blocks else 0
        if metres not in self._designs:
            self._designs[metres] = self._design(metres)
        return self._designs[metres]

    def _design(self, metres: float) -> np.ndarray:
        sample = self.sample
        means = np.column_stack([sample.means(sample.smoothed(column, metres)) for column in self.columns])
        if not sample.blocks:  # control variates: the sample's error is known for the first columns
            exact = np.hstack([group.zone_means for group in self.effects.groups if group.zone_means is not None])
            known, some = exact.shape[1], self.columns[:, :: self.columns.shape[1] // 20_000 + 1].astype(float)
            some -= some.mean(axis=1, keepdims=True)
            means += (exact - means[:, :known]) @ np.linalg.lstsq(some[:known].T, some.T, 1e-6)[0]
        return np.column_stack([np.ones(len(means)), means])

    def whitening(self, contrasts: Contrasts, design: np.ndarray) -> Whitening:
        """The likeliest for what a first fit leaves."""
        first = self.posterior(contrasts, design, contrasts.usual)
        return contrasts.likeliest(SPECTRA, contrasts.observed - design[contrasts.rows] @ first.mean)

    def posterior(self, contrasts: Contrasts, design: np.ndarray, whitening: Whitening) -> Posterior:
        columns, values = whitening.matrix @ design[contrasts.rows], whitening.matrix @ contrasts.observed
        sd = constants.MEAN_EFFECT_SD * contrasts.misfit(0.0) * self.effects.sd
        return empirical_bayes(columns, values, np.r_[VAGUE, sd], np.r_[FIXED, self.effects.group])

    def model(self, problem: Problem, coefficients: np.ndarray) -> Regression:
        link = Link("identity", problem.mean, problem.spread)
        return Regression(float(coefficients[0]), self.effects.terms(coefficients[1:]), link)
