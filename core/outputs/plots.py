"""Charts and maps as images that live inside a page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import rasterio
from matplotlib import colors, rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rasterio.enums import Resampling

from ..methods.model import Chart, Series
from ..study.grid import Grid

SIDE = 560  # cells on the longer side of a map
MOST_BARS = 25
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


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks
        yield


def _picture(title: str, figure: Figure, kind: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110, bbox_inches="tight" if kind == "png" else None)
    media = "image/png" if kind == "png" else "image/svg+xml"
    return Picture(title, f"data:{media};base64,{base64.b64encode(buffer.getvalue()).decode()}")


def draw_chart(chart: Chart) -> Picture:
    with _styled():
        figure = Figure((4.6, 3.1), layout="constrained")
        axes = figure.subplots()
        for number, series in enumerate(chart.series):
            _draw_series(axes, series, f"C{number}")
        x = np.concatenate(
            [np.asarray(series.x, float) for series in chart.series if series.style != "bars"] or [np.arange(2.0)]
        )
        if len(chart.series) == 1 and x.min() >= 0 and 0 < 20 * np.median(x) < x.max():  # a squashed covariate
            axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(np.quantile(x[x > 0], 0.2))))
            axes.xaxis.set_major_formatter(ticker.FuncFormatter(_number))
        elif (x % 1 == 0).all() and chart.series[0].style != "bars":
            axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
        axes.set(xlabel=chart.x_label[:70], ylabel=chart.y_label[:50])
        if len(chart.series) > 1:
            axes.legend(frameon=False, fontsize=8)
        return _picture(chart.title, figure, "svg")


def _draw_series(axes: Axes, series: Series, colour: str) -> None:
    if series.style == "bars":
        shown = np.sort(np.argsort(-np.abs(series.y), kind="stable")[:MOST_BARS])
        ends = None if series.lower is None else np.abs(np.array([series.lower, series.upper]) - series.y)[:, shown]
        axes.barh(range(len(shown)), series.y[shown], xerr=ends, color=colour)
        axes.set_yticks(
            range(len(shown)), [str(series.x[index])[:44] for index in shown], fontsize=8 if len(shown) < 16 else 6
        )
        axes.invert_yaxis()
        axes.set_xlabel("", loc="right")  # long names leave little room beneath the bars
    elif series.style == "points":
        axes.plot(series.x, series.y, "o", color=colour, markersize=3, alpha=0.6, label=series.label, rasterized=True)
    else:
        axes.plot(series.x, series.y, color=colour, linewidth=1.2, label=series.label)
        if series.lower is not None and series.upper is not None:
            axes.fill_between(series.x, series.lower, series.upper, color=colour, alpha=0.2, linewidth=0)


def _number(value: float, _: object = None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def thumbnail_shape(grid: Grid) -> tuple[int, int]:
    step = max(max(grid.height, grid.width) / SIDE, 1)
    return max(round(grid.height / step), 1), max(round(grid.width / step), 1)


def thumbnail(path: Path | str, band: int, grid: Grid) -> np.ndarray:
    """Read from the overviews, so it is quick on any grid."""
    with rasterio.open(path) as raster:
        values = raster.read(band, out_shape=thumbnail_shape(grid), masked=True, resampling=Resampling.average)
    return np.ma.masked_invalid(values.astype(float)).filled(np.nan)


def draw_maps(
    maps: dict[str, np.ndarray], unit: str, grid: Grid, ramp: str = "viridis", centred: bool = False
) -> list[Picture]:
    """All on one colour scale, which is stretched where the values are skewed."""
    values = np.concatenate([cells[~np.isnan(cells)] for cells in maps.values()])
    low, middle, high = np.quantile(values if values.size else [0], [0.002, 0.5, 0.998])
    high = high if high > low else low + 1
    norm = colors.Normalize(*((-max(-low, high), max(-low, high)) if centred else (low, high)))
    if not centred and low >= 0 and middle - low < (high - low) / 8:
        norm = colors.PowerNorm(0.4, 0, high)
    height, width = grid.spacing()
    pictures = []
    for title, cells in maps.items():
        with _styled():
            figure = Figure((4.8, 4.8))
            axes = figure.subplots()
            image = axes.imshow(
                cells,
                cmap=ramp,
                norm=norm,
                aspect=height / width,
                interpolation="nearest",
                origin="lower" if grid.coefficients[4] > 0 else "upper",
            )
            axes.set_axis_off()
            bar = figure.colorbar(
                image, orientation="horizontal", shrink=0.8, pad=0.03, aspect=30, extend="max", label=unit[:70]
            )
            bar.set_ticks(
                [float(f"{tick:.2g}") for tick in norm.inverse(np.linspace(0, 0.95, 5))]
                if isinstance(norm, colors.PowerNorm)
                else ticker.MaxNLocator(5)
            )
            bar.formatter = ticker.FuncFormatter(_number)
            pictures.append(_picture(title, figure, "png"))
    return pictures
