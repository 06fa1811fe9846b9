"""Whether the zones contradict what a statistical model assumes of its errors.

Those models take what the covariates leave as a smooth field plus independent noise in each cell. Real ground is often
rough at all scales instead. Chance alone then makes limits far too narrow, and a fitted noise makes them far too wide,
because it has to explain a whole zone's error by cells that average out. The two views are compared by the likelihood
of the zones' errors.
"""

from __future__ import annotations

import numpy as np

from ..models.fit import Noise
from ..numerics.neighbours import Spectrum
from ..study.problem import Problem
from .misfit import Residual

# All set by hand, and tried on data simulated from the models and on the real cases.
ROUGH = tuple(
    Spectrum(*shape) for shape in ((0.35, 3, 0.4), (0.35, 10, 0.1), (0.35, 10, 0.4), (0, 20, 0.005), (-0.3, 20, 0.005))
)
SMOOTH_WITH_NOISE = tuple(Spectrum(2, wide, own) for wide in (2, 4, 10) for own in (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1))
LEAST_OWN = 0.02
CLEAR = 3.0  # the log of odds of 20 to one


def contradicts(problem: Problem, residual: Residual, noise: Noise) -> bool:
    """Limits that would be too narrow need the zones' support; those that would be too wide stand until refuted."""
    if noise.ceiling is not None:  # the zones of a survey show its sampling error, and not the ground
        return False
    if not noise.is_chance:
        return _likelihood(residual, ROUGH) > _likelihood(residual, SMOOTH_WITH_NOISE) + CLEAR
    counts = (problem.rate * problem.study.zones.weight)[residual.contrasts.rows]
    own = min(float(np.mean(1 / np.maximum(counts, 1))) / max(residual.variance, 1e-12) + LEAST_OWN, 1.0)
    return _likelihood(residual, ROUGH) > _likelihood(residual, tuple(Spectrum(1, wide, own) for wide in (3, 10, 30)))


def _likelihood(residual: Residual, spectra: tuple[Spectrum, ...]) -> float:
    return max(whitening.log_likelihood(residual.values) for whitening in residual.contrasts.whitenings(spectra))
