"""What a dialog is filled with when it opens. Covariates are never guessed: a wrong one would mislead unnoticed."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsFeatureRequest,
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)

from .styles import IS_RESULT

# Beginnings of words in names, in English and the Romance languages.
PEOPLE = re.compile(r"pop|pob|people|person|pesso|inhab|(?<![a-z])hab|resident", re.IGNORECASE)
CASES = re.compile(r"case|caso|incid|death|[oó]bito", re.IGNORECASE)
_NO_COUNT = re.compile(r"(?<![a-z])(o?g?c?_?f?id|objectid|geoid|key|year|ano|fips|zip)(?![a-z])|c[oó]d", re.IGNORECASE)
ROWS_LOOKED_AT = 50
FOR_TARGETS = {"LEARN_FROM_TARGETS": True}  # off by default, so that scripts keep their results


def zones_and_count(likely: re.Pattern[str] = PEOPLE) -> dict[str, Any]:
    """The first polygons with a count. Of its counts: one with a likely name, else the one on show, else the first.

    Without any, the first polygons: QGIS would leave the zones empty while a table is the active layer.
    """
    vectors = (layer for layer in _layers() if isinstance(layer, QgsVectorLayer))
    polygons = [layer for layer in vectors if layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry]
    for layer in polygons:
        if counts := _counts(layer):
            renderer = layer.renderer()
            on_show = renderer.classAttribute() if isinstance(renderer, QgsGraduatedSymbolRenderer) else None
            best = max(counts, key=lambda name: (bool(likely.search(name)), name == on_show))
            return {"INPUT": layer.id(), "FIELD": best}
    return {"INPUT": polygons[0].id()} if polygons else {}


def coarse_raster() -> dict[str, Any]:
    rasters = _rasters()
    return {"INPUT_RASTER": max(rasters, key=_cell_metres).id()} if rasters else {}


def population() -> dict[str, Any]:
    """Also a map that Finescale made."""
    named = [layer for layer in _rasters(results_too=True) if PEOPLE.search(layer.name())]
    return {"WEIGHTS": named[0].id()} if named else {}


def _layers(results_too: bool = False) -> list[QgsMapLayer]:
    """From the top of the Layers panel down, the visible ones first."""
    nodes = sorted(QgsProject.instance().layerTreeRoot().findLayers(), key=lambda node: not node.isVisible())
    layers = (node.layer() for node in nodes if node.layer() is not None and node.layer().isValid())
    return [layer for layer in layers if results_too or not layer.customProperty(IS_RESULT)]


def _rasters(results_too: bool = False) -> list[QgsRasterLayer]:
    """Not the web maps."""
    return [each for each in _layers(results_too) if isinstance(each, QgsRasterLayer) and each.providerType() == "gdal"]


def _cell_metres(layer: QgsRasterLayer) -> float:
    factor = QgsUnitTypes.fromUnitToUnitFactor(layer.crs().mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters)
    return float(layer.rasterUnitsPerPixelX() * factor)


def _counts(layer: QgsVectorLayer) -> list[str]:
    """The fields of whole numbers that are no keys."""
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setLimit(ROWS_LOOKED_AT)
    rows = [feature.attributes() for feature in layer.getFeatures(request)]
    counts = []
    for index, field in enumerate(layer.fields()):
        values = [row[index] for row in rows if isinstance(row[index], (int, float))]
        is_key = index in layer.primaryKeyAttributes() or _NO_COUNT.search(field.name())
        if field.isNumeric() and not is_key and values and all(value >= 0 and value % 1 == 0 for value in values):
            counts.append(field.name())
    return counts
