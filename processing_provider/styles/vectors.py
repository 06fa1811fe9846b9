"""Styles for vector layers."""

from __future__ import annotations

import sys

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsGraduatedSymbolRenderer,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from ...core.text import tr
from .classes import classify

SAMPLE_FEATURES = 200_000
OUTLINE = QColor(80, 80, 80, 130)


def style_field(layer: QgsVectorLayer, field: str) -> None:
    if field not in layer.fields().names():  # a format such as the shapefile has cut the name
        return
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setLimit(SAMPLE_FEATURES)
    values = (feature[field] for feature in layer.getFeatures(request))
    most = sys.float_info.max  # a project file cannot hold infinity
    ranges = [
        QgsRendererRange(max(part.lower, -most), min(part.upper, most), _symbol(layer, part.colour), part.label)
        for part in classify(value for value in values if isinstance(value, (int, float)))
    ]
    if ranges:
        layer.setRenderer(QgsGraduatedSymbolRenderer(field, ranges))
        layer.triggerRepaint()


def style_targets(layer: QgsVectorLayer) -> None:
    """By the first value, which is the field that has a covered share."""
    names = layer.fields().names()
    style_field(layer, next((name for name in names if f"{name}_covered" in names), ""))


def style_residuals(layer: QgsVectorLayer) -> None:
    style_field(layer, "residual")


def style_audit(layer: QgsVectorLayer) -> None:
    """Zones that need a look stand out."""
    names = layer.fields().names()
    prefixes = [name.removesuffix("unplaced") for name in names if name.endswith("unplaced")]
    prefixes = [prefix for prefix in prefixes if f"{prefix}note" in names]
    if not prefixes:
        return

    def in_any(column: str, test: str) -> str:
        quoted = (QgsExpression.quotedColumnRef(prefix + column) for prefix in prefixes)
        return "coalesce({}, FALSE)".format(" OR ".join(f"{name} {test}" for name in quoted))

    unplaced, noted = in_any("unplaced", "<> 0"), in_any("note", "<> ''")
    root = QgsRuleBasedRenderer.Rule(None)
    for label, condition, colour in (
        (tr("Partly off the grid"), unplaced, "#d7301f"),
        (tr("See the note"), f"{noted} AND NOT {unplaced}", "#fdcc8a"),
        (tr("Nothing unusual"), f"NOT {noted} AND NOT {unplaced}", "#30a6d96a"),
    ):
        root.appendChild(QgsRuleBasedRenderer.Rule(_symbol(layer, QColor(colour)), filterExp=condition, label=label))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.triggerRepaint()


def _symbol(layer: QgsVectorLayer, colour: QColor) -> QgsSymbol:
    symbol = QgsSymbol.defaultSymbol(layer.geometryType())
    symbol.setColor(colour)
    symbol.symbolLayer(0).setStrokeColor(OUTLINE)
    return symbol
