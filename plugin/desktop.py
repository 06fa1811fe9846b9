"""All that Finescale adds to QGIS's main window."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QDialog, QMenu

from ..core.job.methods import Auto
from ..core.text import tr
from ..processing_provider.files import icon
from .example import Example
from .installation import Installation
from .manual import Manual
from .messages import Messages
from .options import PAGE, OptionsFactory


class Desktop:
    def __init__(self, iface: Any, undo: ExitStack) -> None:
        """Whatever is added here, `undo` is told how to take away."""
        self.iface = iface
        self.messages = Messages(iface.messageBar())
        self.installation = Installation(self.messages)
        self.example = Example(iface, self.messages)
        self.options = OptionsFactory(self.installation)
        self.menu = self._make_menu()
        self.dialogs: list[QDialog] = []  # nothing else keeps their Python half alive

        undo.callback(self.menu.deleteLater)
        undo.callback(self._close_dialogs)
        undo.callback(self.messages.clear)
        undo.callback(self.installation.abandon)
        undo.callback(self.example.abandon)
        iface.rasterMenu().addMenu(self.menu)
        undo.callback(iface.rasterMenu().removeAction, self.menu.menuAction())
        iface.registerOptionsWidgetFactory(self.options)
        undo.callback(iface.unregisterOptionsWidgetFactory, self.options)
        self.installation.require_engine()

    def _make_menu(self) -> QMenu:
        menu = QMenu("Finescale", self.iface.mainWindow())
        menu.setIcon(icon("finescale"))
        menu.addAction(icon("automatic"), f"{Auto.title}…", self._disaggregate)
        menu.addAction(tr("Load the example"), self._load_example)
        menu.addSeparator()
        menu.addAction(tr("Settings…"), self._show_settings)
        menu.addAction(tr("Manual"), self._show_manual)
        return menu

    def _disaggregate(self) -> None:
        if self.installation.require_engine():
            from qgis import processing  # complete only once the Processing plugin has started

            # Not `execAlgorithmDialog`, which in QGIS 3.44 may ask the dialog for results after it was deleted.
            self.dialogs = [*self._living_dialogs(), processing.createAlgorithmDialog(f"finescale:{Auto.algorithm}")]
            self.dialogs[-1].show()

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

    def _show_manual(self) -> None:
        manual = self.menu.findChild(Manual) or Manual(self.menu)  # the menu owns it, so both go together
        manual.show()
        manual.raise_()
