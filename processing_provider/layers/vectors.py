"""A vector layer as a file that the engine reads: its own, or a copy of what the user sees in QGIS."""

from __future__ import annotations

import ctypes
import locale
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeatureRequest,
    QgsFieldConstraints,
    QgsFields,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProviderRegistry,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...core.errors import InputError
from ...core.job.joined import TEXT_ENDINGS
from ...core.job.options import Layer
from ...core.text import tr
from ..crs import assigned_crs
from ..engine.run import stop_if_cancelled
from .joins import JoinCheck

SHARED_FORMATS = (".gpkg", ".shp", ".geojson", ".topojson", ".fgb")  # QGIS and the engine read these alike
_UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks  # the engine repairs geometries


def vector_file(layer: QgsVectorLayer, value: Any) -> Layer | None:
    """The layer's own file, if that holds just what the parameter's `value` stands for."""
    if layer.providerType() != "ogr" or layer.isModified() or layer.subsetString() or is_narrowed(value):
        return None
    parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
    path, sublayer = parts.pop("path"), parts.pop("layerName", None) or None
    extension = os.path.splitext(path)[1].lower()
    is_bare_table = path.lower().endswith(TEXT_ENDINGS) and not layer.crs().isValid()  # the engine finds its places
    if any(parts.values()) or not (extension in SHARED_FORMATS or is_bare_table) or not os.path.isfile(path):
        return None
    fields = layer.fields()
    if any(fields.fieldOrigin(index) != QgsFields.FieldOrigin.OriginProvider for index in range(len(fields))):
        return None
    encoding = assigned_encoding(layer) if extension == ".shp" else None
    return Layer(path, layer=sublayer, crs=assigned_crs(layer), encoding=encoding)


def is_narrowed(value: Any) -> bool:
    if not isinstance(value, QgsProcessingFeatureSourceDefinition):
        return False
    return bool(value.selectedFeaturesOnly or value.featureLimit >= 0 or getattr(value, "filterExpression", ""))


def assigned_encoding(layer: QgsVectorLayer) -> str | None:
    """Only a choice of the user's: where QGIS merely assumes a code page, the engine looks at the text."""
    options = QgsVectorLayer.LayerOptions(loadDefaultStyle=False)
    options.skipCrsValidation = True
    untouched = QgsVectorLayer(layer.source(), "", "ogr", options)
    encoding = layer.dataProvider().encoding()
    if encoding == untouched.dataProvider().encoding():
        return None
    return system_encoding() if encoding == "System" else str(encoding)


def system_encoding() -> str:
    """Python's preferred encoding will not do: OSGeo4W makes that UTF-8, whatever the system's code page."""
    if sys.platform == "win32":
        page = ctypes.windll.kernel32.GetACP()
        return "UTF-8" if page == 65001 else f"CP{page}"
    return locale.nl_langinfo(locale.CODESET) or "UTF-8"


@dataclass(frozen=True)
class VectorExport:
    name: str
    source: QgsProcessingFeatureSource
    path: Path
    joins: list[JoinCheck]

    def write(self, feedback: QgsProcessingFeedback) -> None:
        writer, count = self._create(), 0
        try:
            self._check(writer)
            for feature in self.source.getFeatures(QgsFeatureRequest(), _UNCHECKED):
                stop_if_cancelled(feedback)
                for join in self.joins:
                    join.see(feature)
                if not writer.addFeature(feature):
                    self._check(writer)
                count += 1
        finally:
            del writer  # closes the file, and does not tell if the disk is full by then
        if count and QgsVectorLayer(str(self.path), "", "ogr").featureCount() != count:
            raise export_error(self.name, tr("the copy is incomplete"))
        for join in self.joins:
            join.report(self.name, feedback)

    def _create(self) -> QgsVectorFileWriter:
        fields, crs = _distinct_in_any_case(self.source.fields()), self.source.sourceCrs()
        has_shapes = self.source.wkbType() != QgsWkbTypes.Type.NoGeometry
        if has_shapes and not crs.isValid():  # a GeoPackage would call that an undefined geographic CRS
            raise InputError(tr("Layer '{name}' has no CRS: set one in its properties.", name=self.name))
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        # Columns of its own, so that the layer's `geom`, or a `fid` that is no key, stay ordinary fields.
        options.layerOptions = [
            f"FID={self._key() or 'finescale_fid'}",
            "GEOMETRY_NAME=finescale_geometry",
            "SPATIAL_INDEX=NO",
        ]
        kind = QgsWkbTypes.Type.Unknown if has_shapes else QgsWkbTypes.Type.NoGeometry
        return QgsVectorFileWriter.create(str(self.path), fields, kind, crs, QgsCoordinateTransformContext(), options)

    def _key(self) -> str | None:
        """The field that holds the features' ids, as a GeoPackage's `fid` does until features are added."""
        fields = self.source.fields()
        for index, field in enumerate(fields):
            if (
                field.isNumeric()
                and field.constraints().constraints() & QgsFieldConstraints.Constraint.ConstraintUnique
            ):
                request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setSubsetOfAttributes([index])
                features = self.source.getFeatures(request, _UNCHECKED)
                if all(isinstance(row[index], int) and row[index] == row.id() >= 0 for row in features):
                    return str(field.name())
        return None

    def _check(self, writer: QgsVectorFileWriter) -> None:
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise export_error(self.name, writer.errorMessage())


def _distinct_in_any_case(fields: QgsFields) -> QgsFields:
    """A GeoPackage takes 'name' and 'NAME' for the same column."""
    distinct = QgsFields()
    for field in fields:
        while field.name().lower() in map(str.lower, distinct.names()):
            field.setName(field.name() + "_")
        distinct.append(field)
    return distinct


def export_error(name: str, reason: str) -> InputError:
    message = tr(
        "Cannot copy layer '{name}' for the engine ({reason}): check the layer and the scratch folder's free space.",
        name=name,
        reason=" ".join(reason.split()),
    )
    return InputError(message)
