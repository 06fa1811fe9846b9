"""The parameters of the open layers, and of the algorithm that writes them to files."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from ..errors import InputError
from ..text import tr
from .options import Job, Kind, Layer, option


class OpenLayer(IntEnum):
    BUILTUP = 0
    LANDCOVER = 1
    TERRAIN = 2


# fmt: off
def open_data_option(required: bool = False) -> Any:
    return option(
        Kind.CHOICES, tr("Open data to download"),
        tr("Free layers that cover the world, fetched for the zones and kept for later runs. Built-up and land cover "
           "tell where people are; terrain suits climate and soil."), (), required=required,
        choices={OpenLayer.BUILTUP: tr("Built-up surface and volume (GHSL)"),
                 OpenLayer.LANDCOVER: tr("Land cover (ESA WorldCover)"),
                 OpenLayer.TERRAIN: tr("Elevation and slope (Copernicus)")})


def year_option() -> Any:
    return option(
        Kind.INTEGER, tr("Year of the built-up layers"),
        tr("They come every five years, and the nearest is taken. Default: 2020, or a fitted model's own."),
        minimum=1975, maximum=2030, advanced=True)


@dataclass(frozen=True)
class OpenData(Job):
    algorithm = "opendata"
    title = tr("Download open data")

    input: Layer | None = option(Kind.POLYGONS, tr("Zones"), tr("The polygons to cover. Give these or an extent."))
    extent: str | None = option(
        Kind.EXTENT, tr("Extent (instead of zones)"),
        tr("As west,east,south,north [EPSG:4326]. Without a CRS, in degrees. Across 180°, go on past it."))
    open_data: tuple[OpenLayer, ...] = open_data_option(required=True)
    open_data_year: int | None = year_option()
    cell_size: float = option(
        Kind.NUMBER, tr("Cell size of the map to be made (m)"),
        tr("The layers keep their own cells. This chooses among the publishers' resolutions."), 100.0, minimum=1,
        advanced=True)
    output_builtup: str | None = option(
        Kind.OUTPUT_RASTER, tr("Built-up"), tr("Two bands: square and cubic metres of buildings in a hectare."))
    output_landcover: str | None = option(
        Kind.OUTPUT_RASTER, tr("Land cover"), tr("WorldCover's class codes, for the class rasters."))
    output_terrain: str | None = option(
        Kind.OUTPUT_RASTER, tr("Terrain"), tr("Two bands: the elevation in metres, and the slope in degrees."))
    # fmt: on

    def check(self) -> None:
        if bool(self.input) == bool(self.extent):
            raise InputError(tr("Give the area once: either polygons in INPUT, or EXTENT."))
        for output in (f"OUTPUT_{layer.name}" for layer in self.open_data):
            if not (path := getattr(self, output.lower())) or path.lower().endswith(".nc"):
                raise InputError(tr("{name} needs a file that ends in .tif, since OPEN_DATA asks for it.", name=output))
