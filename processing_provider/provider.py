"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .files import icon, icon_path


class Provider(QgsProcessingProvider):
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

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"
