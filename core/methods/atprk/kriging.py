"""Kriging to the lattice (eqs. 4 and 5). A large study is kriged in overlapping patches that fade into each other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from ...geometry.grid import Window
from ...numerics.evidence import inverse_factor
from ...study.study import Study
from .data import Data, split
from .posterior import JITTER, Covariance

# Set by hand. A test holds that patches of this size agree with one kriging of everything.
ONE_PATCH, ONE_PATCH_OBSERVATIONS = 4_000_000, 1000  # the first is observations × nodes
CORE = 64  # observations
BATCH_VALUES = 2**17  # transformed at a time
KEPT_VALUES = 2**20  # observations × nodes, up to which their transforms are kept for all covariances
DENSE_NODES = 3000  # up to here a plain product beats the Fourier transform
NEAR_ZONES, NEAR_POINTS = 25, 8  # join a patch for each observation in its core


@dataclass(frozen=True)
class Placement:
    """Where a patch lies."""

    core: np.ndarray  # the observations that it answers for
    members: np.ndarray  # those and their neighbours
    output: Window  # the nodes that it predicts
    fade_down: np.ndarray  # its weight along the rows of `output`
    fade_across: np.ndarray


@dataclass(frozen=True)
class Patch:
    """All that a worker needs to krige one."""

    window: Window  # of the nodes that its observations and its output span
    output: Window
    spacing: np.ndarray
    support: sparse.csr_array
    nugget: np.ndarray
    errors: np.ndarray
    zones: int  # how many of the observations are zones
    values: np.ndarray  # observations × columns

    @classmethod
    def of(cls, data: Data, placement: Placement, values: np.ndarray) -> Patch:
        members, output = placement.members, placement.output
        window, support = data.local(members, output)
        return cls(
            window,
            output,
            spacing=data.spacing(output.top + output.height / 2),
            support=support,
            nugget=data.nugget[members][:, members].toarray(),
            errors=data.errors[members],
            zones=int((members < len(data.zones)).sum()),
            values=values[members],
        )


@dataclass(frozen=True)
class Kriged:
    fields: np.ndarray  # columns × rows × columns of nodes
    variance: np.ndarray
    offsets: np.ndarray  # columns × observations: the kriged noise of each zone's cells, or of a point's cell


def krige(study: Study, data: Data, covariances: list[Covariance], values: np.ndarray, shares: np.ndarray) -> Kriged:
    """Krige each column of `values`, averaged over the covariances by `shares` (covariances × columns)."""
    lattice, placements = data.lattice, list(_placements(data))
    planes = np.zeros((values.shape[1] + 1, lattice.height, lattice.width), np.float32)
    weights, offsets = np.zeros(planes.shape[1:], np.float32), np.zeros(values.shape[::-1])
    patches = (Patch.of(data, placement, values) for placement in placements)
    results = study.executor.map(partial(_krige_patch, covariances, shares), patches)
    for placement, (own_planes, noise) in study.feedback.track(zip(placements, results), len(placements)):
        rows, columns = placement.output.within(Window(0, 0, lattice.height, lattice.width))
        weight = np.outer(placement.fade_down, placement.fade_across)
        planes[:, rows, columns] += own_planes * weight
        weights[rows, columns] += weight
        offsets[:, placement.core] = noise[np.searchsorted(placement.members, placement.core)].T
    planes /= np.maximum(weights, 1e-30)
    return Kriged(fields=planes[:-1], variance=np.maximum(planes[-1], 0), offsets=offsets)


def _placements(data: Data) -> Iterator[Placement]:
    """Boxes that tile the plane, each grown by half a zone's side in which it fades into its neighbours."""
    lattice, count, zones = data.lattice, len(data.centre), len(data.zones)
    spacing = data.spacing(lattice.height / 2)
    size = count if count * lattice.size <= ONE_PATCH and count <= ONE_PATCH_OBSERVATIONS else CORE
    places, by_node = data.centre * spacing, sparse.csr_array(data.support.T)
    of_zones, of_points = KDTree(places[:zones]), KDTree(places[zones:]) if count > zones else None
    sides = np.sqrt(np.diff(data.support.indptr))
    for core, box in split(data.centre, spacing, size, np.array([[-1e9, -1e9], [1e9, 1e9]])):
        margin = max(np.median(sides[core]) / 2, 1)
        rows, columns = _needed_nodes(data, box, margin)
        output = Window(int(rows.min()), int(columns.min()), int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1)
        members = [core, by_node[rows * lattice.width + columns].indices, _nearest(of_zones, places[core], NEAR_ZONES)]
        if of_points:
            members.append(zones + _nearest(of_points, places[core], NEAR_POINTS))
        yield Placement(
            core,
            np.unique(np.concatenate(members)),
            output,
            fade_down=_fade(output.top + np.arange(output.height), box[:, 0], margin),
            fade_across=_fade(output.left + np.arange(output.width), box[:, 1], margin),
        )


