"""A newcomer's first map, by mouse clicks in the real desktop. Nothing is arranged but the size of the window.

``make screenshots`` runs this inside QGIS for the tutorial's pictures. The desktop tests run it too: with
``NEWCOMER_FOLDER`` set, the pictures go there, beside ``seen.json``.
"""

from __future__ import annotations

import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QObject, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices, QImage
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QPushButton, QTextEdit, QWidget

FOLDER = Path(os.environ.get("NEWCOMER_FOLDER", "docs/images"))
PATIENCE_SECONDS = 600  # an installation may be among the steps
iface = utils.iface
seen: dict[str, Any] = {"clicks": []}


class Browser(QObject):
    """Takes the place of the user's."""

    @pyqtSlot(QUrl)
    def open(self, address: QUrl) -> None:
        seen["report"] = Path(address.toLocalFile()).read_text(encoding="utf-8")


def wait_for(condition: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError([item.text() for item in iface.messageBar().items()])
        QTest.qWait(100)
    return outcome


def click(button: QPushButton) -> None:
    wait_for(lambda: button.isVisible() and button.isEnabled())
    seen["clicks"].append(button.text().replace("&", ""))
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def choose(*labels: str) -> None:
    """Down through the menus."""
    menu = iface.mainWindow().menuBar()
    for label in labels:
        action = next(action for action in menu.actions() if action.text().replace("&", "") == label)
        seen["clicks"].append(label)
        QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
        if menu := action.menu():
            wait_for(menu.isVisible)


def offered(label: str) -> QPushButton | None:
    """A button in the message bar."""
    buttons = (button for item in iface.messageBar().items() for button in item.findChildren(QPushButton))
    return next((button for button in buttons if button.text() == label), None)


def open_dialog() -> Any:
    return next((w for w in QApplication.topLevelWidgets() if hasattr(w, "runButton") and w.isVisible()), None)


def save(widget: QWidget, name: str) -> None:
    QTest.qWait(500)
    wait_for(lambda: not iface.mapCanvas().isDrawing())
    picture = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGB888)
    picture.save(str(FOLDER / f"{name}.png"), quality=0)


def save_report() -> None:
    """The first screen of the page, where this QGIS has a browser's widget."""
    try:
        from qgis.PyQt.QtWebKitWidgets import QWebView
    except ImportError:
        return
    view = QWebView()
    view.resize(1100, 1000)
    view.setHtml(seen["report"])
    save(view, "report")


def first_map() -> None:
    sys.excepthook = finish
    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser, "open")
    iface.mainWindow().showNormal()
    iface.mainWindow().resize(1280, 800)
    if install := offered("Install the engine"):
        click(install)
        click(wait_for(lambda: offered("Load the example")))
    else:
        choose("Raster", "Finescale", "Load the example")
    dialog = wait_for(open_dialog)
    save(iface.mainWindow(), "example")
    save(dialog, "dialog")
    click(dialog.runButton())
    wait_for(dialog.wasExecuted)
    seen["log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    click(dialog.buttonBox().button(QDialogButtonBox.StandardButton.Close))
    save(iface.mainWindow(), "result")
    click(wait_for(lambda: offered("Open the report")))
    shown = iface.mapCanvas().layers()
    seen["shown"] = [[layer.name(), layer.renderer().type()] for layer in shown]
    seen["in view"] = iface.mapCanvas().extent().contains(shown[0].extent())
    seen["layers"] = len(QgsProject.instance().mapLayers())
    save_report()
    finish()


def finish(*fault: Any) -> None:
    if fault:
        traceback.print_exception(*fault, file=sys.__stderr__)
    elif "NEWCOMER_FOLDER" in os.environ:
        (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(bool(fault))  # or QGIS asks whether to save the project


QTimer.singleShot(0, first_map)
