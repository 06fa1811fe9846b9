"""What Laplace-LM and the Bayesian regression both tell people about their fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.laplace import State
from ..text import tr
from .fit import Chart, Series

MOST_POINTS = 2000  # keeps the summary and the report small


def convergence_facts(state: State) -> dict[str, Any]:
    log_likelihood, damping = np.array(state.trace).T
    trace = {"log_likelihood": log_likelihood, "damping": damping}
    return {"converged": state.converged, "steps": len(state.trace), "trace": trace}


def convergence_chart(state: State) -> Chart:
    log_likelihood = np.array([step.log_likelihood for step in state.trace])
    series = Series("", np.arange(1, len(state.trace) + 1), log_likelihood)
    return Chart(tr("Convergence"), tr("Step"), tr("Log likelihood"), (series,))


def given_against_modelled(given: np.ndarray, modelled: dict[str, np.ndarray]) -> Chart:
    """The zones' rates, with a series of points for each label of `modelled`."""
    shown, ends = slice(None, None, len(given) // MOST_POINTS + 1), np.array([given.min(), given.max()])
    points = (Series(label, given[shown], rates[shown], style="points") for label, rates in modelled.items())
    series = (*points, Series(tr("Perfect fit"), ends, ends))
    return Chart(tr("Zones before balancing"), tr("Given rate"), tr("Modelled rate"), series)
