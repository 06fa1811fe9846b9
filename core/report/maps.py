"""Maps as pictures, with the zones' outlines, a legend and a scale bar."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import rasterio
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rasterio.enums import Resampling

from ..geometry import coverage
from ..geometry.coverage import Edges
from ..geometry.grid import Grid
from ..job.legends import NEXT_TO_NOTHING
from ..text import tr
from .figures import length
from .plots import Picture, numbers, picture, styled, wrapped

SIDE = 640  # cells on the longer side of a map
COUNTS, MEANS, ERRORS, DIFFERENCES = "YlOrRd", "viridis", "BuPu", "RdBu_r"  # the colours, as in QGIS


@dataclass(frozen=True)
class Painting:
    """Polygons as the cells of a picture, which takes the same room however many corners they have."""

    owner: np.ndarray  # of each cell; -1 for none
    area: np.ndarray  # of each polygon, in cells of the grid

    @classmethod
    def of(cls, outlines: Iterable[Edges], count: int, grid: Grid) -> Painting:
        height, width = (max(round(SIDE * n / max(grid.height, grid.width)), 1) for n in (grid.height, grid.width))
        scale = np.array([[width / grid.width], [height / grid.height]] * 2)
        owner, area = np.full(height * width, -1), np.zeros(count)
        for edges in outlines:
            (x0, y0, x1, y1), (polygons, which) = edges.ends, np.unique(edges.polygon, return_inverse=True)
            area[polygons] += np.bincount(which, (x0 + x1) / 2 * (y0 - y1))  # by the trapezoid rule
            runs = coverage.centres(Edges(which, edges.ends * scale), 0, 0, height, width)
            owner[runs.cells()] = runs.each(polygons[runs.polygon])
        return cls(owner.reshape(height, width), area)

    def filled(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[self.owner]

    def without(self, polygons: np.ndarray) -> Painting:
        return Painting(np.where(np.append(polygons, True)[self.owner], -1, self.owner), self.area)

    @cached_property
    def borders(self) -> np.ndarray:
        """As an image to lay over a map. The more of it they would hide, the fainter they are."""
        owner = np.pad(self.owner, 1, constant_values=-1)
        inner = owner[1:-1, 1:-1]
        is_border = (inner > owner[:-2, 1:-1]) | (inner > owner[2:, 1:-1])
        is_border |= (inner > owner[1:-1, :-2]) | (inner > owner[1:-1, 2:])
        hidden = is_border.sum() / max((inner >= 0).sum(), 1)
        image = np.zeros((*inner.shape, 4), np.uint8)
        image[is_border] = 30, 30, 30, round(200 * max(1 - 3 * hidden, 0) ** 2)
        return image


def thumbnail(path: Path | str, band: int, grid: Grid) -> np.ndarray:
    """Read from the overviews, so it is quick on any grid."""
    step = max(max(grid.height, grid.width) / SIDE, 1)
    shape = max(round(grid.height / step), 1), max(round(grid.width / step), 1)
    with rasterio.open(path) as raster:
        values = raster.read(band, out_shape=shape, masked=True, resampling=Resampling.average)
    return np.ma.masked_invalid(values.astype(float)).filled(np.nan)


def colour_scale(values: np.ndarray, centred: bool = False) -> colors.Normalize:
    """For values without NaN; stretched where they are skewed."""
    low, middle, high = np.quantile(values if values.size else [0], [0.002, 0.5, 0.998])
    high = high if high > low else max(values.max(initial=low), low + (abs(low) or 1))
    norm = colors.Normalize(*((-max(-low, high), max(-low, high)) if centred else (low, high)))
    if not centred and 0 <= low < high / 8 and middle - low < (high - low) / 8:
        norm = colors.PowerNorm(0.4, 0, high)
    return norm


@dataclass(frozen=True)
class Canvas:
    grid: Grid
    zones: Painting | None = None

    def draw(self, maps: dict[str, np.ndarray], unit: str, ramp: str = MEANS) -> list[Picture]:
        """A picture of each, all on one colour scale."""
        paint, pictures = _Paint.of(maps, ramp), []
        for title, cells in maps.items():
            with styled():
                layout: Any = "compressed" if self._shape < 2.5 else "constrained"  # or the legend is as thin as it
                figure = Figure((4.9, 4.9 * min(self._shape, 0.95) + 0.9), layout=layout)
                axes = figure.subplots()
                is_clear = (np.abs(cells) <= paint.nothing).any()
                label = tr("{unit}; white is next to nothing", unit=unit) if is_clear else unit
                _legend(figure, self._show(axes, cells, paint), [axes], label)
                self._scale_bar(axes)
                pictures.append(picture(title, figure, "png"))
        return pictures

    def draw_small(self, title: str, maps: dict[str, np.ndarray], unit: str, ramp: str) -> Picture:
        """Side by side in one picture."""
        paint, shape = _Paint.of(maps, ramp), float(np.clip(self._shape, 0.3, 2))
        columns = min(len(maps), 4 if shape < 1 else 6)
        rows = -(-len(maps) // columns)
        with styled():
            figure = Figure((9.6, rows * (9.6 / max(columns, 3) * shape + 0.25) + 0.7), layout="constrained")
            panels = figure.subplots(rows, columns, squeeze=False).ravel()
            for axes in panels:
                axes.set_axis_off()
            for axes, (name, cells) in zip(panels, maps.items()):
                image = Canvas(self.grid)._show(axes, cells, paint)
                axes.set_title(name[:20], fontsize=9)
            _legend(figure, image, list(panels), unit, 0.4)
            return picture(title, figure, "png", is_wide=True)

    @property
    def _shape(self) -> float:
        height, width = self.grid.spacing()
        return self.grid.height * height / (self.grid.width * width)

    def _show(self, axes: Axes, cells: np.ndarray, paint: _Paint) -> Any:
        """The axes run from 0 to 1 across the map."""
        is_south_up = self.grid.coefficients[4] > 0
        place: Any = {"extent": (0, 1, 0, self._shape), "origin": "lower" if is_south_up else "upper"}
        if self.zones and paint.nothing >= 0 and cells.shape == self.zones.owner.shape:  # unknown is not nothing
            axes.imshow(
                np.where(np.isnan(cells) & (self.zones.owner >= 0), 0.2, np.nan), "Greys", vmin=0, vmax=1, **place
            )
        cells = np.where(np.abs(cells) <= paint.nothing, np.nan, cells)
        image = axes.imshow(cells, paint.ramp, paint.norm, interpolation="nearest", **place)
        if self.zones:
            axes.imshow(self.zones.borders, interpolation="antialiased", **place)
        axes.set_axis_off()
        return image

    def _scale_bar(self, axes: Axes) -> None:
        """True at the middle of the map."""
        across = self.grid.width * self.grid.spacing()[1]
        power = 10 ** math.floor(math.log10(across / 3))
        metres = max(step * power for step in (1, 2, 5) if step * power <= across / 3)
        below = -0.03 * max(self._shape, 1)
        axes.plot([0, metres / across], [below] * 2, "k", linewidth=2.5, solid_capstyle="butt", clip_on=False)
        axes.annotate(
            length(metres),
            (metres / across, below),
            (4, 0),
            textcoords="offset points",
            va="center",
            annotation_clip=False,
        )
        axes.set(xlim=(0, 1), ylim=(1.8 * below, self._shape))


@dataclass(frozen=True)
class _Paint:
    ramp: colors.Colormap
    norm: colors.Normalize
    nothing: float  # up to which a cell stays clear

    @classmethod
    def of(cls, maps: dict[str, np.ndarray], ramp: str) -> _Paint:
        known = [cells[~np.isnan(cells)] for cells in maps.values()]
        # Each has the same say in the scale, however many cells it was drawn with.
        values = np.concatenate(
            [np.quantile(cells, np.linspace(0, 1, 2001)) if cells.size else cells for cells in known]
        )
        ramp = DIFFERENCES if ramp == COUNTS and values.size and np.quantile(values, 0.002) < 0 else ramp
        nothing = NEXT_TO_NOTHING * np.abs(values).mean() if ramp == COUNTS and values.size else -1.0
        return cls(matplotlib.colormaps[ramp], colour_scale(values, ramp == DIFFERENCES), nothing)


def _legend(figure: Figure, image: Any, axes: list[Axes], unit: str, shrink: float = 1.0) -> None:
    is_stretched = isinstance(norm := image.norm, colors.PowerNorm)
    extend = "max" if norm.vmin == 0 else "both"
    shape: Any = {"shrink": shrink, "aspect": 30, "pad": 0.02}
    bar = figure.colorbar(image, ax=axes, orientation="horizontal", extend=extend, label=wrapped(unit, 56), **shape)
    rounded = [float(f"{tick:.2g}") for tick in norm.inverse(np.linspace(0, 0.95, 5))]
    bar.set_ticks(rounded if is_stretched else ticker.MaxNLocator(4))
    bar.formatter = numbers()
