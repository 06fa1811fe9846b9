"""Loading the example into the project."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)

from ..core.text import tr
from ..processing_provider.styles.rasters import style_counts, style_means
from ..processing_provider.styles.vectors import style_density
from .messages import Messages
from .task import Task

VECTORS = ("zones", "targets", "points", "footprints", "roads")
RASTERS = ("buildings", "night_lights", "elevation", "land_cover", "population", "coarse_temperature", "temperature")
COUNTS = ("buildings", "population")
COVARIATES = ("buildings", "night_lights", "elevation")


class Example:
    def __init__(self, iface: Any, messages: Messages, show_dialog: Callable[[str, dict[str, Any]], None]) -> None:
        self.iface, self.messages, self.show_dialog = iface, messages, show_dialog
        self.task: Task | None = None

    def load(self) -> None:
        if self.task is None:
            # A new folder each time, because earlier layers may still be open. QGIS removes it on exit.
            folder = tempfile.mkdtemp(prefix="finescale-example-", dir=QgsProcessingUtils.tempFolder())
            self.task = Task("exampledata", {"OUTPUT_FOLDER": folder}, lambda task: self._end(task, Path(folder)))

    def abandon(self) -> None:
        if self.task:
            self.task.abandon()

    def _end(self, task: Task, folder: Path) -> None:
        self.task = None
        if task.succeeded:
            self._add_layers(folder)
        elif not task.feedback.isCanceled():
            self.messages.show(task.feedback.error, Qgis.MessageLevel.Warning)

    def _add_layers(self, folder: Path) -> None:
        layers: list[QgsMapLayer] = [QgsVectorLayer(str(folder / f"{name}.gpkg"), name, "ogr") for name in VECTORS]
        zones, project = layers[0], QgsProject.instance()
        style_density(zones, "population")
        for name in RASTERS:
            layers.append(QgsRasterLayer(str(folder / f"{name}.tif"), name))
            (style_counts if name in COUNTS else style_means)(layers[-1])
        if not project.mapLayers():
            project.setCrs(zones.crs())
        group = project.layerTreeRoot().insertGroup(0, tr("Finescale example"))
        for layer in project.addMapLayers(layers, False):
            node = group.addLayer(layer)
            node.setItemVisibilityChecked(layer is zones)
            node.setExpanded(layer is zones)
        canvas = self.iface.mapCanvas()
        canvas.setReferencedExtent(
            QgsReferencedRectangle(zones.extent().buffered(zones.extent().width() / 40), zones.crs())
        )
        canvas.refresh()
        self.messages.clear()
        ids = {layer.name(): layer.id() for layer in layers}
        values = {"INPUT": ids["zones"], "FIELD": "population", "TARGETS": ids["targets"]}
        self.show_dialog("counts", {**values, "COVARIATES": [ids[name] for name in COVARIATES]})
