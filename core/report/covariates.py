"""The report's section on what each covariate does to the map."""

from __future__ import annotations

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..learning.responses import Response
from ..outputs.mapping import Mapped
from ..text import tr
from .document import Section
from .figures import percent
from .plots import Picture, numbers, picture, styled, wrapped
from .verdict import least_named

# For the wording alone.
SLIGHT = 0.2  # of a curve's whole rise or fall
MOSTLY = 0.75
MOST_CURVES = 12


def covariates_section(field: Mapped, names: list[str], unit: str, with_pictures: bool) -> Section:
    """`names` are those of the layers whose shares the fit has."""
    shares, responses = field.fit.shares, {response.layer: response for response in field.responses}
    ranked = sorted(range(len(shares)), key=lambda layer: -shares[layer])
    table = [[tr("Layer"), tr("Share of the pattern"), tr("Where it is higher, the map is")]]
    for layer in ranked:
        matters = layer in responses and shares[layer] >= least_named(field.fit)
        told = direction(responses[layer]) if matters else tr("hardly different")
        table.append([names[layer], percent(shares[layer]), told])
    text = tr(
        "How the model changes with one layer while the others stay as they are. Layers that are alike share their "
        "credit, and none is shown to be a cause."
    )
    drawn = [responses[layer] for layer in ranked if layer in responses][:MOST_CURVES]
    return Section(tr("What the covariates do"), [text], [_curves(drawn, unit)] if with_pictures else [], table)


def direction(response: Response) -> str:
    x, y = response.values, response.effect
    if response.are_classes:
        highest, lowest = (f"{x[end]:.0f}" for end in (y.argmax(), y.argmin()))
        return tr("(classes) highest in class {highest}, lowest in class {lowest}", highest=highest, lowest=lowest)
    if not (span := np.ptp(y)):
        return tr("hardly different")
    rise, fall = (y - np.minimum.accumulate(y)).max(), (np.maximum.accumulate(y) - y).max()
    if min(rise, fall) > SLIGHT * span:
        if y.max() - max(y[0], y[-1]) > min(y[0], y[-1]) - y.min():
            return tr("higher at first, then lower again")
        return tr("lower at first, then higher again")
    early = abs(np.interp((x[0] + x[-1]) / 2, x, y) - y[0]) / span
    way = tr("higher") if rise > fall else tr("lower")
    if early > MOSTLY:
        return tr("{way}, but that levels off", way=way)
    return tr("{way}, mostly at high values", way=way) if early < 1 - MOSTLY else tr("{way}, steadily", way=way)


def _curves(responses: list[Response], unit: str) -> Picture:
    columns = min(len(responses), 4)
    rows = -(-len(responses) // columns)
    label = tr("Times the average") if responses[0].is_factor else f"{tr('Above the average')} {unit and f'({unit})'}"
    with styled():
        figure = Figure((0.6 + 2.3 * columns, 2.1 * rows), layout="constrained")
        panels = figure.subplots(rows, columns, squeeze=False, sharey=not responses[0].is_factor)
        for axes in panels.ravel()[len(responses) :]:
            axes.set_axis_off()
        for axes, response in zip(panels.ravel(), responses):
            _curve(axes, response)
        for axes in panels[:, 0]:
            axes.set_ylabel(label.strip())
        return picture(tr("The model's value along each layer"), figure, "svg", is_wide=True)


def _curve(axes: Axes, response: Response) -> None:
    axes.axhline(float(response.is_factor), color="0.7", linewidth=0.8)
    if response.are_classes:
        axes.bar([f"{code:.0f}" for code in response.values], response.effect, 0.6)
        axes.tick_params("x", labelsize=7, rotation=90 * (len(response.values) > 6))
    else:
        axes.plot(response.values, response.effect, ".-", linewidth=1.4, markersize=4)
        axes.xaxis.set(major_locator=ticker.MaxNLocator(3), major_formatter=numbers())
    axes.yaxis.set(major_locator=ticker.MaxNLocator(4), major_formatter=numbers())
    axes.set_xlabel(wrapped(response.name, 28))
    if response.is_factor:
        axes.set_ylim(bottom=0)
