"""Which band of a step covariate belongs to which step."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import rasterio
import rasterio.shutil
from rasterio.enums import Interleaving

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.workspace import Workspace
from ..geometry.grid import Grid
from ..inputs.align import Aligned, Reading
from ..inputs.raster import Raster
from ..inputs.times import Date
from ..text import tr
from .zones import Zones

# Products stamp a day, a month or a year at its start, middle or end. For each: the leading parts of a date that name
# it, and the fewest days between two stamps of a series that has such steps.
PERIODS = ((3, 0), (2, 27), (1, 358))
FEW_BANDS = 4  # for time; a cell that is cloudy in all of them is hardly ever seen
CACHE_SHARE = 0.5  # of GDAL's cache; a smaller file is unpacked only once anyway
MOST_INTERLEAVED = 8  # bands; copying a file costs about as much as reading it this often


@dataclass(frozen=True)
class StepLayer:
    name: str
    layer: Aligned
    bands: tuple[int | None, ...]  # for each field; an empty step needs none

    def at(self, field: int) -> Aligned:
        band = self.bands[field] or self.layer.raster.bands[0]
        return replace(self.layer, raster=replace(self.layer.raster, bands=(band,), labels=(self.name,)))

    def few_bands(self) -> list[Aligned]:
        """Spread over the series."""
        fields = [field for field, band in enumerate(self.bands) if band]
        return [self.at(field) for field in fields[:: len(fields) // FEW_BANDS + 1]]


def step_layer(name: str, raster: Raster, zones: Zones, grid: Grid, workspace: Workspace) -> StepLayer:
    time = raster.legend.time
    if zones.time and zones.time.dates and time and time.dates:
        positions = _by_date(zones.time.dates, time.dates)
        if missing := [f for f, at, empty in zip(zones.fields, positions, zones.empty) if at is None and not empty]:
            message = tr(
                "Step covariate '{name}' has no band for {count:,} of the steps ({steps}); its dates run from {first} "
                "to {last}. Give it a band for each step, or leave those steps out.",
                name=raster.name,
                count=len(missing),
                steps=some_of(missing),
                first=min(time.labels),
                last=max(time.labels),
            )
            raise InputError(message)
    elif len(raster.bands) == len(zones.fields):
        positions = list(range(len(zones.fields)))
    else:
        message = tr(
            "Step covariate '{name}' has {bands:,} bands for {steps:,} steps. Give it one for each step, or dates to "
            "both. A layer that holds for all steps belongs in COVARIATES.",
            name=raster.name,
            bands=len(raster.bands),
            steps=len(zones.fields),
        )
        raise InputError(message)
    bands = tuple(None if at is None else raster.bands[at] for at in positions)
    return StepLayer(name, Aligned.of(_band_by_band(raster, workspace), grid, Reading.LEVEL), bands)


def _by_date(steps: Sequence[Date], bands: Sequence[Date]) -> list[int | None]:
    """The band of the same moment; or else of the same day, month or year, if both have at most one in each."""
    matches = []
    for parts, days in ((6, 0), *PERIODS):
        own, offered = ([date[:parts] for date in dates] for dates in (steps, bands))
        are_apart = not days or (len(steps) > 1 and min(_days_apart(steps), _days_apart(bands)) >= days)
        if are_apart and len(set(own)) == len(own) and len(set(offered)) == len(offered):
            position = {period: number for number, period in enumerate(offered)}
            matches.append([position.get(period) for period in own])
    return min(matches, key=lambda found: found.count(None), default=[None] * len(steps))


def _days_apart(dates: Sequence[Date]) -> float:
    """The least, roughly and in any calendar."""
    days = sorted(360 * year + 30 * month + day for year, month, day, *_ in dates)
    return min((later - earlier for earlier, later in itertools.pairwise(days)), default=0)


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
