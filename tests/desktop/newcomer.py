"""The manual's first recipe, run inside the real desktop: boundaries and a workbook to a map, in one dialog."""

import os
from pathlib import Path

from driving import choose, picture, seen, start, wait_for
from qgis import processing
from qgis.core import QgsProject, QgsVectorLayer
from qgis.gui import QgsOptionsPageWidget
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QDialogButtonBox, QListView, QTextEdit, QToolButton
from qgis.utils import iface

COUNTY = Path(os.environ["NEWCOMER_COUNTY"])


def tick(dialog, name, wanted):
    """In the list that a box's button opens. Returns what it offers."""
    dialog.mainWidget().wrappers[name].wrappedWidget().findChild(QToolButton).click()
    (view,) = wait_for(lambda: [view for view in dialog.findChildren(QListView, "mSelectionList") if view.isVisible()])
    items = [view.model().item(row) for row in range(view.model().rowCount())]
    for item in (item for item in items if item.text().startswith(wanted)):
        item.setCheckState(Qt.CheckState.Checked)
    offered = [item.text() for item in items]
    view.parent().findChild(QDialogButtonBox).button(QDialogButtonBox.StandardButton.Ok).click()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    return offered


def make_map(table):
    choose("Turn counts")
    dialog = wait_for(lambda: next((w for w in QApplication.topLevelWidgets() if hasattr(w, "runButton")), None))
    wrappers = dialog.mainWidget().wrappers
    QTest.keyClicks(wrappers["TABLE"].wrappedWidget().findChild(QComboBox), table.name())
    box = sip.cast(wrappers["FIELD"].wrappedWidget(), QComboBox)
    seen["fields"] = [box.itemText(row) for row in range(box.count())]
    QTest.keyClicks(box, "Residents")
    tick(dialog, "OPEN_DATA", ("Built-up", "Land cover"))
    picture(dialog, "dialog")
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    seen["log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    (made,) = QgsProject.instance().mapLayersByName("Residents: Map")
    seen["map"] = [made.dataProvider().bandStatistics(1).sum, made.rasterUnitsPerPixelX()]
    wait_for(lambda: not iface.mapCanvas().isDrawing())
    picture(iface.mainWindow(), "map")


def list_columns():
    """Of a file that is not in the project; and the fields of an earlier run, which may come before their table."""
    dialog = processing.createAlgorithmDialog("finescale:transfer")
    dialog.show()
    dialog.setParameters({"MEAN_FIELDS": ["Residents"]})
    dialog.setParameters({"TABLE": str(COUNTY / "census.xlsx"), "TABLE_KEY": "Code"})
    seen["offered"] = tick(dialog, "FIELD", "Resi")
    values = dialog.createProcessingParameters()
    seen["chosen"] = [values[name] for name in ("FIELD", "MEAN_FIELDS", "TABLE_KEY", "MEAN_WEIGHT_FIELD")]
    dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def empty_cache():
    def click():
        page = wait_for(lambda: iface.mainWindow().findChild(QgsOptionsPageWidget, "finescaleOptions"))
        seen["cache"] = [wait_for(page.empty.text)]
        picture(page.window(), "settings")
        page.empty.click()
        seen["cache"].append(page.empty.text())
        page.window().reject()

    QTimer.singleShot(0, click)
    choose("Settings")


def session():
    iface.addVectorLayer(str(COUNTY / "districts.gpkg"), "", "ogr")
    table = QgsVectorLayer(f"{COUNTY / 'census.xlsx'}|layername=Table 1", "census", "ogr")
    make_map(QgsProject.instance().addMapLayer(table))
    list_columns()
    empty_cache()


start(session)
