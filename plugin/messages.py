"""Finescale's one place in QGIS's message bar."""

from __future__ import annotations

import html
from collections.abc import Callable

from qgis.core import Qgis
from qgis.gui import QgsMessageBar, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QPushButton, QTextEdit, QWidget

LINE_CHARACTERS, MOST_LINES = 80, 4  # a line beside a button, in a window 1000 pixels wide


class Messages:
    """A new message takes the place of the last."""

    def __init__(self, bar: QgsMessageBar) -> None:
        self.bar = bar
        self.item: QgsMessageBarItem | None = None

    def show(self, text: str, level: Qgis.MessageLevel, *widgets: QWidget) -> None:
        self.clear()
        self.item = self.bar.createMessage("Finescale", html.escape(text, quote=False))
        for widget in widgets:
            self.item.layout().addWidget(widget)
        self.bar.pushWidget(self.item, level, 10 if level == Qgis.MessageLevel.Success else 0)
        if len(text) > LINE_CHARACTERS:  # by itself the bar shows a line and a half
            lines = min(MOST_LINES, len(text) // LINE_CHARACTERS + 1)
            height = (lines + 1) * self.item.fontMetrics().lineSpacing()
            for widget in (self.item, *self.item.findChildren(QTextEdit)):
                widget.setFixedHeight(height)

    def clear(self) -> None:
        if self.item is not None and not sip.isdeleted(self.item):
            self.bar.popWidget(self.item)
        self.item = None


def button(label: str, action: Callable[[], None]) -> QPushButton:
    widget = QPushButton(label)
    widget.clicked.connect(lambda: action())
    return widget
