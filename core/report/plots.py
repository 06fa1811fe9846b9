"""Charts as images that live inside a page."""

from __future__ import annotations

import base64
import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..models.fit import Chart, Series
from ..text import tr
from .figures import shown

MOST_BARS = 25
LABEL_LINE, BAR_LINE = 42, 30  # characters that fit along an axis, and beside a bar
STYLE: Any = {
    "axes.prop_cycle": rcsetup.cycler(
        color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
    ),  # Okabe–Ito
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "svg.fonttype": "none",
    "text.parse_math": False,  # names of layers are text, whatever they hold
}


@dataclass(frozen=True)
class Picture:
    title: str
    source: str  # a data URI
    is_wide: bool = False  # as the page, or else half of that


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks
        yield


def picture(title: str, figure: Figure, kind: str, is_wide: bool = False) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110, bbox_inches="tight")
    media = "image/png" if kind == "png" else "image/svg+xml"
    return Picture(title, f"data:{media};base64,{base64.b64encode(buffer.getvalue()).decode()}", is_wide)


def draw_chart(chart: Chart) -> Picture:
    with styled():
        bars = [name for series in chart.series if series.style == "bars" for name in series.x][:MOST_BARS]
        lines = max((wrapped(str(name), BAR_LINE).count("\n") + 1 for name in bars), default=1)
        figure = Figure((4.6, max(3.1, 0.7 + 0.15 * lines * len(bars))), layout="constrained")
        axes = figure.subplots()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(numbers())
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        for number, series in enumerate(chart.series):
            _draw_series(axes, series, f"C{number}")
        x = np.concatenate(
            [np.asarray(series.x, float) for series in chart.series if series.style != "bars"] or [np.arange(2.0)]
        )
        if len(chart.series) == 1 and x.min() >= 0 and 0 < 20 * np.median(x) < x.max():  # a squashed covariate
            axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(np.quantile(x[x > 0], 0.2))))
            axes.xaxis.set_major_formatter(numbers())
        elif (x % 1 == 0).all() and chart.series[0].style != "bars":
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.set(xlabel=wrapped(chart.x_label, BAR_LINE if bars else LABEL_LINE), ylabel=wrapped(chart.y_label))
        if len(chart.series) > 1:
            axes.legend(frameon=False, fontsize=8)
        return picture(chart.title, figure, "svg")


def _draw_series(axes: Axes, series: Series, colour: str) -> None:
    if series.style == "bars":
        kept = np.sort(np.argsort(-np.abs(series.y), kind="stable")[:MOST_BARS])
        ends = None if series.lower is None else np.abs(np.array([series.lower, series.upper]) - series.y)[:, kept]
        axes.barh(range(len(kept)), series.y[kept], xerr=ends, color=colour)
        axes.set_yticks(range(len(kept)), [wrapped(str(series.x[index]), BAR_LINE) for index in kept], fontsize=8)
        axes.invert_yaxis()
    elif series.style == "points":
        axes.plot(series.x, series.y, "o", color=colour, markersize=3, alpha=0.6, label=series.label, rasterized=True)
    else:
        axes.plot(series.x, series.y, color=colour, linewidth=1.2, label=series.label)
        if series.lower is not None and series.upper is not None:
            axes.fill_between(series.x, series.lower, series.upper, color=colour, alpha=0.2, linewidth=0)


def numbers() -> ticker.Formatter:
    return ticker.FuncFormatter(lambda value, _: shown(value, 7))


def wrapped(label: str, width: int = LABEL_LINE) -> str:
    return textwrap.fill(label, width, max_lines=4, placeholder=" …")


def draw_against_truth(name: str, truth: np.ndarray, predicted: np.ndarray) -> Picture:
    ends = np.array([truth.min(), truth.max()])
    series = Series(name, truth, predicted, style="points"), Series(tr("Perfect fit"), ends, ends)
    return draw_chart(Chart(tr("Map against truth"), tr("True value"), tr("Value on the map"), series))


def draw_course(
    title: str,
    unit: str,
    places: np.ndarray,
    names: list[str],
    values: np.ndarray,
    spread: tuple[np.ndarray, np.ndarray] | None = None,
) -> Picture:
    """Values along the steps of a series. Steps are marked by their names, which suits any calendar."""
    with styled():
        figure = Figure((4.6, 3.1), layout="constrained")
        axes = figure.subplots()
        axes.plot(places, values, ".-", linewidth=1.2, markersize=3)
        if spread:
            axes.fill_between(places, *spread, alpha=0.2, linewidth=0)
        marked = np.unique(np.linspace(0, len(names) - 1, 5).round().astype(int))
        axes.set_xticks(places[marked], [names[step][:20] for step in marked], rotation=20, ha="right")
        axes.yaxis.set_major_formatter(numbers())
        axes.set_ylabel(wrapped(unit))
        return picture(title, figure, "svg")
