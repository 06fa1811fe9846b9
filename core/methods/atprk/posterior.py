"""The posterior of the covariance at point support, with the trend integrated out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.spatial import KDTree

from ...job.methods import Atprk
from ...numerics import matern
from ...numerics.evidence import cholesky, inverse_factor
from .data import Data, split

ONE_BLOCK = 200  # up to this many observations the likelihood is exact
BLOCK = 100
MOST_BLOCKS = 16
VAGUE_SLOPE = 10.0
JITTER = 1e-9


@dataclass(frozen=True)
class Covariance:
    """Standardised. `nugget` leaves out what a coarse lattice misses of the field, which `noise` adds."""

    sill: float
    range: float
    smoothness: float
    nugget: float
    noise: float

    def field(self, distance: np.ndarray) -> np.ndarray:
        return self.sill * matern.correlation(distance, self.range, self.smoothness)


@dataclass(frozen=True)
class Block:
    """Observations near each other. Their covariance is a weighted sum of fixed matrices, one per Gaussian scale."""

    members: np.ndarray
    parts: np.ndarray  # scales, nugget and known errors × the lower triangle
    triangle: np.ndarray  # its places in a matrix in Fortran order
    table: np.ndarray  # trend and values

    def matrix(self, weights: np.ndarray) -> np.ndarray:
        matrix = np.zeros(len(self.members) ** 2)
        matrix[self.triangle] = weights @ self.parts
        return matrix.reshape(len(self.members), -1).T


@dataclass(frozen=True)
class Posterior:
    """θ is the log of: the variogram between neighbouring zones, the range, the smoothness, and the odds of the
    nugget's share in it. The zones fix the first whatever the others are, which makes θ easy to sample.

    Blocks count as independent.
    """

    blocks: tuple[Block, ...]
    scales: np.ndarray  # squared
    contrast: np.ndarray  # the variogram between neighbouring zones, per unit of each scale and of the nugget
    neighbour: float  # the usual distance between observations
    diagonal: float
    node: float  # the distance between nodes; 0 where they are the cells
    slope_precision: np.ndarray
    job: Atprk
    variance: float  # of the zones, in which the priors of sill and nugget are given

    @classmethod
    def of(cls, data: Data, job: Atprk) -> Posterior:
        lattice, spacing = data.lattice, data.spacing(data.lattice.height / 2)
        diagonal = math.hypot(lattice.height * spacing[0], lattice.width * spacing[1])
        scales = np.exp(np.arange(2 * math.log(spacing.min() / 3), 2 * math.log(diagonal * 12), 1.0))
        groups = [
            m
            for m, _ in split(
                data.centre, spacing, BLOCK if len(data.centre) > ONE_BLOCK else ONE_BLOCK, np.zeros((2, 2))
            )
        ]
        order = np.random.default_rng(job.seed).permutation(len(groups))
        with_points_first = sorted(order, key=lambda number: groups[number][-1] < len(data.zones))
        blocks = tuple(_block(data, groups[number], scales) for number in sorted(with_points_first[:MOST_BLOCKS]))
        places = data.centre[: len(data.zones)] * spacing
        neighbour = max(
            float(np.median(KDTree(places).query(places[:: len(places) // 2000 + 1], 2)[0][:, 1])), spacing.min()
        )
        precision = np.r_[VAGUE_SLOPE, np.full(data.design.size - 1, job.prior_slope_sd or VAGUE_SLOPE)] ** -2.0
        node = float(spacing.mean()) * (lattice.step > 1)
        return cls(
            blocks,
            scales,
            _contrast(data, blocks, spacing),
            neighbour,
            diagonal,
            node,
            precision,
            job,
            data.design.link.factor**2,
        )

    @property
    def limits(self) -> np.ndarray:
        return np.array([(-20, 12), np.log([self.neighbour / 20, self.diagonal * 3]), np.log([0.15, 3.5]), (-20, 12)])

    @property
    def start(self) -> np.ndarray:
        return np.array([-1, math.log(self.neighbour * self.diagonal) / 2, math.log(0.7), -3.0])

    def covariance(self, theta: np.ndarray) -> Covariance:
        total, range_, smoothness, odds = np.exp(theta).tolist()
        shape = matern.mixture(self.scales, range_, smoothness)
        sill, nugget = (
            total / (1 + odds) / max(shape @ self.contrast[:-1], 1e-10),
            total * odds / (1 + odds) / self.contrast[-1],
        )
        side, corner = np.exp(-np.array([[1], [2]]) * self.node**2 / self.scales) @ shape
        missed = sill * max(5 - 4 * side - corner, 0) / 9  # by bilinear interpolation, on average
        return Covariance(sill, range_, smoothness, nugget, nugget + missed)

    def weights(self, covariance: Covariance) -> np.ndarray:
        return np.append(
            covariance.sill * matern.mixture(self.scales, covariance.range, covariance.smoothness),
            [covariance.noise, 1],
        )

    def _whitened(self, covariance: Covariance) -> tuple[np.ndarray, float]:
        """``[X y]ᵀ C⁻¹ [X y]`` with the slopes' prior, and half the log determinant of C."""
        weights, gram, determinant = self.weights(covariance), np.diag(np.append(self.slope_precision, 0)), 0.0
        for block in self.blocks:
            factor = cholesky(block.matrix(weights))
            white = lapack.dtrtrs(factor, block.table, lower=True)[0]
            gram += white.T @ white
            determinant += np.log(factor.diagonal()).sum()
        return gram, determinant

    def log_likelihood(self, covariance: Covariance) -> float:
        gram, determinant = self._whitened(covariance)
        gram[-1, -1] += 1e-12 * gram[-1, -1]
        diagonal = cholesky(gram).diagonal()
        return float(-determinant - np.log(diagonal[:-1]).sum() - diagonal[-1] ** 2 / 2)

    def log_density(self, theta: np.ndarray) -> float:
        covariance, job = self.covariance(theta), self.job
        given = (job.prior_sill, job.prior_range, job.prior_smoothness, job.prior_nugget)
        own = (
            covariance.sill * self.variance,
            covariance.range,
            covariance.smoothness,
            covariance.nugget * self.variance,
        )
        # Without better knowledge, the nugget is a modest part of the field's variation over one zone.
        step = max(covariance.sill - covariance.field(np.array(self.neighbour)).item(), 1e-300)
        vague = (
            math.log(step) / 4,
            *(theta - self.start)[1:3] / [1.5, 0.5],
            (math.log(covariance.nugget / step) + 2) / 1.5,
        )
        scores = [math.log(x / mean) / job.prior_spread if mean else z for x, mean, z in zip(own, given, vague)]
        return self.log_likelihood(covariance) - sum(score**2 for score in scores) / 2

    def trend(self, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' conditional mean, and a root of their covariance."""
        gram = self._whitened(covariance)[0]
        return cho_solve((cholesky(gram[:-1, :-1]), True), gram[:-1, -1]), inverse_factor(gram[:-1, :-1]).T


def _contrast(data: Data, blocks: tuple[Block, ...], spacing: np.ndarray) -> np.ndarray:
    halves = []
    for block in blocks:
        places, own = data.centre[block.members] * spacing, np.arange(len(block.members))
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(own + np.inf)
        low, high = np.sort([own, apart.argmin(axis=1)], axis=0)
        entries = [block.parts[:-1, i * (i + 1) // 2 + j] for i, j in ((low, low), (high, high), (high, low))]
        halves.append((entries[0] + entries[1]) / 2 - entries[2])
    return np.maximum(np.median(np.hstack(halves), axis=1), 1e-12)


def _block(data: Data, members: np.ndarray, scales: np.ndarray) -> Block:
    window, support = data.local(members)
    offsets = (np.arange(side) * step for side, step in zip(window[2:], data.spacing(window.top + window.height / 2)))
    down, across = (np.exp(-np.minimum(np.subtract.outer(x, x) ** 2 / scales[:, None, None], 50)) for x in offsets)
    parts = np.empty((len(scales) + 2, len(members), len(members)))
    for number in range(len(members)):
        entries = slice(*support.indptr[number : number + 2])
        (rows, row), (columns, column) = (
            np.unique(x, return_inverse=True) for x in np.divmod(support.indices[entries], window.width)
        )
        own = sparse.coo_array((support.data[entries], (row, column))).toarray()
        blurred = down[:, :, rows] @ own @ across[:, columns]  # Gaussians separate into rows and columns
        parts[:-2, number] = (support @ blurred.reshape(len(scales), -1).T).T
    parts[:-2] *= 1 + JITTER * np.eye(len(members))
    parts[-2], parts[-1] = data.nugget[members][:, members].toarray(), np.diag(data.errors[members])
    row, column = np.tril_indices(len(members))
    table = np.asfortranarray(np.column_stack([data.trend[members], data.values[members]]))
    return Block(members, np.ascontiguousarray(parts[:, row, column]), column * len(members) + row, table)
