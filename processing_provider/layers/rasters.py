"""A raster layer as a file that the engine reads: its own, or a GeoTIFF copy."""

from __future__ import annotations

import math
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from osgeo import gdal
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsRasterBlockFeedback,
    QgsRasterDataProvider,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtXml import QDomDocument

from ...core.errors import InputError
from ...core.job.options import Layer
from ...core.text import tr
from ..crs import assigned_crs
from ..engine.run import stop_if_cancelled
from .vectors import export_error

# The engine's GDAL lacks some drivers and codecs that QGIS's has, such as ECW, HDF4 and JPEG XL. These it has.
SHARED_DRIVERS = (
    *("GTiff", "VRT", "GPKG", "AAIGrid", "HFA", "ENVI", "EHdr", "JP2OpenJPEG", "PNG"),
    *("netCDF", "HDF5", "HDF5Image", "GRIB", "Zarr"),
)
SHARED_CODECS = (
    "NONE",
    "LZW",
    "DEFLATE",
    "PACKBITS",
    "JPEG",
    "YCbCr JPEG",
    "ZSTD",
    "LERC",
    "LERC_DEFLATE",
    "LERC_ZSTD",
)
_SUBDATASET = re.compile(r"(netcdf|hdf5|zarr):", re.IGNORECASE)
MOST_NESTING = 8  # of VRTs; one that names itself must not be followed for ever


def is_shared(layer: QgsRasterLayer) -> bool:
    """Whether the engine can open the layer's own source."""
    return layer.providerType() == "gdal" and _is_readable(layer.source(), MOST_NESTING)


def _is_readable(source: str, depth: int) -> bool:
    if not depth or any(mark in source for mark in ("/vsimem/", "|", "authcfg=")):
        return False
    driver = gdal.IdentifyDriver(source)
    if driver is None or driver.ShortName not in SHARED_DRIVERS:
        return False
    if driver.ShortName not in ("GTiff", "VRT"):
        return True
    if (dataset := _opened(source)) is None:
        return False
    if driver.ShortName == "GTiff":
        return (dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") or "NONE") in SHARED_CODECS
    return all(_is_readable(inner, depth - 1) for inner in _sources_of(dataset, source))


def _opened(source: str) -> gdal.Dataset | None:
    try:
        return gdal.Open(source)
    except RuntimeError:  # where another plugin has turned GDAL's exceptions on
        return None


def _sources_of(vrt: gdal.Dataset, path: str) -> set[str]:
    """From its text, because GDAL's list of its files leaves subdatasets out."""
    sources, document = set(), QDomDocument()
    document.setContent(vrt.GetMetadata("xml:VRT")[0])
    for found in map(document.elementsByTagName, ("SourceFilename", "SourceDataset")):
        for element in (found.at(index).toElement() for index in range(found.count())):
            if element.text():
                parts = element.text().split('"')
                file = 1 if len(parts) == 3 else 0
                if element.attribute("relativeToVRT") == "1":
                    parts[file] = os.path.join(os.path.dirname(path), parts[file])
                sources.add('"'.join(parts))
    return sources


def load_variable(text: str, context: QgsProcessingContext) -> None:
    """Processing opens only plain paths, but finds a variable of a file once the context has a layer of that name."""
    path, _, variable = text.partition("|layername=")
    source = f'NETCDF:"{path}":{variable}' if variable and path.lower().endswith((".nc", ".nc4")) else text
    if _SUBDATASET.match(source) and QgsProcessingUtils.mapLayerFromString(text, context, False) is None:
        layer = QgsRasterLayer(source, text, "gdal")
        if layer.isValid():
            context.temporaryLayerStore().addMapLayer(layer)


def refuse_several_rasters(source: str) -> None:
    """QGIS cannot open a file of several variables as one layer, and does not say why."""
    dataset = _opened(source) if os.path.exists(source) and gdal.IdentifyDriver(source) else None
    if dataset is not None and not dataset.RasterCount and (inner := [name for name, _ in dataset.GetSubDatasets()]):
        message = tr(
            "'{path}' holds several rasters ({names}): add one to the project and choose its layer, or give it as "
            "{first}.",
            path=Path(source).name,
            names=", ".join(name.rpartition(":")[2] for name in inner[:40]),
            first=inner[0],
        )
        raise InputError(message)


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
    return Layer(path, crs=assigned_crs(layer), nodata=nodata, ignore_file_nodata=ignored)


def _lies_as_shown(dataset: gdal.Dataset) -> bool:
    """QGIS warps a raster that is placed by control points."""
    return dataset.GetGeoTransform(can_return_null=True) is not None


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
        dataset = _opened(self.provider.dataSourceUri()) if self.provider.name() == "gdal" else None
        if dataset is not None and _lies_as_shown(dataset):
            self._translate(dataset, feedback)
        else:
            self._write_as_shown(feedback)

    def _translate(self, dataset: gdal.Dataset, feedback: QgsProcessingFeedback) -> None:
        """This keeps the stored numbers, and what the file says of their scale, unit and dates."""
        options = {
            "creationOptions": ["TILED=YES", "INTERLEAVE=BAND"],
            "callback": lambda *_: not feedback.isCanceled(),
        }
        try:
            is_written = gdal.Translate(str(self.path), dataset, format="GTiff", **options) is not None
        except RuntimeError:  # where another plugin has turned GDAL's exceptions on
            is_written = False
        stop_if_cancelled(feedback)
        if not is_written:
            raise export_error(self.name, gdal.GetLastErrorMsg())

    def _write_as_shown(self, feedback: QgsProcessingFeedback) -> None:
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
