"""What the desktop does for a result's layer: it leads to its report, and a series follows the temporal controller."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.core import QgsMapLayerType, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction

from ..core.text import tr
from ..processing_provider.files import icon
from ..processing_provider.results import IS_RESULT
from ..processing_provider.stylefiles import report_of
from ..processing_provider.styles.rasters import show_step


class ResultLayers(QObject):
    def __init__(self, iface: Any, undo: ExitStack) -> None:
        super().__init__()
        self.iface = iface
        self.report = QAction(icon("finescale"), tr("Open the layer's report"), self)
        self.report.triggered.connect(self._open_report)
        for kind in (QgsMapLayerType.RasterLayer, QgsMapLayerType.VectorLayer):
            iface.addCustomActionForLayerType(self.report, "", kind, True)
            undo.callback(iface.removeCustomActionForLayerType, self.report)
        for signal, slot, kind in (
            (iface.currentLayerChanged, self._offer_report, Qt.ConnectionType.AutoConnection),
            (QgsProject.instance().layersAdded, self._offer_report, Qt.ConnectionType.QueuedConnection),  # once styled
            (iface.mapCanvas().temporalRangeChanged, self._follow_time, Qt.ConnectionType.AutoConnection),
        ):
            signal.connect(slot, kind)
            undo.callback(signal.disconnect, slot)
        self._offer_report()

    def _offer_report(self, *_: Any) -> None:
        self.report.setVisible(report_of(self.iface.activeLayer()) is not None)

    def _open_report(self) -> None:
        if report := report_of(self.iface.activeLayer()):
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(report)))

    def _follow_time(self) -> None:
        canvas = self.iface.mapCanvas()
        for layer in canvas.layers() if canvas.mapSettings().isTemporal() else ():
            if isinstance(layer, QgsRasterLayer) and layer.customProperty(IS_RESULT):
                properties = layer.temporalProperties()
                if properties.isActive() and hasattr(properties, "bandForTemporalRange"):
                    band = properties.bandForTemporalRange(layer, canvas.temporalRange())
                    if band > 0:
                        show_step(layer, band)
