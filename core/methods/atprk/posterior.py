"""The posterior of the covariance at point support: the likelihood of eq. 9 with β integrated out, and the priors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack
from scipy.spatial import KDTree

from ...errors import InputError
from ...job.statistical import Atprk
from ...models.design import LineBlock
from ...numerics import matern
from ...numerics.evidence import cholesky, inverse_factor
from ...study.study import Study
from ...text import tr
from .data import VAGUE_SLOPE, Data, split

JITTER = 1e-9  # of a variance, against rounding

# Set by hand, so that sampling takes seconds however many zones there are.
ONE_CLUSTER = 200  # up to this many observations the likelihood is exact
CLUSTER = 100
MOST_CLUSTERS = 16
BATCH = 16  # matrices that are summed from their parts together
SPACING_SAMPLE = 2000  # zones whose nearest neighbour is looked up

# The vague priors, set by hand. Variances are in units of the zones', and spreads are standard deviations of logs.
STEP_SPREAD = 4.0  # around 1, of the field's variogram at the zones' spacing
RANGE_SPREAD = 1.5  # around the geometric mean of the zones' spacing and the study's diagonal
USUAL_SMOOTHNESS, SMOOTHNESS_SPREAD, SMOOTHNESS_LIMITS = 0.7, 0.5, (0.15, 3.5)
# As a share of that variogram. Of e⁻², e⁻²·⁵ and e⁻³, the last had the best interval score on five real cases of means,
# with or without the thermal Landsat case.
USUAL_NUGGET, NUGGET_SPREAD = math.exp(-3), 1.5


@dataclass(frozen=True)
class Covariance:
    """Eq. 11, standardised. `nugget` leaves out what a coarse lattice misses of the field, which `noise` adds.

    Its numbers are floats; or while it stands for many covariances, arrays.
    """

    sill: Any
    range: Any
    smoothness: Any
    nugget: Any
    noise: Any

    def __getitem__(self, number: int) -> Covariance:
        return Covariance(*(float(values[number]) for values in vars(self).values()))

    def field(self, distance: np.ndarray) -> np.ndarray:
        return self.sill * matern.correlation(distance, self.range, self.smoothness)

    def variogram(self, distance: np.ndarray) -> np.ndarray:
        return self.nugget + self.sill - self.field(distance)


class Trend(NamedTuple):
    """The posterior of β, given a covariance."""

    slopes: np.ndarray
    root: np.ndarray  # of their covariance


@dataclass(frozen=True)
class Cluster:
    """Observations near each other. Their covariance (eq. 10) is a weighted sum of fixed matrices, because the Matérn
    is a mixture of Gaussian covariances of fixed scales."""

    members: np.ndarray
    parts: np.ndarray  # (each scale, the nugget, the known errors) × the lower triangle
    triangle: np.ndarray  # its places in a matrix in Fortran order

    @classmethod
    def of(cls, data: Data, members: np.ndarray, scales: np.ndarray) -> Cluster:
        window, support = data.local(members)
        spacing = data.spacing(window.top + window.height / 2)
        down, across = _gaussians(window.height, spacing[0], scales), _gaussians(window.width, spacing[1], scales)
        parts = np.empty((len(scales) + 2, len(members), len(members)))
        for number in range(len(members)):
            entries = slice(*support.indptr[number : number + 2])
            node_row, node_column = np.divmod(support.indices[entries], window.width)
            rows, row = np.unique(node_row, return_inverse=True)
            columns, column = np.unique(node_column, return_inverse=True)
            own = sparse.coo_array((support.data[entries], (row, column))).toarray()
            blurred = down[:, :, rows] @ own @ across[:, columns]  # Gaussians separate into rows and columns
            parts[:-2, number] = (support @ blurred.reshape(len(scales), -1).T).T
        parts[:-2] *= 1 + JITTER * np.eye(len(members))
        parts[-2], parts[-1] = data.nugget[members][:, members].toarray(), np.diag(data.errors[members])
        row, column = np.tril_indices(len(members))
        return cls(members, np.ascontiguousarray(parts[:, row, column]), column * len(members) + row)

    def matrices(self, weights: np.ndarray) -> Iterator[np.ndarray]:
        """One for each row of weights, in the place of the last. Only their lower triangles are filled."""
        matrix = np.zeros(len(self.members) ** 2)
        for first in range(0, len(weights), BATCH):
            for lower in weights[first : first + BATCH] @ self.parts:
                matrix[self.triangle] = lower
                yield matrix.reshape(len(self.members), -1).T


def _gaussians(nodes: int, step: float, scales: np.ndarray) -> np.ndarray:
    """Scales × nodes × nodes along a line. The exponent is capped, as denormal numbers are slow."""
    place = np.arange(nodes) * step
    return np.exp(-np.minimum(np.subtract.outer(place, place) ** 2 / scales[:, None, None], 50))


@dataclass(frozen=True)
class Posterior:
    """θ is the log of: the variogram between neighbouring zones, the range, the smoothness, and the odds of the
    nugget's share in it. The zones fix the first whatever the others are, which makes θ easy to sample.

    Clusters count as independent.
    """

    clusters: tuple[Cluster, ...]
    tables: tuple[np.ndarray, ...]  # of each: trend and values
    scales: np.ndarray  # squared
    contrast: np.ndarray  # the variogram between neighbouring zones, per unit of each scale and of the nugget
    neighbour: float  # the usual distance between observations
    diagonal: float
    node: float  # the distance between nodes; 0 where they are the cells
    slope_prior: np.ndarray  # as a term of `_whitened`
    job: Atprk
    variance: float  # of the zones, in which the priors of sill and nugget are given

    @classmethod
    def of(cls, study: Study, data: Data, job: Atprk) -> Posterior:
        lattice, spacing = data.lattice, data.spacing(data.lattice.height / 2)
        diagonal = math.hypot(lattice.height * spacing[0], lattice.width * spacing[1])
        # From well below a node to well beyond the longest range, each square e times the last.
        scales = np.exp(np.arange(2 * math.log(spacing.min() / 3), 2 * math.log(diagonal * 12), 1.0))
        groups = _memberships(data, spacing, job.seed)
        geometry = (*groups, data.support.indices, data.support.data, data.nugget.data, data.errors)
        clusters = study.remember(
            "clusters",
            tuple(part.tobytes() for part in geometry),
            lambda: tuple(Cluster.of(data, members, scales) for members in groups),
        )
        places = data.centre[: len(data.zones)] * spacing
        distances, _ = KDTree(places).query(places[:: len(places) // SPACING_SAMPLE + 1], 2)
        return cls(
            clusters,
            tuple(np.asfortranarray(np.column_stack([data.trend[group], data.values[group]])) for group in groups),
            scales,
            contrast=_contrast(data, clusters, spacing),
            neighbour=max(float(np.median(distances[:, 1])), spacing.min()),
            diagonal=diagonal,
            node=float(spacing.mean()) if lattice.step > 1 else 0.0,
            slope_prior=_slope_prior(data, job),
            job=job,
            variance=data.design.link.factor**2,
        )

    @property
    def limits(self) -> np.ndarray:
        """Of θ; wide, and set by hand."""
        ranges = self.neighbour / 20, self.diagonal * 3
        return np.array([(-20, 12), np.log(ranges), np.log(SMOOTHNESS_LIMITS), (-20, 12)])

    @property
    def usual_range(self) -> float:
        return math.sqrt(self.neighbour * self.diagonal)

    @property
    def start(self) -> np.ndarray:
        return np.array([-1, math.log(self.usual_range), math.log(USUAL_SMOOTHNESS), -3.0])

    def covariance(self, theta: np.ndarray) -> Covariance:
        between_zones, range_, smoothness, odds = np.exp(theta).T
        shape = matern.mixture(self.scales, range_, smoothness)
        sill = between_zones / (1 + odds) / np.maximum(self.contrast[:-1] @ shape, 1e-10)
        nugget = between_zones * odds / (1 + odds) / self.contrast[-1]
        # Bilinear interpolation keeps (4 + 4 side + corner) / 9 of the variance, on average over a square of nodes.
        side, corner = np.exp(-np.array([[1], [2]]) * self.node**2 / self.scales) @ shape
        missed = sill * np.maximum(5 - 4 * side - corner, 0) / 9
        return Covariance(sill, range_, smoothness, nugget, noise=nugget + missed)

    def field_weights(self, covariance: Covariance) -> np.ndarray:
        """Of each scale."""
        return covariance.sill * matern.mixture(self.scales, covariance.range, covariance.smoothness)

    def weights(self, covariance: Covariance) -> np.ndarray:
        """Covariances × a cluster's parts."""
        noise = np.atleast_1d(covariance.noise)
        return np.column_stack([self.field_weights(covariance).T.reshape(len(noise), -1), noise, np.ones(len(noise))])

    def _whitened(self, covariance: Covariance) -> tuple[np.ndarray, np.ndarray]:
        """For each covariance: ``[M S]ᵀ C⁻¹ [M S]`` with the slopes' prior, and half the log determinant of C."""
        count = len(weights := self.weights(covariance))
        gram, determinant = np.tile(self.slope_prior, (count, 1, 1)), np.zeros(count)
        for cluster, table in zip(self.clusters, self.tables):
            white, diagonals = np.empty((count, *table.shape)), np.empty((count, len(table)))
            for number, factor in enumerate(map(cholesky, cluster.matrices(weights))):
                white[number], diagonals[number] = lapack.dtrtrs(factor, table, lower=True)[0], factor.diagonal()
            gram += white.transpose(0, 2, 1) @ white
            determinant += np.log(diagonals).sum(axis=1)
        return gram, determinant

    def log_likelihood(self, covariance: Covariance) -> np.ndarray:
        gram, determinant = self._whitened(covariance)
        gram[:, -1, -1] *= 1 + 1e-12  # a trend may fit exactly
        diagonal = np.array([cholesky(each).diagonal() for each in gram])  # last is the norm of the whitened residual
        likelihood = -determinant - np.log(diagonal[:, :-1]).sum(axis=1) - diagonal[:, -1] ** 2 / 2
        return likelihood.reshape(np.shape(covariance.noise))

    def log_prior(self, covariance: Covariance) -> np.ndarray:
        """Log-normal, around the user's value for each parameter that has one."""
        job = self.job

        def score(value: np.ndarray, given: float | None, vague: np.ndarray) -> np.ndarray:
            return np.log(value / given) / job.prior_spread if given else vague

        sill, nugget, range_, smoothness = covariance.sill, covariance.nugget, covariance.range, covariance.smoothness
        step = np.maximum(sill - covariance.field(np.array(self.neighbour)), 1e-300)
        scores = (
            score(sill * self.variance, job.prior_sill, np.log(step) / STEP_SPREAD),
            score(range_, job.prior_range, np.log(range_ / self.usual_range) / RANGE_SPREAD),
            score(smoothness, job.prior_smoothness, np.log(smoothness / USUAL_SMOOTHNESS) / SMOOTHNESS_SPREAD),
            score(nugget * self.variance, job.prior_nugget, np.log(nugget / step / USUAL_NUGGET) / NUGGET_SPREAD),
        )
        return -np.square(scores).sum(axis=0) / 2

    def log_density(self, theta: np.ndarray) -> np.ndarray:
        """Of each row."""
        covariance = self.covariance(theta)
        return self.log_likelihood(covariance) + self.log_prior(covariance)

    def trend(self, covariance: Covariance) -> Trend:
        (gram,), _ = self._whitened(covariance)
        precision = gram[:-1, :-1]
        return Trend(cho_solve((cholesky(precision), True), gram[:-1, -1]), inverse_factor(precision).T)


