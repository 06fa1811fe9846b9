"""What the targets' sizes say of a count.

Wards and tracts are drawn around people, so a small one is dense. A target's density is therefore multiplied by its
size to the power −tilt. Without weights, a tilt of 0 shares a zone by area, and one of 1 gives each target the same.
The tilt is learned from how well it explains the contrasts between neighbouring zones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import constants
from ..numerics.evidence import posterior_mean
from ..study.contrasts import Contrasts, usual_spectrum
from ..study.problem import LEAST_ZONES, Problem

TILTS = np.linspace(0, 1.3, 27)  # that the zones may show; they exaggerate, and at most 1 is used
# Set by hand.
WITNESSES = 25  # zones count as at most so many. With more, the mean error was 0.5% less and the worst harm larger
SPECKS = 1e-3  # the smallest targets, which hold this share of the count, were not drawn around anything
THINNEST = 0.01  # of the median density; added so that a target without weight has a log
MOSTLY = 0.5  # a zone is evidence if this share of it lies in targets
OVERLAPPED = 1.02  # if they hold more of it than this, they are no zoning there
NEGLIGIBLE = 0.01  # learning that would move less of the count changes nothing
SURE, CLEAR = 0.8, 0.05  # it is advised from this probability of a tilt, if it moves this share of the count


@dataclass(frozen=True)
class Division:
    """The zones, cut by the targets into parts."""

    zone: np.ndarray
    target: np.ndarray
    amount: np.ndarray  # of each part before learning; only their ratios within a zone count
    area: np.ndarray  # of each part
    placed: np.ndarray  # the share of each zone that lies in targets
    size: np.ndarray  # the whole area of each target

    def by_zone(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.zone, values, len(self.placed))

    def by_target(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.target, values, len(self.size))

    @cached_property
    def share(self) -> np.ndarray:
        """Of what its zone gives to all targets."""
        return self.amount / np.where(whole := self.by_zone(self.amount), whole, 1)[self.zone]

    def held(self, counts: np.ndarray) -> np.ndarray:
        """What each part gets of the zones' counts."""
        return self.share * (np.nan_to_num(counts).clip(0) * self.placed)[self.zone]

    def tilted(self, log_size: np.ndarray, tilt: float) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each part that leaves its zone's sum as it is, and by how much the zone would have grown."""
        factor = np.exp(-tilt * log_size)[self.target]
        growth = self.by_zone(self.share * factor)
        is_free = (growth > 0) & (self.placed < OVERLAPPED)
        growth = np.where(is_free, growth, 1)
        return np.where(is_free[self.zone], factor / growth[self.zone], 1), growth


@dataclass(frozen=True)
class Learned:
    tilt: float = 0.0
    factor: np.ndarray | None = None  # on each part; None if nothing changes
    moved: float = 0.0  # the share of the count that goes to another target
    left: float = 1.0  # the share of the zones' misfit that remains
    is_clear: bool = False  # whether it would surely help

    @property
    def figures(self) -> dict[str, float]:
        return {"power": 1 - self.tilt, "moved": self.moved, "explained": 1 - self.left}


@dataclass(frozen=True)
class Evidence:
    division: Division
    log_size: np.ndarray
    held: np.ndarray
    misfit: np.ndarray  # the zones' mean squared contrast under each of `TILTS`, relative to that under none
    zones: int

    @classmethod
    def of(cls, problem: Problem, levels: np.ndarray, division: Division) -> Evidence | None:
        """`levels` are the zones' rates as they are modelled without the targets. None if the zones cannot tell."""
        weight, placed = problem.study.zones.weight, division.placed
        rows = np.flatnonzero(problem.usable & (placed > MOSTLY) & (placed < OVERLAPPED))
        if not (problem.multiplies and problem.has_contrasts and len(rows) >= LEAST_ZONES):
            return None
        levels = levels if np.nansum(levels[rows]) > 0 and np.isfinite(levels[rows]).all() else np.ones(len(levels))
        held, total = division.held(problem.rate * weight), problem.rate[rows].clip(0) @ weight[rows]
        log_size = _log_size(division, held, np.where(problem.usable, levels * weight, np.nan))
        if not total or _moved(division, held, division.tilted(log_size, 1)[0]) < NEGLIGIBLE:
            return None
        contrasts = Contrasts(problem, rows)
        whitening = contrasts.neighbours.whitening(usual_spectrum(), contrasts.noise)

        def misfit(tilt: float) -> float:
            rates = (levels * division.tilted(log_size, tilt)[1])[rows]
            residual = contrasts.observed - contrasts.scaled(rates * total / (rates @ weight[rows]))
            return float(np.mean(whitening.centred(residual) ** 2)) + 1e-12

        misfits = np.array([misfit(tilt) for tilt in TILTS])
        return cls(division, log_size, held, misfits / misfits[0], len(rows) - 1)

    def posterior(self) -> tuple[float, float]:
        """The tilt to use, and the probability that there is any. The prior has a spike at none.

        Small targets lie where much else is different too, and more zones do not tell the two apart. So any number of
        them count as a few, and the less the tilt explains, the more they exaggerate it.
        """
        witnesses, left = 1 / (1 / self.zones + 1 / WITNESSES), float(self.misfit.min())
        prior = 1 / len(TILTS) + constants.ODDS_OF_NO_TILT * (TILTS == 0)
        shown, sure = posterior_mean(np.c_[TILTS, TILTS > 0], np.log(prior) - witnesses / 2 * np.log(self.misfit))
        return min(float(shown) * (1 - constants.EXAGGERATION * left**0.5), 1.0), float(sure)

    def learned(self) -> Learned:
        tilt, sure = self.posterior()
        factor = self.division.tilted(self.log_size, tilt)[0]
        if (moved := _moved(self.division, self.held, factor)) < NEGLIGIBLE:
            return Learned()
        left = float(np.interp(tilt, TILTS, self.misfit))
        return Learned(tilt, factor, moved, min(left, 1.0), sure > SURE and moved > CLEAR)


def learn(problem: Problem, levels: np.ndarray, division: Division) -> Learned:
    evidence = Evidence.of(problem, levels, division)
    return evidence.learned() if evidence else Learned()


def _log_size(division: Division, held: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Of each target, less what its `modelled` density already says of it: weights and covariates know that small
    targets are dense, and that must not count twice."""
    order = np.argsort(division.size)
    cumulated = np.cumsum(division.by_target(held)[order])
    least = division.size[order][np.searchsorted(cumulated, SPECKS * cumulated[-1])]
    log_size = np.log(np.fmax(division.size, max(least, 1e-100)))
    amount = division.by_target(division.held(modelled))
    area = division.by_target(division.area * ~np.isnan(modelled)[division.zone])
    known = area > 0
    log_size -= log_size[known].mean()
    if (amount > 0).any():
        density = amount[known] / area[known]
        log_density = np.log(density + THINNEST * np.median(density[density > 0]))
        log_density -= log_density.mean()
        slope = log_size[known] @ log_density / (log_density @ log_density + 1e-12)
        log_size[known] -= np.clip(slope, -1, 0) * log_density
    return log_size


def _moved(division: Division, held: np.ndarray, factor: np.ndarray) -> float:
    return float(np.abs(division.by_target(held * (factor - 1))).sum() / 2 / max(held.sum(), 1e-300))
