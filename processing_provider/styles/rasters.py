"""Styles for rasters. Nodata stays transparent."""

from __future__ import annotations

from qgis.core import QgsColorRampShader, QgsRasterLayer, QgsRasterShader, QgsSingleBandPseudoColorRenderer

from .classes import PURPLES, Class, between, classify

SAMPLE_SIDE = 250


def style_map(layer: QgsRasterLayer) -> None:
    _paint(layer, classify(_sample(layer)))


def style_uncertainty(layer: QgsRasterLayer) -> None:
    """The standard deviation. QGIS would show the three bands as red, green and blue."""
    _paint(layer, classify(_sample(layer), PURPLES))


def style_probability(layer: QgsRasterLayer) -> None:
    _paint(layer, between([0.05, 0.2, 0.5, 0.8, 0.95], PURPLES))


def _sample(layer: QgsRasterLayer) -> list[float]:
    width, height = min(layer.width(), SAMPLE_SIDE), min(layer.height(), SAMPLE_SIDE)
    block = layer.dataProvider().block(1, layer.extent(), width, height)
    return [block.value(index) for index in range(width * height) if not block.isNoData(index)]


def _paint(layer: QgsRasterLayer, classes: list[Class]) -> None:
    if not classes:
        return
    low, high = classes[0].upper, classes[-1].lower
    ramp = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(c.upper, c.colour, c.label) for c in classes])
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader))
    layer.triggerRepaint()
