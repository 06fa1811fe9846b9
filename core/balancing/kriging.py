"""Area-to-point kriging (Kyriakidis 2004, Geographical Analysis 36, 259–289) on a lattice, with a given covariance.

The system is solved by conjugate gradients: the covariance is a convolution, and the contrasts between neighbours are
nearly its inverse, so a handful of steps do for any number of observations.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..numerics.neighbours import OCTAVES, Spectrum, Whitening
from ..study.lattice import Lattice
from ..study.study import Study

NODES_PER_SIDE = 6  # of a typical zone
MOST_NODES = 1_500_000  # for memory
WIDEST = 8  # sides of a zone; wider octaves have no variance to speak of
TOLERANCE, MOST_STEPS = 1e-4, 60
Product = Callable[[np.ndarray], np.ndarray]


def lattice_step(study: Study, side: float) -> int:
    """In cells, for a field that varies within a `side` in metres."""
    cells = side / study.grid.cell_side
    least = math.sqrt(study.extent.height * study.extent.width / MOST_NODES)
    return max(1, round(cells / NODES_PER_SIDE), math.ceil(least))


def convolution(study: Study, lattice: Lattice, side: float, spectrum: Spectrum, blur: float = 0.0) -> Product:
    """The product with the nodes' covariance, smoothed by a Gaussian of `blur` metres."""
    sides, spacing = (lattice.height, lattice.width), np.array(study.grid.spacing()) * lattice.step / side
    shape = [fft.next_fast_len(n + min(n, math.ceil(4 * WIDEST / step)), True) for n, step in zip(sides, spacing)]
    lags = [np.minimum(np.arange(n), n - np.arange(n)) * step for n, step in zip(shape, spacing)]
    passed = [np.exp(-2 * (np.pi * blur / side * fft.fftfreq(n, step)) ** 2) for n, step in zip(shape, spacing)]
    kernel = np.zeros((shape[0], shape[1] // 2 + 1), np.float32)
    for scale, variance in zip(OCTAVES, spectrum.variances):
        if scale <= WIDEST:  # a Gaussian separates into rows and columns
            down, across = (fft.fft(np.exp(-((lag / scale) ** 2) / 2)).real * part for lag, part in zip(lags, passed))
            kernel += variance * np.outer(down, across[: kernel.shape[1]])

    def convolve(nodes: np.ndarray) -> np.ndarray:
        transform = fft.rfft2(nodes.reshape(sides).astype(np.float32), shape)
        transform *= kernel
        return fft.irfft2(transform, shape, overwrite_x=True)[: sides[0], : sides[1]].ravel()

    return convolve


def kriging_weights(
    convolve: Product, averaging: sparse.csr_array, own: np.ndarray | float, whitening: Whitening, values: np.ndarray
) -> np.ndarray:
    """Of observations that are means of the nodes plus noise of the variance `own`. The field is then
    ``convolve(weights @ averaging)``."""

    def operator(product: Product) -> LinearOperator:
        return LinearOperator((len(values), len(values)), product, dtype=float)

    covariance = operator(lambda weights: averaging @ convolve(weights @ averaging) + own * weights)
    inverse = operator(lambda some: (whitening.matrix @ some) @ whitening.matrix)
    return cg(covariance, values, M=inverse, rtol=TOLERANCE, maxiter=MOST_STEPS)[0]
