"""The destinations of one run. The engine writes files; QGIS fills memory layers, databases and rarer formats."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeatureSink,
    QgsFields,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from ...core.errors import ResourceError
from ...core.job.options import Kind, Option
from ...core.text import tr
from ..engine.run import stop_if_cancelled
from .vectors import SHARED_FORMATS

_PROVIDER = re.compile(r"[A-Za-z]\w+:")  # memory:, ogr:, postgres:; a drive has one letter


def is_temporary(destination: str) -> bool:
    return destination == QgsProcessing.TEMPORARY_OUTPUT or destination.startswith("memory:")


class Outputs:
    def __init__(self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], folder: Path) -> None:
        self.algorithm, self.parameters, self.folder = algorithm, parameters, folder
        self._sinks: list[str] = []

    def add(self, option: Option, destination: str, context: QgsProcessingContext) -> str:
        """The path for the engine to write. A layer is also put on the context's list of those to load."""
        is_shared = destination.lower().endswith((*SHARED_FORMATS, ".csv")) and not _PROVIDER.match(destination)
        if option.kind == Kind.OUTPUT_VECTOR and not is_shared:
            self._sinks.append(option.name)
            return str(self.folder / f"{option.name}.gpkg")
        if option.kind in (Kind.OUTPUT_RASTER, Kind.OUTPUT_VECTOR):
            return str(self.algorithm.parameterAsOutputLayer(self.parameters, option.name, context))
        return str(self.algorithm.parameterAsFileOutput(self.parameters, option.name, context))

    def deliver(
        self, made: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        """The engine's results, with each temporary file replaced by the destination that it was copied to."""
        return {
            name: self._fill_sink(name, value, context, feedback) if name in self._sinks else value
            for name, value in made.items()
        }

    def _fill_sink(self, name: str, path: str, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> str:
        layer = QgsVectorLayer(path, name, "ogr")
        kept = [index for index in layer.attributeList() if index not in layer.primaryKeyAttributes()]
        fields = QgsFields()
        for index in kept:
            fields.append(layer.fields().at(index))
        new_keys = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        sink, destination = self.algorithm.parameterAsSink(
            self.parameters, name, context, fields, layer.wkbType(), layer.crs(), new_keys
        )
        in_memory = context.temporaryLayerStore().mapLayer(destination) is not None
        for feature in layer.getFeatures():
            if in_memory:  # a file or a table that was begun is finished, so that none is left half written
                stop_if_cancelled(feedback)
            attributes = feature.attributes()
            feature.setFields(fields)
            feature.setAttributes([attributes[index] for index in kept])
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                message = tr("Cannot write {name} ({reason}): choose another file.", name=name, reason=sink.lastError())
                raise ResourceError(message)
        return str(destination)
