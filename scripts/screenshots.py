"""Walk through the tutorial in the real desktop, and save its pictures. ``make screenshots`` runs this inside QGIS."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Callable
from typing import Any

from qgis import processing, utils
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QToolBar, QTreeView, QWidget

iface, project = utils.iface, QgsProject.instance()


def wait_for(condition: Callable[[], Any]) -> None:
    while not condition():
        QTest.qWait(100)


def save(widget: QWidget, name: str) -> None:
    QTest.qWait(1000)
    wait_for(lambda: not iface.mapCanvas().isDrawing())
    picture = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGB888)
    picture.save(f"docs/images/{name}.png", quality=0)


def layer(name: str) -> Any:
    return project.mapLayersByName(name)[0]


def show_only(shown: Any) -> None:
    for node in project.layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.layerId() == shown.id())
        node.setExpanded(False)
    project.layerTreeRoot().findLayer(shown).setExpanded(True)
    iface.setActiveLayer(shown)


def tidy_window() -> None:
    window = iface.mainWindow()
    for part in (
        *window.findChildren(QToolBar, options=Qt.FindChildOption.FindDirectChildrenOnly),
        *window.findChildren(QDockWidget),
    ):
        part.setVisible(part.objectName() in ("Layers", "ProcessingToolbox", "mMapNavToolBar"))
    window.showNormal()
    window.resize(1280, 680)
    docks = [window.findChild(QDockWidget, name) for name in ("Layers", "ProcessingToolbox")]
    window.resizeDocks(docks, [310, 340], Qt.Orientation.Horizontal)
    tree = docks[1].findChild(QTreeView)
    (provider,) = tree.model().match(tree.model().index(0, 0), Qt.ItemDataRole.DisplayRole, "Finescale")
    tree.expandRecursively(provider)
    tree.scrollTo(provider, QTreeView.ScrollHint.PositionAtTop)


def tutorial() -> None:
    sys.excepthook = fail
    tidy_window()
    utils.plugins["finescale"].desktop.example.load()
    wait_for(project.mapLayers)
    save(iface.mainWindow(), "example")

    iface.setActiveLayer(None)
    covariates = [layer(name).id() for name in ("buildings", "night_lights", "elevation")]
    given = {"INPUT": layer("zones").id(), "FIELD": ["population"], "COVARIATES": covariates}
    dialog = processing.createAlgorithmDialog("finescale:auto", {**given, "TARGETS": layer("targets").id()})
    dialog.resize(900, 820)
    dialog.show()
    save(dialog, "dialog")
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    dialog.close()
    tidy_window()
    show_only(layer("population: Disaggregate (automatic)"))
    save(iface.mainWindow(), "result")
    os._exit(0)  # or QGIS asks whether to save the project


def fail(*fault: Any) -> None:
    traceback.print_exception(*fault, file=sys.__stderr__)
    os._exit(1)


QTimer.singleShot(0, tutorial)
