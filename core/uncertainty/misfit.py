"""How far a map's model misses the differences between neighbouring zones: its error at the scale of zones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from ..learning.regression import can_learn, fit_contrasts
from ..models.fit import Fit, Flat, amounts
from ..numerics.evidence import posterior_mean
from ..numerics.neighbours import Spectrum
from ..numerics.normal import half_width
from ..study.contrasts import Contrasts
from ..study.problem import Problem

NEAR = 8  # zones whose misfit speaks for a place
# From white noise to a field with two derivatives. Their prior is about 0, which is the same variance in each octave.
SPECTRA, SMOOTHNESS_SD = [Spectrum(nu, 20, 0.005) for nu in np.linspace(-0.9, 2.1, 11).tolist()], 0.5
# Districts that differ at random may have effects of their own, which say nothing of their cells. So only this share
# of a negative smoothness counts. Set by hand, as the instrument's drawn districts have no such effects.
ROUGHNESS_OF_DISTRICTS = 1 / 3


@dataclass(frozen=True)
class Misfit:
    """Of a count's log, or in the units of a mean."""

    variance: float  # τ²: half the mean squared difference between the errors of neighbours, beyond `explained`
    explained: float  # by the zones' known errors, and by chance
    local: np.ndarray  # around each zone, relative to all
    remote: np.ndarray  # for each zone: its distance in zones from the nearest with a value, at least 1
    smoothness: float  # of a mean's errors, as Matérn's ν. Below zero they are rougher than any continuous field
    freedom: float  # the zones that are left to tell the variance, beyond the parameters that were fitted to them
    chance: float  # how surely the values count whole things

    @classmethod
    def of(cls, problem: Problem, levels: np.ndarray, fit: Fit, seed: int) -> Misfit:
        """A flexible method fits its own zones too well. So it is taken to do no better than the regression on
        contrasts, whose optimism is known, or without covariates than no pattern at all."""
        contrasts = Contrasts(problem, np.flatnonzero(problem.usable))
        if fit.trend:
            levels = problem.study.totals(partial(amounts, fit.trend)) / np.maximum(problem.study.zones.weight, 1e-300)
        modelled = contrasts.scaled(levels[contrasts.rows])
        own = reference = _Residual(contrasts, contrasts.observed, 1.0)
        if np.isfinite(modelled).all():
            own = _Residual(contrasts, contrasts.observed - modelled, 1.0)
        if can_learn(problem):
            regression = fit_contrasts(problem, seed, fit.finish.reach)
            residual = regression.contrasts.observed - regression.levels
            reference = _Residual(regression.contrasts, residual, regression.freedom)
        worse = max(own, reference, key=lambda residual: residual.squares.mean())
        squares = (worse if len(worse.values) == len(own.values) else own).squares  # the reference may know a part only
        neighbours = contrasts.neighbours
        centres = problem.study.zones.centre.round(3) * problem.study.grid.spacing() / neighbours.side
        distance, near = KDTree(centres[contrasts.rows] + neighbours.shake).query(centres, NEAR)
        chance, unit = 0.0, problem.spread**2
        known = worse.contrasts.known
        if problem.multiplies:
            chance, unit = whole_share(problem.source.values[problem.field]) if problem.source else 0.0, 1.0
            known = known + chance / np.maximum((problem.rate * problem.study.zones.weight)[worse.contrasts.rows], 1)
        total = float(worse.squares.mean())
        variance = worse.contrasts.beyond(total, known)
        explained = total - variance
        if problem.image:  # what the blur has hidden is missing from the zones' contrasts too
            hidden = np.full(len(known), problem.image.lost)
            hidden /= np.nanmean(problem.image.rate**2) if problem.multiplies else unit
            variance, smoothness = variance + worse.contrasts.added_by(hidden), problem.image.smoothness
        else:
            is_unused = problem.multiplies or isinstance(fit.model, Flat)
            smoothness = 0.0 if is_unused else worse.smoothness(known / max(variance, 1e-300))
        return cls(
            unit * variance,
            unit * explained,
            squares[near].mean(axis=1) / (squares.mean() or 1),
            np.maximum(distance[:, 0], 1),
            smoothness,
            max(len(worse.values) - reference.spent, 1),
            chance,
        )

    @property
    def doubt(self) -> float:
        """A factor on the variance, as that is itself an estimate: Student's 95% limits, to the first order."""
        return 1 + (1 + half_width(0.95) ** 2) / 2 / self.freedom


def whole_share(values: np.ndarray) -> float:
    """Of the values that can tell: zero is whole in any unit."""
    telling = values[np.nan_to_num(values) != 0]
    return float(np.mean(telling % 1 == 0)) if telling.size else 1.0


@dataclass(frozen=True)
class _Residual:
    contrasts: Contrasts
    values: np.ndarray
    spent: float  # parameters

    @cached_property
    def squares(self) -> np.ndarray:
        contrasts = self.contrasts.usual.centred(self.values)
        return contrasts**2 * len(contrasts) / max(len(contrasts) - self.spent, 1)

    def smoothness(self, noise: np.ndarray) -> float:
        """Its posterior mean. `noise` is what the zones' known errors add to their own effects."""
        nu, neighbours = np.array([spectrum.smoothness for spectrum in SPECTRA]), self.contrasts.neighbours
        whitenings = (neighbours.whitening(each, 1 + noise / each.own if noise.any() else None) for each in SPECTRA)
        posterior = [whitening.log_likelihood(self.values) for whitening in whitenings] - (nu / SMOOTHNESS_SD) ** 2 / 2
        found = float(posterior_mean(nu, posterior))
        return found if self.contrasts.problem.on_raster else max(found, ROUGHNESS_OF_DISTRICTS * found)