def _needed_nodes(data: Data, box: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of those in and around a box; at least one."""
    top, left = np.floor(box[0] - margin).clip(0).astype(int)
    bottom, right = np.minimum(np.ceil(box[1] + margin) + 1, data.needed.shape).astype(int)
    rows, columns = np.nonzero(data.needed[top:bottom, left:right])
    return (top + rows, left + columns) if len(rows) else (np.array([top]), np.array([left]))


def _nearest(tree: KDTree, places: np.ndarray, count: int) -> np.ndarray:
    return np.ravel(tree.query(places, min(count, tree.n))[1])


def _fade(nodes: np.ndarray, ends: np.ndarray, margin: float) -> np.ndarray:
    """A half at the ends, and never quite zero."""
    inside = np.ptp(ends) / 2 - np.abs(nodes - ends.mean())
    return np.clip(inside / (2 * margin) + 0.5, 1e-6, 1)


def _krige_patch(covariances: list[Covariance], shares: np.ndarray, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """A plane for each column's field and a last for the variance, and each observation's kriged noise."""
    height, width, count = patch.window.height, patch.window.width, len(patch.values)
    nodes = np.arange(height * width).reshape(height, width)[patch.output.within(patch.window)].ravel()
    on_nodes = patch.support[: patch.zones][:, nodes].toarray()
    owner, owned = on_nodes.argmax(axis=0), on_nodes.any(axis=0)
    planes, noise = np.zeros((shares.shape[1] + 1, len(nodes))), np.zeros(patch.values.shape)
    spectra = list(_spectra(patch)) if DENSE_NODES < height * width <= KEPT_VALUES / count else None
    for covariance, share in zip(covariances, shares):
        between, to_nodes = np.empty((count, count)), np.empty((count, len(nodes)))
        for part, spread in _convolved(patch, covariance, spectra or _spectra(patch)):
            between[part], to_nodes[part] = (patch.support @ spread.T).T, spread[:, nodes]
        between += covariance.noise * patch.nugget + np.diag(patch.errors + JITTER * between.diagonal())
        root = inverse_factor(between)
        white, used = root @ to_nodes, np.flatnonzero(share)
        scores = root @ patch.values[:, used] * share[used]
        planes[used] += scores.T @ white  # eq. 4
        own = covariance.noise * patch.nugget.diagonal()
        noise[:, used] += own[:, None] * (root.T @ scores)
        white += root[:, owner] * (own[owner] * owned)  # a cell's noise is part of its zone's
        variance = covariance.sill + covariance.nugget - np.einsum("ij,ij->j", white, white)  # eq. 5
        planes[-1] += variance / len(covariances)
    return planes.reshape(-1, patch.output.height, patch.output.width).astype(np.float32), noise


def _padded(patch: Patch) -> tuple[int, int]:
    return fft.next_fast_len(2 * patch.window.height - 1, True), fft.next_fast_len(2 * patch.window.width - 1, True)


def _spectra(patch: Patch) -> Iterator[tuple[slice, np.ndarray]]:
    """The Fourier transforms of the observations' supports, some at a time."""
    height, width, shape = patch.window.height, patch.window.width, _padded(patch)
    batch = max(1, BATCH_VALUES // (height * width))
    for first in range(0, len(patch.values), batch):
        planes = patch.support[first : first + batch].toarray().reshape(-1, height, width)
        yield slice(first, first + batch), fft.fft(fft.rfft(planes, shape[1]), shape[0], axis=1)


def _convolved(
    patch: Patch, covariance: Covariance, spectra: Iterable[tuple[slice, np.ndarray]]
) -> Iterator[tuple[slice, np.ndarray]]:
    """The field's covariance between the observations and every node of the window, some observations at a time."""
    height, width, shape = patch.window.height, patch.window.width, _padded(patch)
    lags = (np.arange(size // 2 + 1) * step for size, step in zip(shape, patch.spacing))
    quadrant = covariance.field(np.hypot.outer(*lags))
    if height * width <= DENSE_NODES:
        kernel = quadrant[np.ix_(*(np.abs(np.arange(1 - side, side)) for side in (height, width)))]
        shifted = np.lib.stride_tricks.sliding_window_view(kernel, (height, width))[::-1, ::-1]
        yield slice(None), patch.support @ shifted.reshape(height * width, -1)
        return
    kernel = fft.rfft2(quadrant[np.ix_(*(np.minimum(np.arange(size), size - np.arange(size)) for size in shape))]).real
    for part, spectrum in spectra:
        spread = fft.irfft(fft.ifft(spectrum * kernel, axis=1, overwrite_x=True)[:, :height], shape[1])[..., :width]
        yield part, spread.reshape(-1, height * width)