def _slope_prior(data: Data, job: Atprk) -> np.ndarray:
    """Each coefficient's normal prior is like one more observation, of that coefficient alone."""
    design = data.design
    lines = [block for block in design.blocks if isinstance(block, LineBlock)]
    mean, numbers = np.zeros(design.size), [number for number, _ in job.prior_slope_means]
    for number, slope in job.prior_slope_means:
        if number not in range(1, len(lines) + 1) or numbers.count(number) > 1:
            message = tr(
                "PRIOR_SLOPE_MEANS cannot have this row for covariate {number:g}: give at most one each for {known}.",
                number=number,
                known=", ".join(f"{place} ({line.name})" for place, line in enumerate(lines, 1)) or "–",
            )
            raise InputError(message)
        mean[int(number)] = slope * lines[int(number) - 1].unit / design.link.factor
    sd = np.r_[VAGUE_SLOPE, np.full(design.size - 1, job.prior_slope_sd) if job.prior_slope_sd else data.slope_sd]
    rows = np.column_stack([np.eye(design.size), mean])
    return rows.T * sd**-2.0 @ rows


def _memberships(data: Data, spacing: np.ndarray, seed: int) -> list[np.ndarray]:
    """The members of the clusters that enter the likelihood: those with points first, then others at random."""
    size = CLUSTER if len(data.centre) > ONE_CLUSTER else ONE_CLUSTER
    groups = [members for members, _ in split(data.centre, spacing, size, np.zeros((2, 2)))]
    order = np.random.default_rng(seed).permutation(len(groups))
    with_points_first = sorted(order, key=lambda number: groups[number][-1] < len(data.zones))
    return [groups[number] for number in sorted(with_points_first[:MOST_CLUSTERS])]


def _contrast(data: Data, clusters: tuple[Cluster, ...], spacing: np.ndarray) -> np.ndarray:
    """For each part but the known errors, the median semivariance between an observation and its nearest."""
    halves = []
    for cluster in clusters:
        places, own = data.centre[cluster.members] * spacing, np.arange(len(cluster.members))
        apart = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(own + np.inf)
        low, high = np.sort([own, apart.argmin(axis=1)], axis=0)
        first, second, shared = (
            cluster.parts[:-1, row * (row + 1) // 2 + column] for row, column in ((low, low), (high, high), (high, low))
        )
        halves.append((first + second) / 2 - shared)
    return np.maximum(np.median(np.hstack(halves), axis=1), 1e-12)
