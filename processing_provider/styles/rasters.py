"""Styles for rasters. Nodata stays transparent."""

from __future__ import annotations

import json

from osgeo import gdal
from qgis.core import (
    Qgis,
    QgsColorRampShader,
    QgsDateTimeRange,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtCore import QDateTime, Qt
from qgis.PyQt.QtGui import QColor

from ...core.text import tr
from .classes import PURPLES, Class, between, classify

SAMPLE_SIDE = 250
SAMPLED_STEPS = 8
ISO_DATE = Qt.DateFormat.ISODate


def style_map(layer: QgsRasterLayer) -> None:
    """A series gets one scale for all steps, and opens on a step that shows something."""
    dates = _dates(layer)
    samples = {band: _sample(layer, band) for band in range(1, len(dates) + 1, len(dates) // SAMPLED_STEPS + 1)}
    samples = samples or {1: _sample(layer)}
    band = next((band for band, values in samples.items() if len(set(values)) > 1), 1)
    _paint(layer, classify(value for values in samples.values() for value in values), band)
    _follow_time(layer, dates)


def style_uncertainty(layer: QgsRasterLayer) -> None:
    """The standard deviation. QGIS would show the three bands as red, green and blue."""
    _paint(layer, classify(_sample(layer), PURPLES))


def style_probability(layer: QgsRasterLayer) -> None:
    _paint(layer, between([0.05, 0.2, 0.5, 0.8, 0.95], PURPLES))


def style_land_cover(layer: QgsRasterLayer) -> None:
    legend = (
        (10, "#1b6b35", tr("Trees")),
        (20, "#b5a642", tr("Shrubs")),
        (30, "#c9e08a", tr("Grass")),
        (40, "#f2d58a", tr("Crops")),
        (50, "#c62828", tr("Built-up")),
        (60, "#bdb5aa", tr("Bare ground")),
        (70, "#f5f7fa", tr("Snow and ice")),
        (80, "#4a90d0", tr("Water")),
        (90, "#5fb3ad", tr("Wetland")),
        (95, "#2e9e73", tr("Mangroves")),
        (100, "#dcd6b0", tr("Moss and lichen")),
    )
    classes = [QgsPalettedRasterRenderer.Class(code, QColor(colour), label) for code, colour, label in legend]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))
    layer.triggerRepaint()


def _dates(layer: QgsRasterLayer) -> list[str]:
    """Of each band, as the engine noted them in the file; none unless it is a series."""
    tags = gdal.Open(layer.source()).GetMetadata()
    dates = json.loads(tags.get("FINESCALE_LEGEND") or tags.get("NC_GLOBAL#FINESCALE_LEGEND") or "{}").get("dates", [])
    return dates if len(dates) == layer.bandCount() > 1 else []


def _follow_time(layer: QgsRasterLayer, dates: list[str]) -> None:
    """From QGIS 3.38, the temporal controller can step through the bands."""
    properties = layer.temporalProperties()
    starts = [QDateTime.fromString(f"{date}Z" if "T" in date else f"{date}T00:00:00Z", ISO_DATE) for date in dates]
    if not (starts and hasattr(properties, "setFixedRangePerBand") and all(start.isValid() for start in starts)):
        return
    order = sorted(range(len(dates)), key=dates.__getitem__)
    moments = [starts[band] for band in order]
    moments.append(moments[-1].addSecs(moments[-2].secsTo(moments[-1])))
    periods = {band + 1: QgsDateTimeRange(moments[n], moments[n + 1], True, False) for n, band in enumerate(order)}
    properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    properties.setFixedRangePerBand(periods)
    properties.setIsActive(True)


def _sample(layer: QgsRasterLayer, band: int = 1) -> list[float]:
    width, height = min(layer.width(), SAMPLE_SIDE), min(layer.height(), SAMPLE_SIDE)
    block = layer.dataProvider().block(band, layer.extent(), width, height)
    return [block.value(index) for index in range(width * height) if not block.isNoData(index)]


def _paint(layer: QgsRasterLayer, classes: list[Class], band: int = 1) -> None:
    if not classes:
        return
    low, high = classes[0].upper, classes[-1].lower
    ramp = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    ramp.setColorRampItemList([QgsColorRampShader.ColorRampItem(c.upper, c.colour, c.label) for c in classes])
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader))
    layer.triggerRepaint()
