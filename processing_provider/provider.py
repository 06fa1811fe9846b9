"""The Processing provider."""

from __future__ import annotations

from typing import Any

import qgis.core
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .algorithms.models import MODELS, ExampleModel
from .files import icon, icon_path

# GDAL's driver for each ending that the engine writes.
RASTER_FORMATS = {"tif": "GTiff", "tiff": "GTiff", "nc": "netCDF"}


class Provider(QgsProcessingProvider):
    reported = pyqtSignal(str, str)  # the path and the name of the report that a dialog's run has made
    in_desktop = False

    def id(self) -> str:
        return "finescale"

    def name(self) -> str:
        return "Finescale"

    def icon(self) -> QIcon:
        return icon("finescale")

    def svgIconPath(self) -> str:
        return icon_path("finescale")

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
        if self.in_desktop:  # by then this provider is registered, without which a model cannot find its steps
            for stem in MODELS:
                self.addAlgorithm(ExampleModel(stem))

    # QGIS 3 asks the next two, and QGIS 4 the two after them.

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return list(RASTER_FORMATS)

    def defaultRasterFileExtension(self) -> str:
        return "tif"

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[Any]:
        # The first releases of QGIS 4 take plain pairs; later sources have a class for them.
        pair = getattr(qgis.core, "QgsProcessingFormatExtensionPair", lambda *values: values)
        return [pair(driver, ending) for ending, driver in RASTER_FORMATS.items()]

    def defaultRasterFileFormat(self) -> str:
        return "GTiff"
