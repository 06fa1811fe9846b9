"""Pycnophylactic interpolation (Tobler 1979): the smoothest surface that gives back the zones' values.

    minimise  ∬ (∂z/∂x)² + (∂z/∂y)² dx dy   subject to   ∬ z dx dy = H in each zone,   and z ≥ 0

z is the rate, and H a zone's rate times its weight. The integral becomes the sum of squared differences between
neighbouring cells, which `numerics.smoothest` minimises. `job.boundary` says whether z is flat at the outer edge or
falls to zero beyond it.
"""

from __future__ import annotations

import numpy as np

from ..balancing.smooth import smooth_surface
from ..job.methods import Boundary, Pycnophylactic
from ..models.fit import Fit, Flat
from ..study.problem import Problem
from ..text import tr


def fit(problem: Problem, job: Pycnophylactic) -> Fit:
    """Zones of unknown value have no sum to keep. One negative zone lifts the condition z ≥ 0."""
    if not problem.usable.any():
        return Fit(Flat())
    rate = np.where(problem.usable, problem.rate, np.nan)
    non_negative = not problem.is_signed
    model, converged = smooth_surface(problem.study, rate, non_negative, job.boundary == Boundary.ZERO, job.tolerance)
    if not converged:
        problem.study.feedback.warn(tr("The surface had not converged when the solver stopped: raise TOLERANCE."))
    return Fit(model, diagnostics={"converged": converged, "cells_per_node": model.field.lattice.step**2})
