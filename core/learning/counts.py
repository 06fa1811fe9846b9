"""A regression of counts on the log ratios between neighbouring zones.

    rate = (a₀ + Σ aₖ xₖ + class densities) × exp(Σ bₖ squashed(xₖ) + class effects + hidden layer(x)) × exp(field)

The first factor says what carries the count, as dasymetric weights do. Each `a` is a share of the total with a wide
log-normal prior, so few are large. The second says where a carrier holds more or less. Contrasts have Student's t
distribution, so an odd zone does not bend the fit.

A few zones cannot tell many fits apart, and the best one is then overconfident. So the coefficients are the mean of
draws from the posterior, by randomised maximum likelihood (Oliver, He and Reynolds 1996): each draw is the best fit
after the prior's centre and the data are shaken by their own uncertainty. Several priors, from "the covariates tell
nothing" to "they bend and interact", are then weighted by their evidence.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..models.compound import Product
from ..models.fit import Model
from ..models.terms import ClassEffect, Curve, Line, Link, Regression
from ..numerics.neighbours import Spectrum, Whitening
from ..numerics.runs import hashed_uniform
from ..study.contrasts import USUAL, Contrasts
from .excerpt import Excerpt
from .features import Features, squashed, straight
from .texture import Texture


class Prior(NamedTuple):
    """Standard deviations on the log scale."""

    has_carriers: bool
    slope: float  # per standard deviation of a covariate
    bends: float  # of the hidden layer's output
    power: float = 0.0  # the expected sum of the powers of the sparse layers, if the count needs them all at once


# The constants of this module were chosen on the real cases; docs/accuracy.md has each case's score when it is left
# out of the choice.
NOTHING = Prior(False, 0.0, 0.0)
CARRIERS_ONLY = Prior(True, 0.0, 0.0)
FLEXIBLE = Prior(True, 0.3, 0.7)
PRIORS = (
    NOTHING,
    CARRIERS_ONLY,
    Prior(True, 0.5, 0),
    FLEXIBLE,
    Prior(False, 0.6, 0),
    Prior(False, 0.6, 1),
    Prior(False, 0.6, 0, 1),
)
SHARE_SD = 3.0  # of the log of a carrier's share
LEVEL_PENALTY = 2.0  # off that log for a layer that is everywhere, such as elevation: it is no amount of anything
# Weights already say where a count is, and a risk or a share varies far less than a density. On the Polish votes and
# the English cases, the zones' evidence favoured slopes of 0.1 over those of 0.6 by 3 to 6 in its log.
WITH_WEIGHTS = 0.25
POWER_SD = 0.4  # of the sum of those powers
CLASS_SD = 2.0  # of a class's effect, in slopes: a class differs from the rest by about two standard deviations
DEGREES = 4  # of freedom of Student's t
SPECTRA = tuple(Spectrum(*shape, own) for shape in ((0.35, 3), (0.7, 20)) for own in (0.1, 0.4, 0.8))
# These trade time for noise.
UNITS, DRAWS, CELLS, LEAST_CELLS_PER_ZONE = 24, 12, 12_000, 60
MOST_ROUNDS, MOST_STEPS, SETTLED = 6, 20, 0.9
LARGEST_EFFECT = 15.0


class _Noise(NamedTuple):
    """The distribution of the contrasts."""

    whitening: Whitening
    scale: float
    freedom: float = 0.0  # the effective number of parameters that were fitted to them


class _Belief(NamedTuple):
    """The Gaussian prior of the parameters: the logs of `a`, then `b`, then the log of a common level."""

    mean: np.ndarray
    sd: np.ndarray  # 0 where a parameter is fixed


@dataclass(frozen=True)
class Mode:
    parameters: np.ndarray
    belief: _Belief
    noise: _Noise
    log_evidence: float


@dataclass(frozen=True)
class CountRegression:
    """The carriers' means in the zones are exact. Only the mean factor on them is taken from a sample of cells."""

    contrasts: Contrasts
    features: Features
    textures: list[Texture]
    origins: np.ndarray  # of the covariates, from which their amounts count
    units: np.ndarray  # the overall mean of each carrier: a constant, the covariates, the classes
    exact: np.ndarray  # zones × carriers, in those units
    averaging: sparse.csr_array  # zones × cells
    carriers: np.ndarray  # cells × carriers
    columns: np.ndarray  # cells × features

    @classmethod
    def of(cls, contrasts: Contrasts, excerpt: Excerpt, textures: list[Texture], seed: int) -> CountRegression:
        study, tile, rows = excerpt.study, excerpt.tile, contrasts.rows
        numbers, zones = range(len(study.covariates)), study.zones
        standard = [squashed(number, tile, 1.0) or straight(number, tile) for number in numbers]
        features = Features.of(study, tile, standard, UNITS, seed)
        origins = np.array([min(covariate.lowest, 0) for covariate in study.covariates])
        exact = np.column_stack([np.ones(len(zones)), zones.covariates - origins, *zones.classes])[rows]
        units = np.maximum(np.average(exact, axis=0, weights=zones.weight[rows]), 1e-30)

        # Cells are drawn in proportion to what they may carry, or the few that hold most of a count would be missed.
        amounts = [(values - origin) / unit for values, origin, unit in zip(tile.covariates, origins, units[1:])]
        appeal = tile.weight * (1 + sum(amounts, np.zeros(len(tile))).clip(0, 1e9) / max(len(amounts), 1))
        per_zone = np.where(np.isin(tile.zones, rows), max(CELLS / len(rows), LEAST_CELLS_PER_ZONE), 0)
        chance = np.minimum(appeal * np.repeat(per_zone / tile.total(appeal), tile.lengths), 1)
        drawn = hashed_uniform(tile.identity, seed + 3) < chance
        cells = tile.take(drawn)
        averaging = cells.summing((cells.weight / chance[drawn] / cells.spread(zones.weight)).astype(np.float32))
        shares = [shares.toarray() for shares in cells.classes]
        carriers = np.column_stack([np.ones(len(cells)), *map(np.subtract, cells.covariates, origins), *shares]) / units
        columns = np.ascontiguousarray(features.table(cells).T)
        return cls(
            contrasts,
            features,
            textures,
            origins,
            units,
            exact / units,
            averaging,
            carriers.astype(np.float32),
            columns,
        )

    def belief(self, prior: Prior) -> _Belief:
        """A covariate that sits in a few cells is expected to carry little: such layers fit zones by chance."""
        if self.contrasts.problem.is_weighted:
            prior = prior._replace(slope=WITH_WEIGHTS * prior.slope, bends=WITH_WEIGHTS * prior.bends)
        shares = [np.log(texture.spread) - LEVEL_PENALTY * texture.is_everywhere for texture in self.textures]
        mean = np.r_[0, shares, np.log(self.units[1 + len(shares) :])]
        sd = np.full(len(mean), SHARE_SD)
        if not prior.has_carriers:
            mean[1:], sd[:] = -np.inf, 0
        _, *classes, units = self.features.sizes
        slopes = [prior.slope * np.sqrt(texture.spread) for texture in self.textures]
        effects = np.full(sum(classes), 0 if prior.has_carriers else CLASS_SD * prior.slope)
        sd = np.r_[sd, slopes, effects, np.full(units, prior.bends / np.sqrt(max(units, 1))), 30]
        first, mean = len(mean), np.r_[mean.clip(-100), np.zeros(len(sd) - len(mean))]
        for number, per_power in self.powers.items() if prior.power else ():
            mean[first + number] = prior.power * per_power / len(self.powers)
            sd[first + number] = POWER_SD * per_power / np.sqrt(len(self.powers))
        return _Belief(mean, sd)

    @cached_property
    def powers(self) -> dict[int, float]:
        """For each sparse layer on a log scale, the slope at which the rate is in proportion to it."""
        return {
            number: float(np.log1p((term.axis.high - term.axis.low) / term.axis.knee) / np.ptp(term.table))
            for number, (term, texture) in enumerate(zip(self.features.standard, self.textures))
            if texture.is_sparse and isinstance(term, Curve) and term.axis.knee
        }

    def levels(self, parameters: np.ndarray) -> np.ndarray:
        """Each zone's modelled rate, on the scale of the contrasts."""
        return self._linearised(parameters, None)[0]

    def _linearised(self, parameters: np.ndarray, free: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The levels, and their derivatives by the `free` parameters."""
        count = self.exact.shape[1]
        shares, slopes = np.exp(parameters[:count]), parameters[count:-1].astype(np.float32)
        carried = self.carriers @ shares.astype(np.float32)
        factor = np.exp((self.columns @ slopes).clip(-LARGEST_EFFECT, LARGEST_EFFECT))
        exact, sampled, raised = self.exact @ shares, self.averaging @ carried, self.averaging @ (carried * factor)
        rate = exact * raised / sampled * np.exp(parameters[-1])
        padded = rate + self.contrasts.padding
        if free is None:
            return np.log(padded), np.zeros(0)
        jacobian = np.ones((len(rate), len(parameters)))
        if free[:count].any():
            change = self._weighted(factor / self._each(raised) - 1 / self._each(sampled)) @ self.carriers
            jacobian[:, :count] = (self.exact / exact[:, None] + change) * shares
        if free[count:-1].any():
            jacobian[:, count:-1] = self._weighted(carried * factor) @ self.columns / raised[:, None]
        return np.log(padded), jacobian[:, free] * (rate / padded)[:, None]

    def _each(self, by_zone: np.ndarray) -> np.ndarray:
        return np.repeat(by_zone, np.diff(self.averaging.indptr))

    def _weighted(self, weights: np.ndarray) -> sparse.csr_array:
        matrix = self.averaging
        return sparse.csr_array((matrix.data * weights, matrix.indices, matrix.indptr), matrix.shape)

    def mode(self, prior: Prior) -> Mode:
        """The likeliest parameters, found in turn with the likeliest distribution of the contrasts."""
        belief, observed = self.belief(prior), self.contrasts.observed
        parameters, whitening = belief.mean.copy(), self.contrasts.neighbours.whitening(USUAL)
        parameters[-1] = np.mean(observed - self.levels(parameters))
        noise = _Noise(whitening, self.contrasts.misfit(0.0))
        for _ in range(MOST_ROUNDS):
            parameters = self._descend(parameters, belief, noise)
            levels, jacobian = self._linearised(parameters, belief.sd > 0)
            columns = jacobian * belief.sd[belief.sd > 0]
            choices = (_evidence(each, observed - levels, columns) for each in self.whitenings)
            before, (evidence, noise) = noise, max(choices, key=lambda choice: choice[0])
            if noise.whitening is before.whitening and noise.scale > SETTLED * before.scale:
                break
        return Mode(
            self._descend(parameters, belief, noise), belief, noise, evidence - _penalty(parameters, belief) / 2
        )

    @cached_property
    def whitenings(self) -> list[Whitening]:
        return self.contrasts.whitenings(SPECTRA)

    def _descend(
        self, parameters: np.ndarray, belief: _Belief, noise: _Noise, shake: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Levenberg–Marquardt steps, with Student's t as reweighted least squares."""
        free, damping = belief.sd > 0, 0.0
        matrix, sd = noise.whitening.matrix / noise.scale, belief.sd[free]

        def cost(parameters: np.ndarray, levels: np.ndarray) -> float:
            return _student(matrix @ (self.contrasts.observed - levels) + shake) + _penalty(parameters, belief)

        for _ in range(MOST_STEPS):
            levels, jacobian = self._linearised(parameters, free)
            residual, columns = matrix @ (self.contrasts.observed - levels) + shake, matrix @ jacobian * sd
            weighted, before = columns.T * _trust(residual), cost(parameters, levels)
            hessian, gradient = weighted @ columns, weighted @ residual - (parameters[free] - belief.mean[free]) / sd
            for _ in range(12):
                step = np.zeros(len(parameters))
                step[free] = np.linalg.solve(hessian + (1 + damping) * np.eye(len(sd)), gradient) * sd
                step /= max(np.abs(step[:-1]).max(initial=0) / 2, 1)  # the linearisation holds no further
                if (after := cost(parameters + step, self.levels(parameters + step))) < before:
                    break
                damping = max(5 * damping, 1)
            else:
                break
            parameters, damping = parameters + step, damping / 4
            if before - after < 0.01:
                break
        return parameters

    def posterior_mean(self, mode: Mode, seed: int) -> np.ndarray:
        """Draws come in opposite pairs, which cancels most of their noise."""
        random, belief, count = np.random.default_rng(seed), mode.belief, self.exact.shape[1]
        draws = []
        for _ in range(DRAWS // 2):
            shift = np.r_[random.normal(size=len(belief.sd) - 1), 0] * belief.sd
            shake = random.normal(size=len(self.exact))
            for sign in (1, -1):
                shaken = _Belief(belief.mean + sign * shift, belief.sd)
                draws.append(self._descend(mode.parameters, shaken, mode.noise, sign * shake))
        shares = np.exp(np.array(draws)[:, :count])
        mean = np.mean(draws, axis=0)
        mean[:count] = np.log((shares / shares.sum(axis=1, keepdims=True)).mean(axis=0))
        mean[-1] = 0
        for _ in range(3):
            mean[-1] += np.mean(self.contrasts.observed - self.levels(mean))
        return mean

    def mixed(self, fits: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """The weighted mean of fits that have only carriers, as one such fit."""
        count, mean = len(self.units), np.zeros(len(fits[0]))
        mean[:count] = np.log(np.average([np.exp(fit[:count] + fit[-1]) for fit in fits], axis=0, weights=weights))
        return mean

    def weights(self, parameters: np.ndarray) -> np.ndarray:
        """The rate per unit of each carrier."""
        shares = np.exp(parameters[: len(self.units)])
        return np.where(shares > 1e-30, shares / self.units, 0) * np.exp(parameters[-1]) * self.contrasts.problem.scale

    def model(self, parameters: np.ndarray) -> Model:
        sizes = np.cumsum([1, len(self.origins), *map(len, self.features.codes)])
        constant, slopes, *tables, _ = np.split(self.weights(parameters), sizes)
        terms: list[Model] = [Line(n, float(self.origins[n]), float(slope)) for n, slope in enumerate(slopes) if slope]
        terms += [ClassEffect(n, self.features.codes[n], table) for n, table in enumerate(tables) if table.any()]
        carried, effects = Regression(float(constant[0]), tuple(terms)), self.features.terms(parameters[sizes[-1] : -1])
        return Product(carried, Regression(0.0, effects, Link("exp", ceiling=LARGEST_EFFECT))) if effects else carried


def _student(contrasts: np.ndarray) -> float:
    """Minus twice the log density."""
    return float((DEGREES + 1) * np.log1p(contrasts**2 / DEGREES).sum())


def _trust(contrasts: np.ndarray) -> np.ndarray:
    return (DEGREES + 1) / (DEGREES + contrasts**2)


def _penalty(parameters: np.ndarray, belief: _Belief) -> float:
    free = belief.sd > 0
    return float((((parameters[free] - belief.mean[free]) / belief.sd[free]) ** 2).sum())


def _evidence(whitening: Whitening, residual: np.ndarray, columns: np.ndarray) -> tuple[float, _Noise]:
    """Laplace's approximation, but for the prior's own term. `columns` are in units of the prior's deviations."""
    contrasts, columns, count = whitening.matrix @ residual, whitening.matrix @ columns, len(residual)
    variance = np.mean(contrasts**2) + 1e-8
    for _ in range(4):
        trust = _trust(contrasts / np.sqrt(variance))
        variance = np.mean(trust * contrasts**2) + 1e-8
    information = np.linalg.eigvalsh((columns.T * trust) @ columns).clip(0)
    freedom = float((information / (information + variance)).sum())
    variance *= count / max(count - freedom, 1)
    fit = whitening.log_determinant - count / 2 * np.log(variance) - _student(contrasts / np.sqrt(variance)) / 2
    return float(fit - np.log1p(information / variance).sum() / 2), _Noise(whitening, float(np.sqrt(variance)), freedom)
