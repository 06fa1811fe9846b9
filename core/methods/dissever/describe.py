"""What the summary and the report show of Dissever."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...job.methods import Start
from ...models.design import NODES
from ...models.fit import Chart, Fit, Model, Series, estimate
from ...models.terms import Curve, Line, Regression
from ...text import tr
from .learners import Additive, Regressor


class Iteration(NamedTuple):
    iteration: int
    wrmse: float  # of the zones' values, before balancing
    deviance_explained: float  # of the present map, by the regression
    aic: float
    change: float  # the mean change of the map, over its standard deviation


def describe(model: Model, start: Start, history: list[Iteration], regressor: Regressor) -> Fit:
    charts, lines = [], dict[str, Line]()
    if isinstance(regressor, Additive) and isinstance(model, Regression):
        for block, term in zip(regressor.design.blocks, model.terms):
            if isinstance(term, Line):
                lines[block.name] = term
            elif isinstance(term, Curve):  # a line of the same covariate comes just before, and is drawn with it
                x, line = term.axis.values(NODES), lines.pop(block.name, Line(0, 0.0, 0.0))
                effect = Series("", x, term.table + line.slope * (x - line.origin))
                charts.append(Chart(block.name, block.name, tr("Effect on the rate"), (effect,)))
    numbers = np.array([step.iteration for step in history])
    for title, values in (
        (tr("Zones' error before balancing (wRMSE)"), [step.wrmse for step in history]),
        (tr("Deviance explained"), [step.deviance_explained for step in history]),
    ):
        charts.append(Chart(title, tr("Iteration"), "", (Series("", numbers, np.array(values)),)))
    parameters = {name: estimate(line.slope) for name, line in lines.items()}
    diagnostics = {"start": start.name.lower(), "iterations": [step._asdict() for step in history]}
    return Fit(model, parameters, diagnostics, tuple(charts))
