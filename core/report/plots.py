"""Charts and maps as images that live inside a page."""

from __future__ import annotations

import base64
import io
import textwrap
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

from ..geometry.grid import Grid
from ..models.fit import Chart, Series
from .figures import shown

SIDE = 560  # cells on the longer side of a map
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


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a glyph that the font lacks
        yield


def _picture(title: str, figure: Figure, kind: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110, bbox_inches="tight")
    media = "image/png" if kind == "png" else "image/svg+xml"
    return Picture(title, f"data:{media};base64,{base64.b64encode(buffer.getvalue()).decode()}")


def draw_chart(chart: Chart) -> Picture:
    with _styled():
        bars = [name for series in chart.series if series.style == "bars" for name in series.x][:MOST_BARS]
        lines = max((_wrapped(str(name), BAR_LINE).count("\n") + 1 for name in bars), default=1)
        figure = Figure((4.6, max(3.1, 0.7 + 0.15 * lines * len(bars))), layout="constrained")
        axes = figure.subplots()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(ticker.FuncFormatter(_number))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        for number, series in enumerate(chart.series):
            _draw_series(axes, series, f"C{number}")
        x = np.concatenate(
            [np.asarray(series.x, float) for series in chart.series if series.style != "bars"] or [np.arange(2.0)]
        )
        if len(chart.series) == 1 and x.min() >= 0 and 0 < 20 * np.median(x) < x.max():  # a squashed covariate
            axes.set_xscale("symlog", linthresh=10 ** np.round(np.log10(np.quantile(x[x > 0], 0.2))))
            axes.xaxis.set_major_formatter(ticker.FuncFormatter(_number))
        elif (x % 1 == 0).all() and chart.series[0].style != "bars":
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.set(xlabel=_wrapped(chart.x_label, BAR_LINE if bars else LABEL_LINE), ylabel=_wrapped(chart.y_label))
        if len(chart.series) > 1:
            axes.legend(frameon=False, fontsize=8)
        return _picture(chart.title, figure, "svg")


def _draw_series(axes: Axes, series: Series, colour: str) -> None:
    if series.style == "bars":
        kept = np.sort(np.argsort(-np.abs(series.y), kind="stable")[:MOST_BARS])
        ends = None if series.lower is None else np.abs(np.array([series.lower, series.upper]) - series.y)[:, kept]
        axes.barh(range(len(kept)), series.y[kept], xerr=ends, color=colour)
        axes.set_yticks(range(len(kept)), [_wrapped(str(series.x[index]), BAR_LINE) for index in kept], fontsize=8)
        axes.invert_yaxis()
    elif series.style == "points":
        axes.plot(series.x, series.y, "o", color=colour, markersize=3, alpha=0.6, label=series.label, rasterized=True)
    else:
        axes.plot(series.x, series.y, color=colour, linewidth=1.2, label=series.label)
        if series.lower is not None and series.upper is not None:
            axes.fill_between(series.x, series.lower, series.upper, color=colour, alpha=0.2, linewidth=0)


def _number(value: float, _: object = None) -> str:
    return shown(value, 7)


def _wrapped(label: str, width: int = LABEL_LINE) -> str:
    return textwrap.fill(label, width, max_lines=4, placeholder=" …")


def thumbnail_shape(grid: Grid) -> tuple[int, int]:
    step = max(max(grid.height, grid.width) / SIDE, 1)
    return max(round(grid.height / step), 1), max(round(grid.width / step), 1)


def thumbnail(path: Path | str, band: int, grid: Grid) -> np.ndarray:
    """Read from the overviews, so it is quick on any grid."""
    with rasterio.open(path) as raster:
        values = raster.read(band, out_shape=thumbnail_shape(grid), masked=True, resampling=Resampling.average)
    return np.ma.masked_invalid(values.astype(float)).filled(np.nan)


def colour_scale(values: np.ndarray, centred: bool = False) -> colors.Normalize:
    """For values without NaN; stretched where they are skewed."""
    low, middle, high = np.quantile(values if values.size else [0], [0.002, 0.5, 0.998])
    high = high if high > low else low + 1
    norm = colors.Normalize(*((-max(-low, high), max(-low, high)) if centred else (low, high)))
    if not centred and 0 <= low < high / 8 and middle - low < (high - low) / 8:
        norm = colors.PowerNorm(0.4, 0, high)
    return norm


def draw_maps(
    maps: dict[str, np.ndarray], unit: str, grid: Grid, ramp: str = "viridis", centred: bool = False
) -> list[Picture]:
    """All on one colour scale."""
    values = np.concatenate([cells[~np.isnan(cells)] for cells in maps.values()])
    norm = colour_scale(values, centred)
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
                image, orientation="horizontal", shrink=0.8, pad=0.03, aspect=30, extend="max", label=_wrapped(unit)
            )
            bar.set_ticks(
                [float(f"{tick:.2g}") for tick in norm.inverse(np.linspace(0, 0.95, 5))]
                if isinstance(norm, colors.PowerNorm)
                else ticker.MaxNLocator(5)
            )
            bar.formatter = ticker.FuncFormatter(_number)
            pictures.append(_picture(title, figure, "png"))
    return pictures


def draw_course(
    title: str,
    unit: str,
    places: np.ndarray,
    names: list[str],
    values: np.ndarray,
    spread: tuple[np.ndarray, np.ndarray] | None = None,
) -> Picture:
    """Values along the steps of a series. Steps are marked by their names, which suits any calendar."""
    with _styled():
        figure = Figure((4.6, 3.1), layout="constrained")
        axes = figure.subplots()
        axes.plot(places, values, ".-", linewidth=1.2, markersize=3)
        if spread:
            axes.fill_between(places, *spread, alpha=0.2, linewidth=0)
        marked = np.unique(np.linspace(0, len(names) - 1, 5).round().astype(int))
        axes.set_xticks(places[marked], [names[step][:20] for step in marked], rotation=20, ha="right")
        axes.yaxis.set_major_formatter(ticker.FuncFormatter(_number))
        axes.set_ylabel(_wrapped(unit))
        return _picture(title, figure, "svg")


def draw_small_maps(title: str, maps: dict[str, np.ndarray], unit: str, grid: Grid) -> Picture:
    """Side by side in one picture."""
    norm = colour_scale(np.concatenate([cells[~np.isnan(cells)] for cells in maps.values()]))
    height, width = grid.spacing()
    shape = float(np.clip(grid.height * height / (grid.width * width), 0.3, 2))
    columns = min(len(maps), 3 if shape < 1 else 4)
    rows = -(-len(maps) // columns)
    with _styled():
        figure = Figure((4.8, rows * (4.8 / columns * shape + 0.25) + 0.7), layout="constrained")
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes in panels:
            axes.set_axis_off()
        origin: Any = "lower" if grid.coefficients[4] > 0 else "upper"
        for axes, (name, cells) in zip(panels, maps.items()):
            image = axes.imshow(cells, norm=norm, aspect=height / width, interpolation="nearest", origin=origin)
            axes.set_title(name[:20], fontsize=8)
        bar = figure.colorbar(
            image, ax=panels, orientation="horizontal", shrink=0.8, aspect=30, extend="max", label=_wrapped(unit)
        )
        bar.locator = ticker.MaxNLocator(4)
        bar.formatter = ticker.FuncFormatter(_number)
        return _picture(title, figure, "png")
