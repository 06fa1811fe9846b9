"""Kriging to the lattice. A large study is kriged in overlapping patches that fade into each other."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree

from ...numerics.evidence import inverse_factor
from ...study.grid import Window
from ...study.study import Study
from .data import Data, split
from .posterior import JITTER, Covariance

ONE_PATCH = 4_000_000  # observations × nodes
CORE = 64
DENSE_NODES = 3000  # up to here a plain product beats the Fourier transform
NEAR_ZONES, NEAR_POINTS = 25, 8  # join a patch for each observation in its core


@dataclass(frozen=True)
class Patch:
    window: Window  # of the nodes that its observations and its output span
    output: Window
    spacing: np.ndarray
    support: sparse.csr_array
    nugget: np.ndarray
    errors: np.ndarray
    zones: int  # how many of the observations are zones
    values: np.ndarray  # observations × columns


@dataclass(frozen=True)
class Kriged:
    fields: np.ndarray  # columns × rows × columns of nodes
    variance: np.ndarray
    offsets: np.ndarray  # columns × observations: the kriged noise of each zone's cells, or of a point's cell


def krige(study: Study, data: Data, covariances: list[Covariance], values: np.ndarray, shares: np.ndarray) -> Kriged:
    """Krige each column of `values`, averaged over the covariances by `shares` (covariances × columns)."""
    lattice, layout = data.lattice, list(_layout(data))
    total = np.zeros((values.shape[1] + 2, lattice.height, lattice.width), np.float32)
    offsets = np.zeros(values.shape[::-1])

    def patch(members: np.ndarray, output: Window) -> Patch:
        window, support = data.local(members, output)
        nugget, zones = data.nugget[members][:, members].toarray(), int((members < len(data.zones)).sum())
        spacing = data.spacing(output.top + output.height / 2)
        return Patch(window, output, spacing, support, nugget, data.errors[members], zones, values[members])

    patches = (patch(members, output) for _, members, output, _ in layout)
    results = study.executor.map(partial(_krige_patch, covariances, shares), patches)
    for (core, members, output, fade), (planes, noise) in study.feedback.track(zip(layout, results), len(layout)):
        rows, columns, weight = *output.within(Window(0, 0, 0, 0)), np.outer(*fade)
        total[:-1, rows, columns] += planes * weight
        total[-1, rows, columns] += weight
        offsets[:, core] = noise[np.searchsorted(members, core)].T
    total[:-1] /= np.maximum(total[-1], 1e-30)
    return Kriged(total[:-2], np.maximum(total[-2], 0), offsets)


def _layout(data: Data) -> Iterator[tuple[np.ndarray, np.ndarray, Window, list[np.ndarray]]]:
    """Each patch's core, all its observations, the nodes that it predicts, and how it fades along each axis."""
    lattice, count, zones = data.lattice, len(data.centre), len(data.zones)
    whole, spacing = Window(0, 0, lattice.height, lattice.width), data.spacing(lattice.height / 2)
    size = count if count * lattice.size <= ONE_PATCH and count <= 1000 else CORE
    places, by_node = data.centre * spacing, sparse.csr_array(data.support.T)
    kinds = [(KDTree(places[:zones]), 0, NEAR_ZONES)] + [(KDTree(places[zones:]), zones, NEAR_POINTS)] * (count > zones)
    sides = np.sqrt(np.diff(data.support.indptr))
    for core, box in split(data.centre, spacing, size, np.array([[-1e9, -1e9], [1e9, 1e9]])):
        margin = max(np.median(sides[core]) / 2, 1)
        low, high = (
            np.floor(box[0] - margin).clip(0).astype(int),
            np.minimum(np.ceil(box[1] + margin) + 1, whole[2:]).astype(int),
        )
        rows, columns = np.nonzero(data.needed[low[0] : high[0], low[1] : high[1]])
        if not len(rows):
            rows, columns = np.zeros((2, 1), int)
        output = Window(*map(int, (low[0] + rows.min(), low[1] + columns.min(), np.ptp(rows) + 1, np.ptp(columns) + 1)))
        near = [first + np.ravel(tree.query(places[core], min(most, tree.n))[1]) for tree, first, most in kinds]
        under = by_node[(rows + low[0]) * lattice.width + columns + low[1]].indices
        fade = []
        for axis in (0, 1):
            inward = np.abs(np.arange(output[2 + axis]) + output[axis] - box[:, axis].mean())
            fade.append(np.clip((np.ptp(box[:, axis]) / 2 - inward) / (2 * margin) + 0.5, 1e-6, 1))
        yield core, np.unique(np.concatenate([core, under, *near])), output, fade


def _krige_patch(covariances: list[Covariance], shares: np.ndarray, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The fields and the variance on the output's nodes, and each observation's kriged noise."""
    (height, width), count = patch.window[2:], len(patch.values)
    nodes = np.arange(height * width).reshape(height, width)[patch.output.within(patch.window)].ravel()
    on_nodes = patch.support[: patch.zones][:, nodes].toarray()
    owner, owned = on_nodes.argmax(axis=0), on_nodes.any(axis=0)
    planes, noise = np.zeros((shares.shape[1] + 1, len(nodes))), np.zeros(patch.values.shape)
    for covariance, share in zip(covariances, shares):
        between, to_nodes = np.empty((count, count)), np.empty((count, len(nodes)))
        for part, spread in _convolved(patch, covariance):
            between[part], to_nodes[part] = (patch.support @ spread.T).T, spread[:, nodes]
        between += covariance.noise * patch.nugget + np.diag(patch.errors + JITTER * between.diagonal())
        root = inverse_factor(between)
        white, used = root @ to_nodes, np.flatnonzero(share)
        scores = root @ patch.values[:, used] * share[used]
        planes[used] += scores.T @ white
        own = covariance.noise * patch.nugget.diagonal()
        noise[:, used] += own[:, None] * (root.T @ scores)
        white += root[:, owner] * (own[owner] * owned)  # a cell's noise is part of its zone's
        planes[-1] += (covariance.sill + covariance.nugget - np.einsum("ij,ij->j", white, white)) / len(covariances)
    return planes.reshape(-1, *patch.output[2:]).astype(np.float32), noise


def _convolved(patch: Patch, covariance: Covariance) -> Iterator[tuple[slice, np.ndarray]]:
    """The field's covariance between the observations and every node of the window, some observations at a time."""
    height, width = patch.window[2:]
    shape = fft.next_fast_len(2 * height - 1, True), fft.next_fast_len(2 * width - 1, True)
    lags = (np.arange(size // 2 + 1) * step for size, step in zip(shape, patch.spacing))
    quadrant = covariance.field(np.hypot.outer(*lags))
    if height * width <= DENSE_NODES:
        kernel = quadrant[np.ix_(*(np.abs(np.arange(1 - side, side)) for side in (height, width)))]
        shifted = np.lib.stride_tricks.sliding_window_view(kernel, (height, width))[::-1, ::-1]
        yield slice(None), patch.support @ shifted.reshape(height * width, -1)
        return
    kernel = fft.rfft2(quadrant[np.ix_(*(np.minimum(np.arange(size), size - np.arange(size)) for size in shape))]).real
    batch = max(1, 2**17 // (height * width))
    for first in range(0, len(patch.values), batch):
        planes = patch.support[first : first + batch].toarray().reshape(-1, height, width)
        spectrum = fft.fft(fft.rfft(planes, shape[1]), shape[0], axis=1)
        spectrum *= kernel
        spread = fft.irfft(fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :height], shape[1])[..., :width]
        yield slice(first, first + batch), spread.reshape(-1, height * width)
