"""What the engine has noted in a raster about its bands, and QGIS's temporal controller for a series."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

from osgeo import gdal
from qgis.core import Qgis, QgsDateTimeRange, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QDateTime, Qt

from ...core.text import tr


def tag(source: str, name: str) -> str:
    """One of Finescale's; empty for any other raster."""
    with suppress(AttributeError, RuntimeError):
        tags = gdal.Open(source).GetMetadata() if source else {}
        return str(tags.get(f"FINESCALE_{name}") or tags.get(f"NC_GLOBAL#FINESCALE_{name}", ""))
    return ""


def noted(source: str, name: str) -> dict[str, Any]:
    """A tag that holds JSON."""
    with suppress(TypeError, ValueError):
        return dict(json.loads(tag(source, name)))
    return {}


def steps_of(layer: QgsRasterLayer) -> range:
    """The first band of each step or field, which in an uncertainty is its standard deviation."""
    legend = noted(layer.source(), "LEGEND")
    return range(1, layer.bandCount() + 1 if legend else 2, len(legend.get("layers", ())) or 1)


def is_series(layer: QgsRasterLayer) -> bool:
    return len(steps_of(layer)) > 1 and bool(noted(layer.source(), "LEGEND").get("time"))


def why_not_temporal(layer: QgsRasterLayer) -> str:
    """For a series, if the temporal controller cannot step through it."""
    if not is_series(layer) or _periods(layer):
        return ""
    if _starts(layer):
        return tr(
            "The temporal controller steps through a raster's bands only from QGIS 3.38 on. To see another date, "
            "choose its band in the layer's Symbology."
        )
    return tr(
        "The temporal controller cannot step through this series, as its dates are not all in the common calendar. "
        "To see another step, choose its band in the layer's Symbology."
    )


def follow_time(layer: QgsRasterLayer | QgsVectorLayer) -> None:
    """A raster by its bands, and the long table of the targets by its dates."""
    properties = layer.temporalProperties()
    if isinstance(layer, QgsVectorLayer):
        if any(field.name() == "date" and field.isDateOrTime() for field in layer.fields()):
            properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeInstantFromField)
            properties.setStartField("date")
            properties.setIsActive(True)
    elif periods := _periods(layer):
        properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
        properties.setFixedRangePerBand(periods)
        properties.setIsActive(True)


def _starts(layer: QgsRasterLayer) -> list[QDateTime]:
    """None unless each step has one."""
    dates = (date if "T" in date else f"{date}T00:00:00" for date in noted(layer.source(), "LEGEND").get("dates", []))
    starts = [QDateTime.fromString(f"{date}Z", Qt.DateFormat.ISODate) for date in dates]
    return starts if len(starts) == len(steps_of(layer)) > 1 and all(start.isValid() for start in starts) else []


def _periods(layer: QgsRasterLayer) -> dict[int, QgsDateTimeRange]:
    if not (hasattr(layer.temporalProperties(), "setFixedRangePerBand") and (starts := _starts(layer))):
        return {}
    steps = sorted(zip(starts, steps_of(layer)))
    moments = [start for start, _ in steps]
    moments.append(moments[-1].addSecs(moments[-2].secsTo(moments[-1])))
    return {band: QgsDateTimeRange(moments[n], moments[n + 1], True, False) for n, (_, band) in enumerate(steps)}
