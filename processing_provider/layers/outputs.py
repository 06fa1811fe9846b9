"""The destinations of one run. The engine writes files; QGIS fills memory layers, databases and rarer formats."""

from __future__ import annotations

import re
import tempfile
import uuid
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureSink,
    QgsFields,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from ...core.disk import check_replaceable, explain, keep, listing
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
        self._sinks: dict[str, str] = {}  # the destination of each output that QGIS fills

    def add(self, option: Option, destination: str, context: QgsProcessingContext) -> str:
        """The path for the engine to write. A layer is also put on the context's list of those to load."""
        is_shared = destination.lower().endswith((*SHARED_FORMATS, ".csv")) and not _PROVIDER.match(destination)
        if option.kind == Kind.OUTPUT_VECTOR and not is_shared:
            self._sinks[option.name] = destination
            if file := _file_of(destination):
                _check_writable(option.name, file)
            return str(self.folder / f"{option.name}.gpkg")
        if option.kind in (Kind.OUTPUT_RASTER, Kind.OUTPUT_VECTOR):
            return str(self.algorithm.parameterAsOutputLayer(self.parameters, option.name, context))
        return str(self.algorithm.parameterAsFileOutput(self.parameters, option.name, context))

    def deliver(
        self, made: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        """The engine's results, with each temporary file replaced by the destination that it was copied to."""
        results = dict(made)
        waiting = {name: path for name, path in made.items() if name in self._sinks}
        for name, path in list(waiting.items()):
            try:
                results[name] = self._fill_sink(name, path, context, feedback)
            except QgsProcessingException as error:
                raise self._keep(waiting, name, str(error)) from None
            del waiting[name]
        return results

    def _keep(self, waiting: dict[str, str], name: str, reason: str) -> ResourceError:
        file = _file_of(self._sinks[name])
        left = {output: [Path(path)] for output, path in waiting.items()}
        message = tr(
            "Cannot write {name} ({reason}): if it is open, remove its layer from QGIS. What could not be written is "
            "kept as {files}; any other output is in its place.",
            name=name,
            reason=reason,
            files=listing(keep(left, beside=file.parent if file else Path(tempfile.gettempdir()))),
        )
        return ResourceError(message)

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
                raise QgsProcessingException(sink.lastError())
        if in_memory:
            # When an idle thread ends, QGIS empties each cached CRS that the thread made, and this layer shares one.
            QgsCoordinateReferenceSystem.invalidateCache()
        return str(destination)


def _file_of(destination: str) -> Path | None:
    return None if is_temporary(destination) or _PROVIDER.match(destination) else Path(destination).absolute()


def _check_writable(name: str, file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        trial = file.with_name(f".finescale-{uuid.uuid4().hex[:8]}")
        trial.touch()
        trial.unlink()
        check_replaceable(file)
    except OSError as error:
        error.filename = str(file)
        raise ResourceError(tr("Cannot write {name}. {cause}", name=name, cause=explain(error))) from None
