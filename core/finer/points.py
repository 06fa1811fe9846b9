"""Bending a map towards points: what it misses at them is kriged to their surroundings."""

from __future__ import annotations

import math

import numpy as np

from ..balancing.kriging import convolution, kriging_weights, lattice_step
from ..balancing.trend import Trended
from ..models.fit import Model
from ..models.terms import Field
from ..numerics.evidence import posterior_mean
from ..numerics.neighbours import Neighbours, Spectrum
from ..study.contrasts import NEIGHBOURS
from ..study.lattice import Lattice
from ..study.problem import Problem
from ..study.tile import Tile

# The zones have settled all that is wider than they are, so lengths are in quarters of their side, and the field ends
# at two of those. The points choose among these shapes; a few points leave their mean.
PER_SIDE, RANGE = 4, 2
SPECTRA = [Spectrum(nu, RANGE, own) for nu in (0, 0.5, 1) for own in (0.01, 0.1, 0.3, 0.7, 0.98)]
MOST_TESTED = 3000  # points from which that is chosen; for time


def bent(problem: Problem, model: Model, cells: np.ndarray, missed: np.ndarray) -> Model:
    """`cells` has the row and column of each point. The result is yet to be balanced."""
    study, spacing = problem.study, np.array(problem.study.grid.spacing())
    cells, which = np.unique(cells.astype(np.int64), axis=0, return_inverse=True)
    missed, cell = np.bincount(which.ravel(), missed) / np.bincount(which.ravel()), math.sqrt(spacing.prod())
    if not (unit := np.abs(missed).max()):
        return model
    side = cell * max(math.sqrt(np.median(study.zones.cells[study.zones.weight > 0])) / PER_SIDE, 1)
    lattice = Lattice.over(study.extent, lattice_step(study, side / PER_SIDE))

    def neighbours(rows: slice) -> Neighbours:
        places = cells[rows] * spacing
        return Neighbours.among(places, np.full(len(places), (cell * lattice.step) ** 2), side, NEIGHBOURS)

    spectrum = _spectrum(neighbours(slice(MOST_TESTED)), missed[:MOST_TESTED] / unit)
    window, each = study.grid.window, np.arange(len(cells))
    points = Tile(window, each, each, (cells - window[:2]) @ [window.width, 1], np.ones(len(cells)))
    averaging, convolve = lattice.gather(points, points.weight), convolution(study, lattice, side, spectrum)
    whitening = neighbours(slice(None)).whitening(spectrum)
    weights = kriging_weights(convolve, averaging, spectrum.own, whitening, missed / unit)
    return Trended(model, Field(lattice, unit * convolve(weights @ averaging).astype(float)), False)


def _spectrum(neighbours: Neighbours, missed: np.ndarray) -> Spectrum:
    """The posterior mean, so that no point tips the choice."""
    whitenings = [neighbours.whitening(spectrum) for spectrum in SPECTRA]
    squares = np.array([np.mean((whitening.matrix @ missed) ** 2) for whitening in whitenings])
    likelihoods = [whitening.log_determinant for whitening in whitenings] - len(missed) / 2 * np.log(squares + 1e-20)
    return Spectrum(*posterior_mean(SPECTRA, likelihoods).tolist())
