"""What people are told of the training."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np

from ...job.methods import Loss, Start
from ...models.fit import Chart, Fit, Flat, Series
from ...text import tr


@dataclass(frozen=True)
class Outcome:
    """Of one iteration."""

    iteration: int  # from 1
    loss: float
    sd: float  # of the balanced map


def describe(history: list[Outcome], kept: list[int], start: Start, loss: Loss) -> Fit:
    """A fit with diagnostics and charts, but no model."""
    numbers = np.array([outcome.iteration for outcome in history])
    curves = {
        tr("Loss"): np.array([outcome.loss for outcome in history]),
        tr("Standard deviation of the map"): np.array([outcome.sd for outcome in history]),
    }
    charts = tuple(Chart(title, tr("Iteration"), "", (Series("", numbers, curve),)) for title, curve in curves.items())
    diagnostics = {
        "start": start.name.lower(),
        "loss": loss.name.lower(),
        "iterations": [asdict(outcome) for outcome in history],
        "kept": [history[index].iteration for index in kept],
    }
    return Fit(Flat(), diagnostics=diagnostics, charts=charts)
