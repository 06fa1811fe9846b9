"""Styles for vector layers."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsGraduatedSymbolRenderer,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSymbol,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor

from ...core.text import tr
from .classes import MEANS, Class, classify, classify_counts

SAMPLE_FEATURES, MOST_FEATURES = 20_000, 200_000
EQUAL_AREA = "EPSG:6933"  # for the whole globe; $area would depend on the project's settings
OUTLINE = QColor(80, 80, 80, 130)


def style_density(layer: QgsVectorLayer, field: str) -> None:
    """A count. As it is, a large polygon would look full only because it is large. Points have no area."""
    if layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:
        return _graduate(layer, field, field, classify, "")
    area = f"area(transform($geometry, @layer_crs, '{EQUAL_AREA}')) / 1e6"
    if f"{field}_covered" in layer.fields().names():  # a hexagon on the border holds only what lies inside
        area += f" * {QgsExpression.quotedColumnRef(f'{field}_covered')}"
    _graduate(layer, field, f"{QgsExpression.quotedColumnRef(field)} / ({area})", classify_counts, tr("per km²"))


def style_values(layer: QgsVectorLayer, field: str, unit: str = "", scheme: str = MEANS) -> None:
    _graduate(layer, field, field, partial(classify, scheme=scheme), unit)


def _graduate(layer: QgsVectorLayer, field: str, shown: str, classes: Callable[[Any], list[Class]], unit: str) -> None:
    """`shown` is the field, or an expression of it."""
    if field not in layer.fields().names():
        return
    expression = QgsExpression(QgsExpression.quotedColumnRef(field) if shown == field else shown)
    context = layer.createExpressionContext()
    expression.prepare(context)
    request, values = QgsFeatureRequest(), []
    request.setSubsetOfAttributes(expression.referencedColumns(), layer.fields())
    step = min(max(layer.featureCount(), 0), MOST_FEATURES) // SAMPLE_FEATURES + 1
    for feature in islice(layer.getFeatures(request.setLimit(MOST_FEATURES)), 0, None, step):
        context.setFeature(feature)
        values.append(expression.evaluate(context))
    most = sys.float_info.max  # a project file cannot hold infinity
    ranges = [
        QgsRendererRange(max(part.lower, -most), min(part.upper, most), _symbol(layer, part.colour), part.label(unit))
        for part in classes([value for value in values if isinstance(value, (int, float))])
    ]
    if ranges:
        layer.setRenderer(QgsGraduatedSymbolRenderer(shown, ranges))
        layer.triggerRepaint()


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
