"""Coordinate reference systems as the engine reads them."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayer


def crs_text(crs: QgsCoordinateReferenceSystem) -> str | None:
    if crs.authid().startswith("EPSG:"):
        return str(crs.authid())
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) or None


def assigned_crs(layer: QgsMapLayer) -> str | None:
    """The CRS that the user gave the layer in QGIS, if it is not the file's."""
    return None if layer.crs() == layer.dataProvider().crs() else crs_text(layer.crs())
