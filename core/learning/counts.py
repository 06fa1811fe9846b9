"""The regression of counts on the log ratios between neighbouring zones.

    rate = exp(a) × (Σₖ shareₖ × carrierₖ) × exp(f(x)) × exp(field)

The sum says what carries the count, and f says where a carrier holds more or less. The fit is the posterior mode in the
logs of the shares. On that scale the mode of a gamma distribution is its mean (compare MacKay 1998, Machine Learning
33, 77–86), so layers that the zones cannot tell apart share the count, and none is chosen.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from .. import constants
from ..models.compound import Product, evaluate
from ..models.fit import Model
from ..models.terms import Link, Regression
from ..numerics.runs import hashed_uniform
from ..study.contrasts import Contrasts, usual_spectrum
from .carriers import Carriers
from .effects import Effects, curve_groups, legend_groups, straight_groups
from .layers import LayerStats
from .posterior import FIXED, VAGUE, Posterior, empirical_bayes
from .sample import CellSample

# Cells over which f is averaged. They trade time for noise; where they are drawn from a sample, its own noise remains.
CELLS, CELLS_OF_SAMPLE, LEAST_CELLS_PER_ZONE = 120_000, 30_000, 60
LARGEST_LOG, LEAST_NOISE = 15.0, 1e-4  # keep the arithmetic finite


class Parameters(NamedTuple):
    level: float  # a
    log_variates: np.ndarray  # behind the shares
    coefficients: np.ndarray  # of f


@dataclass(frozen=True)
class CountRegression:
    """The carriers' means in the zones are exact. Only the mean of exp(f) on them is taken from a sample of cells."""

    contrasts: Contrasts
    carriers: Carriers
    effects: Effects
    units: np.ndarray  # the mean of each carrier in the whole study, with the zones of unknown value
    exact: np.ndarray  # zones × carriers, in those units
    amounts: np.ndarray  # cells × carriers, likewise
    columns: np.ndarray  # cells × the columns of f
    averaging: sparse.csr_array  # zones × cells

    @classmethod
    def of(cls, contrasts: Contrasts, sample: CellSample, seed: int) -> CountRegression:
        tile, rows, weight, layers = sample.tile, contrasts.rows, sample.study.zones.weight, LayerStats.all_of(sample)
        curves = curve_groups(tile, layers, constants.COUNT_STEEPNESS) + legend_groups(contrasts.problem)
        effects = Effects(straight_groups(sample.study, tile, layers, are_logs=True) + curves)
        carriers = Carriers.of(contrasts.problem, layers)
        exact, units = carriers.zone_means[rows], np.maximum(weight @ carriers.zone_means / weight.sum(), 1e-30)

        # Importance sampling, or the few cells that hold most of a count would be missed.
        evened = np.exp(carriers.nesting @ np.log(carriers.expected) / 2)  # the roots of the expected shares
        size = tile.weight * carriers.weighted_sum(evened / units).predict(tile)
        wanted = CELLS if len(tile) == sample.study.pieces and not sample.study.is_sample else CELLS_OF_SAMPLE
        per_zone = np.where(np.isin(tile.zones, rows), max(wanted / len(rows), LEAST_CELLS_PER_ZONE), 0)
        chance = np.minimum(size * np.repeat(per_zone / tile.total(size), tile.lengths), 1)
        drawn = hashed_uniform(tile.identity, seed + 3) < chance
        cells = tile.take(drawn)
        averaging = cells.summing((cells.weight / chance[drawn] / cells.spread(weight)).astype(np.float32))
        amounts = evaluate(carriers.amounts, cells).clip(0).T / units
        amounts, columns = (np.ascontiguousarray(table, np.float32) for table in (amounts, effects.table(cells).T))
        return cls(contrasts, carriers, effects, units, exact / units, amounts, columns, averaging)

    def without_effects(self) -> CountRegression:
        return replace(self, effects=Effects([]), columns=self.columns[:, :0])

    def fit(self) -> tuple[np.ndarray, float]:
        """The parameters as one vector, and their effective number. Modes and variances are found in turn."""
        contrasts, misfit = self.contrasts, self.contrasts.misfit(0.0)
        if self.effects.groups:  # the prior of f is in proportion to what the carriers alone leave unexplained
            plain = self.without_effects()
            left, rounds = contrasts.misfit(plain.levels(plain.fit()[0])), 1
        else:  # it starts by trusting the zones, or it could take an exact relation that the prior doubts for noise
            left, rounds = misfit / 5, 2
        sd, groups = constants.COUNT_EFFECT_SD * left * self.effects.sd, self.effects.group
        if contrasts.problem.is_weighted:  # the zones may not widen it: what sets regions apart often fails within them
            sd, groups = constants.RATE_EFFECT_SD * left * self.effects.sd, np.full(len(sd), FIXED)
        centre = np.r_[0, np.log(self.carriers.expected), min(left / misfit, 1) * self.effects.mean]
        centre[0] = np.mean(contrasts.observed - self.levels(centre))
        vector = self._mode(centre, contrasts.usual.matrix / max(left, LEAST_NOISE), centre, sd)
        for _ in range(rounds):
            matrix, posterior = self._variances(vector, centre, sd, groups)
            estimated = posterior.prior_sd[len(vector) - len(sd) :]
            vector = self._mode(vector, matrix / max(posterior.noise_sd, LEAST_NOISE), centre, estimated)
        return vector, posterior.freedom

    def _variances(
        self, vector: np.ndarray, centre: np.ndarray, sd: np.ndarray, groups: np.ndarray
    ) -> tuple[sparse.csr_array, Posterior]:
        """The likelier whitening, and empirical Bayes on the model as it is linearised at a mode."""
        carriers, log_variates = self.carriers, self._split(vector).log_variates
        residual, jacobian = self.contrasts.observed - self.levels(vector), self._jacobian(vector)
        matrix, first = self.contrasts.likeliest((usual_spectrum(),), residual).matrix, 1 + len(log_variates)
        share_sd = np.minimum((carriers.shapes * np.exp(log_variates) / carriers.expected) ** -0.5, VAGUE)
        values = residual + jacobian[:, first:] @ (vector - centre)[first:]
        groups = np.r_[np.full(first, FIXED), groups]
        return matrix, empirical_bayes(matrix @ jacobian, matrix @ values, np.r_[VAGUE, share_sd, sd], groups)

    def _mode(self, start: np.ndarray, whitening: sparse.csr_array, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
        scale = np.r_[VAGUE, self.carriers.shapes**-0.5, sd]
        is_gamma = np.r_[False, self.carriers.shapes > 0, np.zeros(len(sd), bool)]

        def residuals(vector: np.ndarray) -> np.ndarray:
            misfit = whitening @ (self.levels(vector) - self.contrasts.observed)
            return np.r_[misfit, _deviates(vector - centre, is_gamma)[0] / scale]

        def jacobian(vector: np.ndarray) -> np.ndarray:
            slopes = _deviates(vector - centre, is_gamma)[1] / scale
            return np.vstack([whitening @ self._jacobian(vector), np.diag(slopes)])

        return least_squares(residuals, start, jacobian, ftol=1e-4, xtol=1e-5, x_scale=scale.clip(0, 1), max_nfev=30).x

    def _split(self, vector: np.ndarray) -> Parameters:
        level, logs, coefficients = np.split(vector, [1, 1 + len(self.carriers.shapes)])
        return Parameters(min(level[0], 3 * LARGEST_LOG), logs.clip(-2 * LARGEST_LOG, LARGEST_LOG), coefficients)

    def _shares(self, parameters: Parameters) -> np.ndarray:
        return np.exp(self.carriers.nesting @ parameters.log_variates)

    def _in_cells(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """What is carried, and exp(f)."""
        effect = (self.columns @ parameters.coefficients.astype(np.float32)).clip(-LARGEST_LOG, LARGEST_LOG)
        return self.amounts @ self._shares(parameters).astype(np.float32), np.exp(effect)

    def _rates(self, parameters: Parameters, carried: np.ndarray, factor: np.ndarray) -> np.ndarray:
        mean_factor = (self.averaging @ (carried * factor)) / (self.averaging @ carried)
        return np.exp(parameters.level) * (self.exact @ self._shares(parameters)) * mean_factor

    def levels(self, vector: np.ndarray) -> np.ndarray:
        """Each zone's modelled rate, on the scale of the contrasts."""
        parameters = self._split(vector)
        return np.log(self._rates(parameters, *self._in_cells(parameters)) + self.contrasts.padding)

    def _jacobian(self, vector: np.ndarray) -> np.ndarray:
        parameters, matrix = self._split(vector), self.averaging
        shares, (carried, factor) = self._shares(parameters), self._in_cells(parameters)

        def over_zone_mean(values: np.ndarray) -> np.ndarray:
            return 1 / np.repeat(matrix @ values, np.diff(matrix.indptr))

        def means(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
            return sparse.csr_array((matrix.data * weights, matrix.indices, matrix.indptr), matrix.shape) @ table

        factor, rate = factor * over_zone_mean(carried * factor), self._rates(parameters, carried, factor)
        by_share = self.exact / (self.exact @ shares)[:, None] + means(factor - over_zone_mean(carried), self.amounts)
        by_variate = by_share * shares @ self.carriers.nesting
        of_log_rate = np.column_stack([np.ones(len(rate)), by_variate, means(carried * factor, self.columns)])
        return of_log_rate * (rate / (rate + self.contrasts.padding))[:, None]

    def model(self, vector: np.ndarray) -> Model:
        parameters = self._split(vector)
        weights = np.exp(parameters.level) * self._shares(parameters) / self.units * self.contrasts.problem.scale
        carried, terms = self.carriers.weighted_sum(weights), self.effects.terms(parameters.coefficients)
        return Product(carried, Regression(0.0, terms, Link.exponential(ceiling=LARGEST_LOG))) if terms else carried


def _deviates(values: np.ndarray, is_gamma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The deviance residuals of normal variates, or of the logs of gamma variates; and their derivatives."""
    is_gamma, excess = is_gamma & (np.abs(values) > 1e-4), np.expm1(np.minimum(values, 3 * LARGEST_LOG))
    deviates = np.where(is_gamma, np.sign(values) * np.sqrt(2 * np.maximum(excess - values, 0)), values)
    return deviates, np.divide(excess, deviates, out=np.ones(len(values)), where=is_gamma)
