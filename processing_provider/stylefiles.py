"""What lets a saved result open styled in any project, and lead to its report."""

from __future__ import annotations

import glob
import os
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsAbstractMetadataBase, QgsMapLayer, QgsProviderRegistry
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtXml import QDomDocument

from ..core.text import tr

REPORT = "finescale/report"  # a custom property: its path from the layer's folder, then its whole path
# QGIS drops this line when it saves a style, which is then the user's.
MARK = "<!-- Finescale replaces this style when it replaces the {} file. -->\n"
DATA = (".tif", ".tiff", ".nc", ".vrt", ".asc", ".gpkg", ".shp", ".geojson", ".fgb", ".gml", ".kml")


def save_style(layer: QgsMapLayer, results: list[Path]) -> str:
    """As the .qml file that QGIS looks for, whatever the ending of the layer's. Returns why not, if it does not."""
    file = Path(layer.source())
    style, mark, document = file.with_suffix(".qml"), MARK.format(file.suffix).encode(), QDomDocument()
    namesakes = (other for other in file.parent.glob(f"{glob.escape(file.stem)}.*") if other.stem == file.stem)
    later = results[results.index(file) :]
    other = next((each for each in namesakes if each.suffix.lower() in DATA and each not in later), None)
    layer.exportNamedStyle(document)
    try:
        is_ours = style.exists() and style.read_bytes().endswith(mark)
        if other and not is_ours:
            return tr(
                "'{name}' will not open styled, as it would share its style with '{other}': give it another name.",
                name=file.name,
                other=other.name,
            )
        if style.exists() and not is_ours:
            return tr("'{name}' opens with the style that was already in '{style}'.", name=file.name, style=style.name)
        style.write_bytes(bytes(document.toByteArray(2)) + mark)
    except OSError as error:
        return tr("The style of '{name}' could not be saved ({reason}).", name=file.name, reason=error.strerror)
    return ""


def link_report(layer: QgsMapLayer, report: str) -> None:
    metadata, links, places = layer.metadata(), [], []
    if report:
        links = [QgsAbstractMetadataBase.Link(tr("Report"), "WWW:LINK", QUrl.fromLocalFile(report).toString())]
        places = [os.path.abspath(report)]
        with suppress(ValueError):  # another drive
            places[:0] = [os.path.relpath(report, folder)] if (folder := _folder(layer)) else []
    metadata.setLinks(links)
    layer.setMetadata(metadata)
    layer.setCustomProperty(REPORT, "\n".join(places))


def report_of(layer: QgsMapLayer | None) -> Path | None:
    """If it is still there, also after it was moved together with the layer's file."""
    if layer is None:
        return None
    places = (Path(_folder(layer), place) for place in str(layer.customProperty(REPORT) or "").splitlines())
    return next((place for place in places if place.suffix.lower() in (".html", ".htm") and place.is_file()), None)


def _folder(layer: QgsMapLayer) -> str:
    return os.path.dirname(
        QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path") or ""
    )
