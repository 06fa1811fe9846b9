"""The input layers of one run."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.errors import InputError
from ...core.job.joined import TEXT_ENDINGS
from ...core.job.options import Kind, Layer, Option
from ...core.job.values import LAYER_LISTS
from ...core.text import tr
from ..values import unwrap
from .joins import JoinCheck
from .rasters import RasterExport, is_shared, load_variable, raster_file, refuse_several_rasters
from .tables import table_file
from .vectors import VectorExport, is_narrowed, vector_file

_HINTS = QgsProcessingUtils.LayerHint
_KINDS = {
    Kind.RASTER: (_HINTS.Raster,),
    Kind.RASTERS: (_HINTS.Raster,),
    Kind.RASTER_OR_POLYGONS: (_HINTS.UnknownType,),
    # OGR also opens some rasters, such as NetCDF, and a vector layer may share a raster's name.
    Kind.LAYER: (_HINTS.Raster, _HINTS.Vector),
    Kind.LAYERS: (_HINTS.Raster, _HINTS.Vector),
}


@dataclasses.dataclass(frozen=True)
class _Origin:
    """Where a layer's data really is."""

    name: str
    path: str
    table: str | None

    def is_replaced_by(self, destination: str) -> bool:
        if destination.startswith("ogr:"):  # one table of a GeoPackage; the others stay
            uri = QgsDataSourceUri(destination.removeprefix("ogr:"))
            table = self.table or Path(self.path).stem
            return uri.table().lower() == table.lower() and self.is_replaced_by(uri.database())
        return os.path.exists(destination) and os.path.samefile(destination, self.path)


class Inputs:
    """Looks at the layers in QGIS's main thread, and leaves the slow copying to `export`."""

    def __init__(self, folder: Path, selected_only: bool = False, fields: Collection[str] = ()) -> None:
        self._fields = fields  # that the run uses
        self.folder = folder
        self._selected_only = selected_only  # for the parameters whose widgets have no such box of their own
        self._exports: list[VectorExport | RasterExport] = []
        self._origins: list[_Origin] = []
        self._whole: dict[str, Layer] = {}  # the copy of a whole vector layer, by its id

    def add(self, option: Option, value: Any, context: QgsProcessingContext) -> Layer | list[Layer] | None:
        given = unwrap(value, context)
        if given is None:
            return None
        if option.kind not in LAYER_LISTS:
            return self._add(option, value, context)
        items = value if isinstance(value, (list, tuple)) else given if isinstance(given, list) else [value]
        return [self._add(option, item, context) for item in items if unwrap(item, context) is not None]

    def export(self, feedback: QgsProcessingFeedback) -> None:
        for export in self._exports:
            feedback.setProgressText(tr("Copying '{name}' for the engine", name=export.name))
            export.write(feedback)

    def refuse_as_output(self, name: str, destination: str) -> None:
        """The engine cannot know where a copy came from, so this is checked here."""
        for origin in self._origins:
            if origin.is_replaced_by(destination):
                message = tr(
                    "{name} would overwrite the input '{layer}': choose another file.", name=name, layer=origin.name
                )
                raise InputError(message)

    def _add(self, option: Option, value: Any, context: QgsProcessingContext) -> Layer:
        given = unwrap(value, context)
        if option.kind == Kind.SHEET and not is_narrowed(value) and (table := table_file(given, context)):
            self._origins.append(_Origin(table.name, table.path, None))
            return table
        layer = _find(option, given, context)
        has_selection = isinstance(layer, QgsVectorLayer) and layer.selectedFeatureCount() > 0
        if self._selected_only and has_selection and option.kind in (Kind.LAYER, Kind.LAYERS):
            value = QgsProcessingFeatureSourceDefinition(layer.id(), True)
        self._note_origin(layer)
        copy = self.folder / f"input-{len(self._exports)}"
        if isinstance(layer, QgsRasterLayer):
            file = self._raster(layer, copy.with_suffix(".tif"))
        else:
            file = vector_file(layer, value) or self._vector_copy(layer, value, context, copy.with_suffix(".gpkg"))
        # A layer that Processing opened from a path has no name of the user's: the job names it after its file.
        is_bare = layer.id() in context.temporaryLayerStore().mapLayers() and Path(file.path).parent != self.folder
        return file if is_bare else dataclasses.replace(file, name=layer.name())

    def _raster(self, layer: QgsRasterLayer, copy: Path) -> Layer:
        if is_shared(layer):
            return raster_file(layer, layer.source())
        self._exports.append(RasterExport.of(layer, copy))
        return raster_file(layer, str(copy))

    def _vector_copy(self, layer: QgsVectorLayer, value: Any, context: QgsProcessingContext, copy: Path) -> Layer:
        if not is_narrowed(value) and (whole := self._whole.setdefault(layer.id(), Layer(str(copy)))).path != str(copy):
            return whole
        chosen = value if isinstance(value, QgsProcessingFeatureSourceDefinition) else layer
        source = QgsProcessingUtils.variantToSource(chosen, context)
        self._exports.append(VectorExport(layer.name(), source, copy, JoinCheck.of(layer, self._fields)))
        return Layer(str(copy))

    def _note_origin(self, layer: QgsMapLayer) -> None:
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        if os.path.exists(parts.get("path") or ""):
            self._origins.append(_Origin(layer.name(), parts["path"], parts.get("layerName") or None))
        for join in layer.vectorJoins() if isinstance(layer, QgsVectorLayer) else ():
            if join.joinLayer() is not None:
                self._note_origin(join.joinLayer())


def _find(option: Option, value: Any, context: QgsProcessingContext) -> QgsMapLayer:
    layer = value
    if isinstance(value, str) and option.kind in _KINDS:
        load_variable(value, context)
    hints = _KINDS.get(option.kind, (_HINTS.Vector,))
    if str(value).lower().endswith(TEXT_ENDINGS) and _HINTS.Vector in hints:  # GDAL may take a few points for a grid
        hints = hints[::-1]
    for hint in () if isinstance(value, QgsMapLayer) else hints:
        layer = QgsProcessingUtils.mapLayerFromString(str(value), context, True, hint)
        if layer is not None:
            break
    if not isinstance(layer, (QgsRasterLayer, QgsVectorLayer)) or not layer.isValid():
        refuse_several_rasters(str(value))
        shown = value.name() if isinstance(value, QgsMapLayer) else value
        message = tr("Cannot open '{layer}' for {name}: check the path and the format.", layer=shown, name=option.name)
        raise InputError(message)
    return layer
