"""Styles for rasters. Nodata stays transparent."""

from __future__ import annotations

from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

from ...core.text import tr
from .classes import CUT, DIVERGING, MEANS, PURPLES, WARM, Class, between, classify_counts, ramp, stretch
from .series import is_series, steps_of

SAMPLE_SIDE = 250
SAMPLED_STEPS = 8
STOPS = 9  # of a continuous ramp
FOLLOWS_VALUES = QgsRasterMinMaxOrigin.Limits.CumulativeCut  # QGIS changes it when the user sets limits of their own


def style_counts(layer: QgsRasterLayer, unit: str = "", scheme: str = WARM) -> None:
    """A series gets one scale for all steps."""
    band, values = _first_with_detail(layer)
    if is_series(layer):
        values = [value for step in _some_steps(layer) for value in _sample(layer, step)]
    _paint(layer, classify_counts(values, scheme), unit, band)


def style_means(layer: QgsRasterLayer, unit: str = "", scheme: str = MEANS) -> None:
    """The scale is that of the step on view, as one for summer and winter alike would hide the detail of both."""
    band, values = _first_with_detail(layer)
    if not (ends := stretch(values)):
        return
    low, high = (-max(map(abs, ends)), max(map(abs, ends))) if scheme == DIVERGING else ends
    gradient, shares = ramp(scheme), [index / (STOPS - 1) for index in range(STOPS)]
    function = QgsColorRampShader(low, high, ramp(scheme), QgsColorRampShader.Type.Interpolated)
    function.setColorRampItemList([_stop(low + share * (high - low), gradient.color(share)) for share in shares])
    legend = QgsColorRampLegendNodeSettings()
    legend.setSuffix(f" {unit}".rstrip())
    function.setLegendSettings(legend)
    _set_renderer(layer, band, function, low, high)
    if scheme != DIVERGING:
        origin = QgsRasterMinMaxOrigin()
        origin.setLimits(FOLLOWS_VALUES)
        origin.setCumulativeCutLower(CUT)
        origin.setCumulativeCutUpper(1 - CUT)
        layer.renderer().setMinMaxOrigin(origin)


def show_step(layer: QgsRasterLayer, band: int) -> None:
    """Fit a continuous ramp to this band, whatever its colours are by now, unless the user has fixed its limits."""
    old = layer.renderer()
    if not isinstance(old, QgsSingleBandPseudoColorRenderer) or old.usesBands() == [band]:
        return
    origin, function = (
        QgsRasterMinMaxOrigin(old.minMaxOrigin()),
        QgsColorRampShader(old.shader().rasterShaderFunction()),
    )
    stops = function.colorRampItemList()
    if origin.limits() != FOLLOWS_VALUES or function.colorRampType() != QgsColorRampShader.Type.Interpolated:
        return
    if len(stops) > 1 and stops[0].value < stops[-1].value and (ends := stretch(_sample(layer, band))):
        factor, opacity = (ends[1] - ends[0]) / (stops[-1].value - stops[0].value), old.opacity()
        function.setColorRampItemList([_stop(ends[0] + (s.value - stops[0].value) * factor, s.color) for s in stops])
        _set_renderer(layer, band, function, *ends)
        layer.renderer().setMinMaxOrigin(origin)
        layer.renderer().setOpacity(opacity)


def style_probability(layer: QgsRasterLayer) -> None:
    _paint(layer, between([0.05, 0.2, 0.5, 0.8, 0.95], PURPLES), "", 1)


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


def _some_steps(layer: QgsRasterLayer) -> range:
    bands = steps_of(layer)
    return bands[:: len(bands) // SAMPLED_STEPS + 1]


def _first_with_detail(layer: QgsRasterLayer) -> tuple[int, list[float]]:
    """A step that shows something, with its values."""
    samples = ((band, _sample(layer, band)) for band in _some_steps(layer))
    return next(((band, values) for band, values in samples if len(set(values)) > 1), None) or (1, _sample(layer, 1))


def _sample(layer: QgsRasterLayer, band: int) -> list[float]:
    width, height = min(layer.width(), SAMPLE_SIDE), min(layer.height(), SAMPLE_SIDE)
    block = layer.dataProvider().block(band, layer.extent(), width, height)
    return [block.value(index) for index in range(width * height) if not block.isNoData(index)]


def _stop(value: float, colour: QColor) -> QgsColorRampShader.ColorRampItem:
    return QgsColorRampShader.ColorRampItem(value, colour, f"{value:.6g}")


def _paint(layer: QgsRasterLayer, classes: list[Class], unit: str, band: int) -> None:
    if not classes:
        return
    low, high = classes[0].upper, max(classes[-1].lower, classes[0].upper)
    function = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    function.setColorRampItemList([QgsColorRampShader.ColorRampItem(c.upper, c.colour, c.label(unit)) for c in classes])
    _set_renderer(layer, band, function, low, high)


def _set_renderer(layer: QgsRasterLayer, band: int, function: QgsColorRampShader, low: float, high: float) -> None:
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)
    layer.triggerRepaint()
