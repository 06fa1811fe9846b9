"""Spline bases, rotated so that every penalty is diagonal. Each basis function has a root mean square of about 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

EVENNESS = 0.1  # the pull of knots towards even spacing, which keeps them apart where values tie; set by hand


@dataclass(frozen=True)
class Basis:
    values: np.ndarray  # points × functions, without the constant
    penalties: np.ndarray  # functions × penalties: the prior precision is ``penalties @ λ``


def _modes(position: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Natural cubic splines on [0, 1] (Wood 2017): the constant, the line, then ever more wiggly modes,
    with their integrated squared second derivatives."""
    gap, count = np.diff(knots), len(knots)
    bends = np.diff(np.diff(np.eye(count), axis=0) / gap[:, None], axis=0)
    overlap = np.diag(gap[1:] + gap[:-1]) / 3 + (np.diag(gap[1:-1], 1) + np.diag(gap[1:-1], -1)) / 6
    curvature = np.pad(np.linalg.solve(overlap, bends), ((1, 1), (0, 0)))

    def splines(at: np.ndarray) -> np.ndarray:
        left = np.clip(np.searchsorted(knots, at) - 1, 0, count - 2)
        along, width = ((at - knots[left]) / gap[left])[:, None], gap[left][:, None]
        ends = ((left, 1 - along), (left + 1, along))
        return sum((np.eye(count)[i] * t + curvature[i] * (t**3 - t) * width**2 / 6 for i, t in ends), np.zeros(1))

    dense = splines(np.union1d(np.linspace(0, 1, 512), knots))
    roughness, modes = eigh(bends.T @ curvature[1:-1], dense.T @ dense / len(dense))
    modes[:, 0], modes[:, 1] = 1, (knots - 0.5) * np.sqrt(12)
    roughness[:2] = 0
    return splines(position) @ (modes * np.sign(modes[-1])), roughness / roughness[2]


def curve_basis(position: np.ndarray, sample: np.ndarray, size: int) -> Basis:
    """A shrinkage smooth: one penalty on curvature and one on the line, so it can vanish (Marra and Wood 2011).

    Knots follow the sample's quantiles, which keeps the curve stiff in the tails, where few cells inform it.
    """
    even, inner = np.linspace(0, 1, max(size, 3)), sample[(sample > 0) & (sample < 1)]
    knots = (1 - EVENNESS) * np.quantile(np.r_[0, inner, 1], even) + EVENNESS * even
    values, roughness = _modes(position, knots)
    if size < 3:
        return Basis(values[:, 1:2], np.ones((1, 1)))
    return Basis(values[:, 1:], np.column_stack([roughness == 0, roughness])[1:])


def tensor_basis(shape: tuple[int, int], sizes: tuple[int, int]) -> tuple[Basis, np.ndarray]:
    """A tensor product on the nodes of a lattice, with a penalty for each direction and one for the plane.

    The basis has the values of the rows' functions, and comes with those of the columns'. The penalties are of all
    their products but the first, which is the constant.
    """
    (down, rough_down), (across, rough_across) = (
        _modes(np.linspace(0, 1, nodes), np.linspace(0, 1, size)) for nodes, size in zip(shape, sizes)
    )
    vertical, horizontal = (part.ravel() for part in np.meshgrid(rough_down, rough_across, indexing="ij"))
    return Basis(down, np.column_stack([vertical + horizontal == 0, vertical, horizontal])[1:]), across


def thin_plate_basis(points: np.ndarray, knots: np.ndarray, size: int) -> Basis:
    """A thin-plate regression spline (Wood 2003): the plane and the leading eigenvectors on the knots."""
    centre, scale = knots.mean(axis=0), max(knots.std(axis=0).max(), 1e-9)
    points, knots = (points - centre) / scale, (knots - centre) / scale

    def kernel(where: np.ndarray) -> np.ndarray:
        squared = np.maximum((where**2).sum(1)[:, None] + (knots**2).sum(1) - 2 * where @ knots.T, 1e-300)
        return squared * np.log(squared) / 2

    plane, on_knots = np.column_stack([np.ones(len(knots)), knots]), kernel(knots)
    free = np.linalg.qr(plane, mode="complete")[0][:, 3:]
    strength, modes = np.linalg.eigh(free.T @ on_knots @ free)
    kept = np.flatnonzero(strength > 1e-9)[::-1][: max(size - 3, 1)]
    modes = free @ modes[:, kept] * np.sqrt(len(knots)) / strength[kept]
    tilt = np.linalg.lstsq(plane, on_knots @ modes, rcond=None)[0]
    bends = np.vstack([kernel(part) @ modes for part in np.array_split(points, 16)]) - tilt[0] - points @ tilt[1:]
    roughness = np.r_[0, 0, strength[kept[:1]] / strength[kept]]
    return Basis(np.column_stack([points, bends]), np.column_stack([roughness == 0, roughness]))


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the points, each as far as can be from those before."""
    chosen, distance = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if not distance.any():
            break
        chosen.append(int(distance.argmax()))
    return points[chosen]
