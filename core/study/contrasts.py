"""A problem's rates on the scale at which neighbouring zones are compared."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import constants
from ..numerics.neighbours import Neighbours, Spectrum, Whitening
from .problem import Problem

NEIGHBOURS = 10  # beyond about ten, Vecchia's approximation hardly improves
FEW_NEIGHBOURS, MANY_ZONES = 5, 20_000  # for time and memory
COMMON = 0.25  # of the zones; set by hand
DIGITS = 7  # rounding noise, as from a change of units, must not steer an iterative fit


def usual_spectrum() -> Spectrum:
    """Of what the covariates leave in districts, and wherever none is estimated."""
    return Spectrum(constants.DISTRICT_SMOOTHNESS, constants.FIELD_RANGE, constants.DISTRICT_NUGGET)


@dataclass(frozen=True)
class Contrasts:
    """Counts are compared by their log ratios, and means by their differences."""

    problem: Problem
    rows: np.ndarray  # the zones

    @cached_property
    def neighbours(self) -> Neighbours:
        study = self.problem.study

        def compute() -> Neighbours:
            spacing, zones = np.array(study.grid.spacing()), study.zones
            count = NEIGHBOURS if len(self.rows) < MANY_ZONES else FEW_NEIGHBOURS
            return Neighbours.of(zones.centre[self.rows] * spacing, zones.cells[self.rows] * spacing.prod(), count)

        # Each step of a series learns from some of the zones and corrects all, so both are kept.
        which = "all" if len(self.rows) == self.problem.usable.sum() else "some"
        return study.remember(f"neighbours of {which}", self.rows.tobytes(), compute)

    @property
    def usual(self) -> Whitening:
        return self.neighbours.whitening(usual_spectrum())

    @cached_property
    def padding(self) -> np.ndarray:
        """Added to each zone's rate, in units of the problem's scale, so that a count of zero has a log."""
        weight = self._weight
        counts = weight * np.maximum(self.problem.rate[self.rows], 0) / self.problem.scale
        count = constants.PADDING * np.median(counts)
        if counts.any():  # where zeros are common they are bad luck, and not far below the smallest count
            count = max(count, counts[counts > 0].min() / 2 * min(np.mean(counts == 0) / COMMON, 1))
        return np.round(count / np.maximum(weight, weight.mean() / 10) + 1e-3, DIGITS)

    @property
    def _weight(self) -> np.ndarray:
        return self.problem.study.zones.weight[self.rows]

    @cached_property
    def observed(self) -> np.ndarray:
        return np.round(self.scaled(self.problem.rate[self.rows]), DIGITS)

    def scaled(self, rates: np.ndarray) -> np.ndarray:
        if self.problem.multiplies:
            return np.log(np.maximum(rates, 0) / self.problem.scale + self.padding)
        return (rates - self.problem.mean) / self.problem.spread

    @cached_property
    def noise(self) -> np.ndarray | None:
        """How the zones' own errors may differ: as given, else larger for a smaller count or weight. None: alike."""
        problem = self.problem
        if problem.variance is not None and (variance := problem.variance[self.rows]).any():
            variance = variance / np.exp(2 * self.observed) if problem.multiplies else variance
            return np.clip(variance / np.median(variance[variance > 0]), 1 / constants.MOST_NOISE, constants.MOST_NOISE)
        if problem.on_raster and not problem.multiplies:
            return None
        size = self._weight * (np.exp(self.observed) if problem.multiplies else 1)
        return np.minimum(np.median(size) / size, constants.MOST_NOISE)

    @cached_property
    def known(self) -> np.ndarray:
        """The variance of the zones' known errors."""
        problem = self.problem
        variance = np.zeros(len(self.rows)) if problem.variance is None else np.nan_to_num(problem.variance[self.rows])
        return variance / (problem.scale * np.exp(self.observed) if problem.multiplies else problem.spread) ** 2

    def added_by(self, variance: np.ndarray) -> float:
        """What independent errors of the zones add to the mean squared contrast."""
        return float(np.mean(self.usual.matrix.power(2) @ variance)) if variance.any() else 0.0

    def beyond(self, squares: float, known: np.ndarray) -> float:
        """What is left of a mean squared contrast without such errors. Never quite nothing, as it is an estimate."""
        explained = self.added_by(known)
        return (squares - explained + float(np.hypot(squares - explained, explained * (2 / len(known)) ** 0.5))) / 2

    def known_beside(self, residual: np.ndarray) -> np.ndarray:
        """`known`, in units of the variance that this residual has of its own."""
        if not self.known.any():
            return self.known
        return self.known / self.beyond(float(np.mean(self.usual.centred(residual) ** 2)), self.known)

    def whitenings(self, spectra: tuple[Spectrum, ...]) -> list[Whitening]:
        """One for each spectrum with equal noise, and one with `noise`."""
        noises = [None] if self.noise is None else [None, self.noise]
        return [self.neighbours.whitening(spectrum, noise) for spectrum in spectra for noise in noises]

    def likeliest(self, spectra: tuple[Spectrum, ...], residual: np.ndarray) -> Whitening:
        return max(self.whitenings(spectra), key=lambda whitening: whitening.log_likelihood(residual))

    def misfit(self, scaled: np.ndarray | float) -> float:
        """The mean absolute contrast that these values of the zones leave unexplained."""
        return float(np.abs(self.usual.centred(self.observed - scaled)).mean()) + 1e-12

    def unexplained(self, scaled: np.ndarray) -> float:
        """The same, as a share of the contrasts that there are."""
        return min(self.misfit(scaled) / self.misfit(0.0), 1.0)
