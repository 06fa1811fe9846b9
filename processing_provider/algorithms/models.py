"""The example models as entries of the toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingModelAlgorithm

from ...core.text import tr
from ..files import ROOT
from ..help import help_address

MODELS = {
    "census_to_hexagons": tr("Census counts to hexagons"),
    "sharpen_and_validate": tr("Sharpen a coarse raster and validate it"),
}


class ExampleModel(QgsProcessingModelAlgorithm):
    def __init__(self, stem: str) -> None:
        super().__init__()
        self.stem = stem
        self.fromFile(str(ROOT / "models" / f"{stem}.model3"))

    def createInstance(self) -> ExampleModel:
        return ExampleModel(self.stem)

    def name(self) -> str:
        return self.stem.replace("_", "")

    def displayName(self) -> str:
        return MODELS[self.stem]

    def group(self) -> str:
        return tr("Example models")

    def groupId(self) -> str:
        return "models"

    def helpUrl(self) -> str:
        return help_address("tasks#models", self.provider())
