"""All that Finescale adds to QGIS's main window."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.core import Qgis
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QSize, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialog, QMenu

from ..core.text import tr
from ..processing_provider.files import icon
from ..processing_provider.help import SCHEME, page_file
from ..processing_provider.provider import Provider
from .example import Example
from .installation import Installation
from .layers import ResultLayers
from .manual import Manual
from .messages import Messages, button
from .options import PAGE, OptionsFactory

DIALOG_SIZE = QSize(900, 820)  # at least, so that a short dialog shows whole


class Desktop(QObject):
    def __init__(self, iface: Any, provider: Provider, undo: ExitStack) -> None:
        """Whatever is added here, `undo` is told how to take away."""
        super().__init__()
        self.iface, self.provider = iface, provider
        self.messages = Messages(iface.messageBar())
        self.installation = Installation(self.messages, self._load_example)
        self.example = Example(iface, self.messages, self._show_dialog)
        self.options = OptionsFactory(self.installation)
        self.layers = ResultLayers(iface, undo)
        self.menu = self._make_menu()
        self.vector_menu = self._make_vector_menu()
        self.dialogs: list[QDialog] = []  # nothing else keeps their Python half alive

        undo.callback(self.menu.deleteLater)
        undo.callback(self.vector_menu.deleteLater)
        undo.callback(self._close_dialogs)
        undo.callback(self.messages.clear)
        undo.callback(self.installation.abandon)
        undo.callback(self.example.abandon)
        iface.rasterMenu().addMenu(self.menu)
        undo.callback(iface.rasterMenu().removeAction, self.menu.menuAction())
        iface.vectorMenu().addMenu(self.vector_menu)
        undo.callback(iface.vectorMenu().removeAction, self.vector_menu.menuAction())
        iface.registerOptionsWidgetFactory(self.options)
        undo.callback(iface.unregisterOptionsWidgetFactory, self.options)
        QDesktopServices.setUrlHandler(SCHEME, self, "show_help")
        undo.callback(QDesktopServices.unsetUrlHandler, SCHEME)
        provider.reported.connect(self._offer_report, Qt.ConnectionType.QueuedConnection)  # after QGIS's own news
        self.installation.require_engine()

    def _make_menu(self) -> QMenu:
        menu = QMenu("Finescale", self.iface.mainWindow())
        menu.setIcon(icon("finescale"))
        for algorithm in ("counts", "sharpen", "transfer", "risk", "auto"):
            self._add_entry(menu, algorithm)
        menu.addSeparator()
        self._add_entry(menu, "validate")
        menu.addAction(self.layers.report)
        menu.addSeparator()
        menu.addAction(tr("Load the example"), self._load_example)
        menu.addAction(tr("Settings…"), self._show_settings)
        menu.addAction(tr("Manual"), lambda: self._show_manual("index"))
        return menu

    def _make_vector_menu(self) -> QMenu:
        menu = QMenu("Finescale", self.iface.mainWindow())
        menu.setIcon(icon("finescale"))
        self._add_entry(menu, "transfer")
        return menu

    def _add_entry(self, menu: QMenu, name: str) -> None:
        algorithm = self.provider.algorithm(name)
        menu.addAction(algorithm.icon(), f"{algorithm.displayName()}…", lambda: self._show_dialog(name))

    def _show_dialog(self, algorithm: str, values: dict[str, Any] | None = None) -> None:
        if self.installation.require_engine():
            from qgis import processing  # complete only once the Processing plugin has started

            # Not `execAlgorithmDialog`, which in QGIS 3.44 may ask the dialog for results after it was deleted.
            dialog = processing.createAlgorithmDialog(f"finescale:{algorithm}", values or {})
            self.dialogs = [*self._living_dialogs(), dialog]
            room = self.iface.mainWindow().screen().availableSize()
            dialog.resize(dialog.size().expandedTo(DIALOG_SIZE).boundedTo(0.9 * room))
            dialog.show()

    def _offer_report(self, path: str, name: str) -> None:
        from processing.core.ProcessingResults import resultsList

        for result in resultsList.getResults():  # the Results Viewer would call each "Report"
            result.name = name if result.filename == path else result.name
        resultsList.resultAdded.emit()
        opener = button(tr("Open the report"), lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(path)))
        self.messages.show(tr("Done. The report says how good the result is."), Qgis.MessageLevel.Info, opener)

    def _living_dialogs(self) -> list[QDialog]:
        return [dialog for dialog in self.dialogs if not sip.isdeleted(dialog)]

    def _close_dialogs(self) -> None:
        for dialog in self._living_dialogs():
            dialog.close()

    def _load_example(self) -> None:
        if self.installation.require_engine():
            self.example.load()

    def _show_settings(self) -> None:
        self.iface.showOptionsDialog(self.iface.mainWindow(), PAGE)

    @pyqtSlot(QUrl)
    def show_help(self, address: QUrl) -> None:
        self._show_manual(address.toString().partition(":")[2])

    def _show_manual(self, page: str) -> None:
        manual = self.menu.findChild(Manual) or Manual(self.menu)  # the menu owns it, so both go together
        manual.show()
        manual.pages.open(page_file(page))
        manual.raise_()
