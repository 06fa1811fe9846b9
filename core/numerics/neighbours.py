"""Contrasts between neighbouring zones: each zone minus what its neighbours predict for it.

What the covariates leave unexplained is taken as a random field plus an effect of each zone's own. Conditioning each
zone on a few near ones that come before it (Vecchia 1988, JRSS B 50, 297–312) gives a sparse matrix W for which
``W residual`` is uncorrelated. A regression on ``W values`` therefore learns from local differences, not from regions.

The field is a sum of Gaussian fields, one per octave. With each zone taken as a Gaussian blob, the covariance of two
zones' means then has a closed form.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .runs import hashed_uniform

OCTAVES = 2.0 ** np.arange(-3, 6)  # the fields' scales, in sides of a typical zone
JITTER = 1e-6  # keeps the matrices of coincident zones invertible
BATCH = 4000  # zones at a time


class Spectrum(NamedTuple):
    """A covariance whose semivariance between two typical neighbours is 1."""

    smoothness: float  # as Matérn's ν: an octave's variance is in proportion to its scale to the power 2ν
    range: float  # in sides of a zone; wider octaves die away
    own: float  # the share of that semivariance that is the zones' own effect

    @property
    def variances(self) -> np.ndarray:
        """Of each octave's field."""
        shape = OCTAVES ** (2 * self.smoothness) * np.exp(-((OCTAVES / self.range) ** 2) / 2)
        widened = OCTAVES**2 + 2 / 12  # a square of side 1 has a variance of 1/12 along each axis
        semivariance = OCTAVES**2 / widened * (1 - np.exp(-1 / (2 * widened)))
        return shape * (1 - self.own) / (shape @ semivariance)


class Whitening(NamedTuple):
    matrix: sparse.csr_array
    log_determinant: float

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The contrasts of `values` after their best common level is taken off."""
        contrasts, level = self.matrix @ values, self.matrix @ np.ones(len(values))
        return contrasts - level * (level @ contrasts) / (level @ level)

    def log_likelihood(self, values: np.ndarray) -> float:
        """At the best level and scale, and up to a constant."""
        return self.log_determinant - len(values) / 2 * float(np.log(np.mean(self.centred(values) ** 2) + 1e-20))


@dataclass(frozen=True)
class Neighbours:
    side: float  # of a typical zone, in the units of the centres that were given
    centre: np.ndarray  # in sides
    width: np.ndarray  # the variance of each zone's blob along one axis
    members: np.ndarray  # zones × (its earlier neighbours, itself); -1 where there are too few
    _known: dict[Spectrum, Whitening] = field(default_factory=dict)

    @classmethod
    def of(cls, centre: np.ndarray, area: np.ndarray, count: int) -> Neighbours:
        """Where only a part of each zone has weight, `area` understates it; the gaps between centres then tell."""
        some = centre[:: len(centre) // 2000 + 1]
        gap = np.median(KDTree(centre).query(some, 2)[0][:, 1]) if len(area) > 1 else 0
        area = area * max(1, gap**2 / np.median(area))
        return cls.among(centre, area, float(np.sqrt(np.median(area))), count)

    @classmethod
    def among(cls, centre: np.ndarray, area: np.ndarray, side: float, count: int) -> Neighbours:
        """With lengths in a given `side`."""
        centre = centre / side
        order = np.argsort(hashed_uniform(np.arange(len(area)), 0))
        earlier = _earlier(centre[order] + _shake(len(area))[order], count)
        members = np.empty((len(area), count + 1), np.int32)
        members[order] = np.column_stack([np.where(earlier < 0, -1, order[earlier]), order])
        return cls(side, centre, area / side**2 / 12, members)

    @property
    def shake(self) -> np.ndarray:
        return _shake(len(self.width))

    def whitening(self, spectrum: Spectrum, noise: np.ndarray | None = None) -> Whitening:
        """`noise` scales the variance of each zone's own effect."""
        if noise is None and spectrum in self._known:
            return self._known[spectrum]
        count, size = self.members.shape
        own = spectrum.own * (np.ones(count) if noise is None else noise) + JITTER
        batches = np.array_split(self.members, count // BATCH + 1)
        rows = np.vstack([self._rows(members, spectrum.variances, own) for members in batches])
        pointers = np.arange(count + 1) * size
        matrix = sparse.csr_array((rows.ravel(), self.members.clip(0).ravel(), pointers), shape=(count, count))
        whitening = Whitening(matrix, float(np.log(rows[:, -1]).sum()))
        if noise is None:
            self._known[spectrum] = whitening
        return whitening

    def _rows(self, members: np.ndarray, variances: np.ndarray, own: np.ndarray) -> np.ndarray:
        identity, present = np.eye(members.shape[1]), members >= 0
        distance = sum((along[members][:, :, None] - along[members][:, None]) ** 2 for along in self.centre.T)
        widths = self.width[members][:, :, None] + self.width[members][:, None]
        covariance = identity * own[members][:, None]
        for scale, variance in zip(OCTAVES, variances):
            if variance > JITTER:
                inverse = 1 / (scale**2 + widths)
                covariance += variance * scale**2 * inverse * np.exp(-distance * inverse / 2)
        covariance = np.where(present[:, :, None] & present[:, None], covariance, identity)
        last = np.linalg.solve(covariance, np.broadcast_to(identity[:, -1:], (*members.shape, 1)))[..., 0]
        return last / np.sqrt(last[:, -1:])


def _shake(count: int) -> np.ndarray:
    """Small fixed shifts. On a regular grid many zones are equally near, and rounding must not choose among them."""
    return np.column_stack([hashed_uniform(np.arange(count), seed) for seed in (1, 2)]) / 100


def _earlier(places: np.ndarray, count: int) -> np.ndarray:
    """For each place, the nearest among those before it. Those of one doubling search one tree."""
    found, first = np.full((len(places), count), -1), 1
    while first < len(places):
        end = min(2 * first, len(places))
        tree = KDTree(places[:end])
        for batch in np.array_split(np.arange(first, end), (end - first) // (10 * BATCH) + 1):
            near = tree.query(places[batch], min(3 * count, end))[1]
            near = np.where(near < batch[:, None], near, -1)
            near = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)[:, :count]
            found[batch, : near.shape[1]] = near
        first = end
    return found
