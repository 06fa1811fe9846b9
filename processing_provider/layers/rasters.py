"""A raster layer as a file that the engine reads: its own, or a GeoTIFF copy."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsProcessingFeedback,
    QgsRasterBlockFeedback,
    QgsRasterDataProvider,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
)
from qgis.PyQt.QtCore import Qt

from ...core.errors import InputError
from ...core.job.options import Layer
from ...core.text import tr
from ..crs import assigned_crs
from ..engine.run import stop_if_cancelled
from .vectors import export_error

# The engine's GDAL lacks some drivers that QGIS's has, such as ECW and HDF4. These it has.
SHARED_DRIVERS = ("GTiff", "VRT", "netCDF", "GPKG", "AAIGrid", "HFA", "ENVI", "EHdr", "GRIB", "JP2OpenJPEG", "PNG")


def is_shared(layer: QgsRasterLayer) -> bool:
    """Whether the engine can open the layer's own source."""
    source = layer.source()
    if layer.providerType() != "gdal" or any(mark in source for mark in ("/vsimem/", "|", "authcfg=")):
        return False
    driver = gdal.IdentifyDriver(source)
    return driver is not None and driver.ShortName in SHARED_DRIVERS


def raster_file(layer: QgsRasterLayer, path: str) -> Layer:
    """The file at `path`, with the CRS and the nodata values that the user gave the layer."""
    provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
    most = sys.float_info.max  # an open end of a range is NaN
    nodata = tuple(
        (band, -most if math.isnan(span.min()) else span.min(), most if math.isnan(span.max()) else span.max())
        for band in bands
        for span in provider.userNoDataValues(band)
    )
    ignored = any(provider.sourceHasNoDataValue(band) and not provider.useSourceNoDataValue(band) for band in bands)
    return Layer(path, crs=assigned_crs(layer), nodata=nodata, ignore_file_nodata=ignored and path == layer.source())


@dataclass(frozen=True)
class RasterExport:
    name: str
    provider: QgsRasterDataProvider  # a clone, which another thread may read
    path: Path

    @classmethod
    def of(cls, layer: QgsRasterLayer, path: Path) -> RasterExport:
        if not layer.dataProvider().xSize():
            message = tr(
                "Layer '{name}' is a picture without cells of its own, such as a web map: choose a raster of values.",
                name=layer.name(),
            )
            raise InputError(message)
        return cls(layer.name(), layer.dataProvider().clone(), path)

    def write(self, feedback: QgsProcessingFeedback) -> None:
        provider, pipe = self.provider, QgsRasterPipe()
        pipe.set(provider.clone())
        writer = QgsRasterFileWriter(str(self.path))
        progress = QgsRasterBlockFeedback()
        feedback.canceled.connect(progress.cancel, Qt.ConnectionType.DirectConnection)
        grid = (provider.xSize(), provider.ySize(), provider.extent(), provider.crs())
        outcome = writer.writeRaster(pipe, *grid, QgsCoordinateTransformContext(), progress)
        stop_if_cancelled(feedback)
        if outcome != QgsRasterFileWriter.WriterError.NoError:
            raise export_error(self.name, " ".join(progress.errors()) or str(outcome))
