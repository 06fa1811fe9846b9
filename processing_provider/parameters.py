"""The Processing parameter for each option that a job declares."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMatrix,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from ..core.job.joined import TABLE_ENDINGS
from ..core.job.options import Kind, Option
from ..core.text import tr

_POLYGON, _POINT = QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeVectorPoint
_RASTER, _VECTOR = QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorAnyGeometry


def _whole(value: Any) -> Any:
    """The layers that scripts' selections and filters are of. QGIS's own checks of a map layer refuse those."""
    if isinstance(value, list):
        return [_whole(item) for item in value]
    return value.source.staticValue() if isinstance(value, QgsProcessingFeatureSourceDefinition) else value


class _AnyLayer(QgsProcessingParameterMapLayer):
    def checkValueIsAcceptable(self, value: Any, context: QgsProcessingContext | None = None) -> bool:
        return bool(super().checkValueIsAcceptable(_whole(value), context))


class _AnyLayers(QgsProcessingParameterMultipleLayers):
    def checkValueIsAcceptable(self, value: Any, context: QgsProcessingContext | None = None) -> bool:
        return bool(super().checkValueIsAcceptable(_whole(value), context))


class _Table(QgsProcessingParameterVectorLayer):
    """The engine also reads files that QGIS cannot open."""

    def checkValueIsAcceptable(self, value: Any, context: QgsProcessingContext | None = None) -> bool:
        is_file = isinstance(value, str) and os.path.isfile(value.partition("|layername=")[0])
        return is_file or bool(super().checkValueIsAcceptable(_whole(value), context))

    def createFileFilter(self) -> str:
        endings = " ".join(f"*{ending}" for ending in TABLE_ENDINGS)
        return f"{tr('Tables')} ({endings});;{super().createFileFilter()}"


_PLAIN: dict[Kind, tuple[type, dict[str, Any]]] = {
    Kind.POLYGONS: (QgsProcessingParameterFeatureSource, {"types": [_POLYGON]}),
    Kind.POINTS: (QgsProcessingParameterFeatureSource, {"types": [_POINT]}),
    Kind.FEATURES: (QgsProcessingParameterFeatureSource, {"types": [_POLYGON, _POINT]}),
    Kind.RASTER: (QgsProcessingParameterRasterLayer, {}),
    Kind.RASTERS: (QgsProcessingParameterMultipleLayers, {"layerType": _RASTER}),
    Kind.RASTER_OR_POLYGONS: (QgsProcessingParameterMapLayer, {"types": [_RASTER, _POLYGON]}),
    Kind.VECTOR: (QgsProcessingParameterFeatureSource, {"types": [_VECTOR]}),
    Kind.LAYER: (_AnyLayer, {"types": [_RASTER, _VECTOR]}),
    Kind.LAYERS: (_AnyLayers, {"layerType": QgsProcessing.SourceType.TypeMapLayer}),
    Kind.SHEET: (_Table, {"types": [QgsProcessing.SourceType.TypeVector]}),
    Kind.EXTENT: (QgsProcessingParameterExtent, {}),
    Kind.TEXT: (QgsProcessingParameterString, {}),
    Kind.CRS: (QgsProcessingParameterCrs, {}),
    Kind.FOLDER: (QgsProcessingParameterFile, {"behavior": QgsProcessingParameterFile.Behavior.Folder}),
    Kind.OUTPUT_RASTER: (QgsProcessingParameterRasterDestination, {}),
    Kind.OUTPUT_FOLDER: (QgsProcessingParameterFolderDestination, {}),
}


def make_parameter(option: Option) -> QgsProcessingParameterDefinition:
    kind, arguments = _PLAIN.get(option.kind) or _detailed(option)
    # A stored model is invalid if it lacks a parameter that is not optional, so this is what lets us add some later.
    optional = not option.required and (option.advanced or option.default in (None, ()))
    parameter = kind(option.name, option.label, optional=optional, **arguments)
    parameter.setHelp(option.help)
    if option.advanced:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    if option.kind == Kind.NUMBER and option.default is None:  # in the user's own units, which may be degrees
        parameter.setMetadata({"widget_wrapper": {"decimals": 10}})
    if option.parent in ("INPUT", "TABLE", "WEIGHTS", "GIVEN_ZONES") and option.name != "ZONE_KEY":
        layers = [option.parent, "TABLE"] if option.parent == "INPUT" else [option.parent]
        # By its name, so that only a dialog imports the widget.
        parameter.setMetadata({"widget_wrapper": {"class": f"{__package__}.fields.FieldOfLayers", "layers": layers}})
    return parameter


def _detailed(option: Option) -> tuple[type, dict[str, Any]]:
    kind = option.kind
    if kind in (Kind.FIELD, Kind.FIELDS):  # of any type, because the engine reads numbers that are stored as text
        several = kind == Kind.FIELDS
        return QgsProcessingParameterField, {"parentLayerParameterName": option.parent, "allowMultiple": several}
    if kind in (Kind.CHOICE, Kind.CHOICES):
        several = kind == Kind.CHOICES
        default = ([int(choice) for choice in option.default] or None) if several else int(option.default)
        labels = list(option.choices.values())
        return QgsProcessingParameterEnum, {"options": labels, "allowMultiple": several, "defaultValue": default}
    if kind in (Kind.INTEGER, Kind.NUMBER):
        types = QgsProcessingParameterNumber.Type
        number = types.Integer if kind == Kind.INTEGER else types.Double
        given = {"type": number, "defaultValue": option.default, "minValue": option.minimum, "maxValue": option.maximum}
        return QgsProcessingParameterNumber, {name: value for name, value in given.items() if value is not None}
    if kind == Kind.BOOLEAN:
        return QgsProcessingParameterBoolean, {"defaultValue": option.default}
    if kind == Kind.OUTPUT_VECTOR:
        return QgsProcessingParameterFeatureSink, {
            "type": QgsProcessing.SourceType.TypeVector if option.is_table else _VECTOR
        }
    if kind == Kind.TABLE:
        return QgsProcessingParameterMatrix, {"headers": list(option.columns), "numberRows": 1}
    files = tr("{format} files", format=option.extension.upper()) + f" (*.{option.extension})"
    of_kind = {Kind.FILE: QgsProcessingParameterFile, Kind.OUTPUT_FILE: QgsProcessingParameterFileDestination}
    return of_kind[kind], {"fileFilter": files}
