"""A series that comes as several files: given one by one, or stacked in a virtual raster."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.crs import same_crs
from ..job.options import Layer
from ..text import tr
from .datenames import dates_in_file_names
from .legend import Legend
from .raster import Raster
from .times import TimeAxis

_START_TAGS = ("time_coverage_start", "RANGEBEGINNINGDATE")  # of the ACDD conventions, and of HDF-EOS


@dataclass(frozen=True)
class Stack:
    """Rasters with the same cells, whose bands are taken one after the other."""

    rasters: tuple[Raster, ...]
    legend: Legend
    dates_are_doubtful: bool = False  # they come from names that can be read in several ways

    @classmethod
    def open(cls, layers: Sequence[Layer]) -> Stack:
        """In the order of their dates, or as given if they have none."""
        rasters = [Raster.open(layer, may_curve=True) for layer in layers]
        if len(rasters) == 1:
            return cls((rasters[0],), legend_of(rasters[0]))
        legends = [legend_of(raster) for raster in rasters]
        for raster, legend in zip(rasters[1:], legends[1:]):
            _check_alike(rasters[0], legends[0], raster, legend)
        whole, are_doubtful = _joined(rasters, legends)
        if not whole.time:
            return cls(tuple(rasters), whole)
        firsts = np.cumsum([0, *(len(raster.bands) for raster in rasters)])
        order = np.argsort(np.take(whole.time.values, firsts[:-1]), kind="stable").tolist()
        steps = [step for number in order for step in range(firsts[number], firsts[number + 1])]
        return cls(tuple(rasters[number] for number in order), whole.take(steps), are_doubtful)

    @property
    def name(self) -> str:
        first, last = self.rasters[0].name, self.rasters[-1].name
        return first if first == last else f"{first} … {last}"


def legend_of(raster: Raster) -> Legend:
    """The bands of a virtual raster have the dates of the files that they come from."""
    legend, sources = raster.legend, raster.sources
    if legend.time or len(sources) < 2:
        return legend
    try:
        paths = dict.fromkeys(path for path, _ in sources)
        files = {path: Raster.open(Layer(path, Path(path).stem, crs=raster.grid.crs)) for path in paths}
        known = {path: file.legend for path, file in files.items()}
        legends = [known[path].take([files[path].bands.index(band)]) for path, band in sources]
    except (InputError, ValueError):  # sources that only the virtual raster places on the map
        return legend
    whole, are_doubtful = _joined([files[path] for path, _ in sources], legends)
    return replace(legend, fields=whole.fields, time=whole.time) if whole.time and not are_doubtful else legend


def _joined(rasters: Sequence[Raster], legends: Sequence[Legend]) -> tuple[Legend, bool]:
    """Also whether its dates are doubtful."""
    axes = [legend.time for legend in legends if legend.time and legend.time.dates]
    time, are_doubtful = None, False
    if len(axes) == len(legends):
        periods = [period for axis in axes for period in axis.periods] * all(axis.periods for axis in axes)
        time = TimeAxis.of_dates([date for axis in axes for date in axis.dates], axes[0].calendar, periods)
    are_single = all(len(legend.fields) == 1 for legend in legends)
    if not time and are_single:
        dates, are_doubtful = next((own for own in map(dates_in_file_names, _names(rasters)) if own[0]), ([], False))
        time = TimeAxis.of_dates(dates)
    names = [r.name if are_single else f"{r.name} {field}" for r, own in zip(rasters, legends) for field in own.fields]
    return replace(legends[0], fields=time.labels if time else tuple(names), time=time), are_doubtful


def _names(rasters: Sequence[Raster]) -> list[list[str]]:
    """Texts that may hold each raster's date, from the most trusted to the least."""
    tags = [raster.tags for raster in rasters]
    paths = [re.split(r"[/\\]", raster.layer.path) for raster in rasters]
    return [
        *([own.get(tag, "") for own in tags] for tag in _START_TAGS),
        [path[-1] for path in paths],
        [raster.name for raster in rasters],
        ["-".join(path[-4:-1]) for path in paths],  # 2020/01/31/rain.tif
    ]


def _check_alike(first: Raster, first_legend: Legend, raster: Raster, legend: Legend) -> None:
    one, other = first.grid, raster.grid
    corners = np.array([0, one.width, 0]), np.array([0, 0, one.height])
    is_same = one.window == other.window and same_crs(one.crs, other.crs)
    is_same = is_same and np.allclose(other.to_cells(*one.to_world(*corners)), corners, rtol=0, atol=0.01)
    if is_same and first.mesh and raster.mesh:
        is_same = np.array_equal(first.mesh.x, raster.mesh.x, equal_nan=True)
    if not is_same:
        message = tr(
            "'{name}' has other cells than '{first}', but the files of a series need the same: warp them to one grid. "
            "Tiles of one date must be merged first.",
            name=raster.name,
            first=first.name,
        )
        raise InputError(message)
    if legend.units and first_legend.units and legend.units.lower() != first_legend.units.lower():
        message = tr(
            "'{name}' is in {units} and '{first}' in {wanted}: give the files of one quantity, in one unit.",
            name=raster.name,
            units=legend.units,
            first=first.name,
            wanted=first_legend.units,
        )
        raise InputError(message)
