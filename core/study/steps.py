"""Which band of a step covariate belongs to which step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio.enums import Interleaving

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.grid import Grid
from ..inputs.align import Aligned, Reading
from ..inputs.legend import Legend
from ..inputs.raster import Raster
from ..inputs.stack import legend_of
from ..inputs.times import TimeAxis
from ..text import tr
from .periods import Weights, overlaps
from .zones import Zones

FEW_BANDS = 4  # for time; a cell that is cloudy in all of them is hardly ever seen
CACHE_SHARE = 0.5  # of GDAL's cache; a smaller file is unpacked only once anyway
MOST_INTERLEAVED = 8  # bands; copying a file costs about as much as reading it this often


@dataclass(frozen=True)
class StepLayer:
    name: str
    layer: Aligned
    bands: tuple[Weights, ...]  # for each field, by their number; an empty step needs none

    def at(self, field: int) -> list[tuple[Aligned, float]]:
        """The bands whose weighted mean is the field's covariate."""
        raster = self.layer.raster
        return [
            (replace(self.layer, raster=replace(raster, bands=(band,), labels=(self.name,))), weight)
            for band, weight in (self.bands[field] or {raster.bands[0]: 1.0}).items()
        ]

    def few_bands(self) -> list[Aligned]:
        """Spread over the series."""
        fields = [field for field, bands in enumerate(self.bands) if bands]
        return [self.at(field)[0][0] for field in fields[:: len(fields) // FEW_BANDS + 1]]


def step_layer(name: str, raster: Raster, zones: Zones, grid: Grid, workspace: Workspace) -> StepLayer:
    legend = legend_of(raster)
    if zones.time and zones.time.dates and legend.time and legend.time.dates:
        matches = _by_date(raster.name, zones, zones.time, legend.time, workspace.feedback)
    else:
        matches = [{at: 1.0} for at in _without_dates(raster.name, zones, legend, workspace.feedback)]
    bands = tuple({raster.bands[at]: weight for at, weight in match.items()} for match in matches)
    return StepLayer(name, Aligned.of(_band_by_band(raster, workspace), grid, Reading.LEVEL), bands)


def _by_date(name: str, zones: Zones, steps: TimeAxis, bands: TimeAxis, feedback: Feedback) -> list[Weights]:
    matches = overlaps(steps, bands)
    if missing := [field for field, match, empty in zip(zones.fields, matches, zones.empty) if not (match or empty)]:
        message = tr(
            "Step covariate '{name}' has no band for {count:,} of the steps ({steps}); its dates run from {first} "
            "to {last}. Give it a band for each step, or leave those steps out.",
            name=name,
            count=len(missing),
            steps=some_of(missing),
            first=min(bands.labels),
            last=max(bands.labels),
        )
        raise InputError(message)
    used = {at for match in matches for at in match}
    if not steps.periods and len(used) < (max(used, default=0) - min(used, default=0)) / 2:
        message = tr(
            "The steps have no bounds, so each takes only the bands of '{name}' at its own date. If a step stands for "
            "a longer period, give the mean of that.",
            name=name,
        )
        feedback.warn(message)
    for field, match in zip(zones.fields, matches):
        if (taken := [bands.labels[at] for at in match]) and taken != [field]:
            message = tr(
                "Each step takes the bands of '{name}' that overlap it in time, or their mean: {step} takes {bands}.",
                name=name,
                step=field,
                bands=taken[0] if len(taken) == 1 else f"{min(taken)} … {max(taken)}",
            )
            feedback.info(message)
            break
    return matches


def _without_dates(name: str, zones: Zones, legend: Legend, feedback: Feedback) -> Sequence[int]:
    """By name, such as 'year 2020', or else by position. A band's number is no name."""
    labels = legend.fields
    if set(zones.fields) <= set(labels) and not labels[0].isdecimal():
        return [labels.index(field) for field in zones.fields]
    if len(labels) != len(zones.fields):
        message = tr(
            "Step covariate '{name}' has {bands:,} bands for {steps:,} steps. Give it one for each step, or dates to "
            "both. A layer that holds for all steps belongs in COVARIATES.",
            name=name,
            bands=len(labels),
            steps=len(zones.fields),
        )
        raise InputError(message)
    if len(labels) > 1 and {labels[0], zones.fields[0]} != {"1"}:
        message = tr(
            "The steps and the bands of '{name}' do not both have dates, so they were matched by position: "
            "{step} takes band {band}. Check that this is right.",
            name=name,
            step=zones.fields[0],
            band=labels[0],
        )
        feedback.warn(message)
    return range(len(labels))


def _band_by_band(raster: Raster, workspace: Workspace) -> Raster:
    """A GeoTIFF usually stores each cell's bands together, so that every step would have to unpack all of them."""
    path = raster.layer.path
    size = raster.grid.cells * len(raster.bands) * raster.itemsize
    if len(raster.bands) <= MOST_INTERLEAVED or size < CACHE_SHARE * workspace.budget.cache_mb * 2**20:
        return raster
    if Path(path).suffix.lower() not in (".tif", ".tiff"):
        return raster
    with rasterio.open(path) as file:
        if file.interleaving != Interleaving.pixel:
            return raster
        copy = workspace.scratch / f"steps-{len(list(workspace.scratch.glob('steps-*.tif')))}.tif"
        options = {"interleave": "band", "tiled": True, "compress": "zstd", "zstd_level": 1, "bigtiff": "if_safer"}
        rasterio.shutil.copy(file, copy, driver="GTiff", **options)
    return replace(raster, layer=replace(raster.layer, path=str(copy)))
