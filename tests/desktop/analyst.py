"""An analyst's own jobs, each with all layers of a real case loaded, run inside the real desktop by `test_desktop.py`.

It leaves pictures of the dialogs and the maps, and the reports.
"""

import os
import shutil
from pathlib import Path

from driving import FOLDER, choose, picture, seen, start, wait_for
from qgis.core import QgsDateTimeRange, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QDateTime, QEvent, QObject, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QTextEdit
from qgis.utils import iface

DATA = Path(os.environ["ANALYST_DATA"])
project = QgsProject.instance()


class Browser(QObject):
    @pyqtSlot(QUrl)
    def open(self, address):
        self.page = Path(address.toLocalFile())


def layer(name):
    (found,) = project.mapLayersByName(name)
    return found


def load(case, active):
    project.clear()
    for file in sorted((DATA / case).iterdir()):
        if file.suffix == ".gpkg":
            project.addMapLayer(QgsVectorLayer(str(file), file.stem, "ogr"))
        elif file.suffix == ".tif":
            project.addMapLayer(QgsRasterLayer(str(file), file.stem))
        elif file.suffix == ".nc":
            project.addMapLayer(QgsRasterLayer(f'NETCDF:"{file}":tas', "tas"))
    for node in project.layerTreeRoot().findLayers():
        node.setExpanded(False)
    iface.setActiveLayer(layer(active))
    project.setCrs(layer(active).crs())
    QTest.qWait(100)


def open_dialog(label, name):
    """Notes the layers and fields that it opens with."""
    choose(label)
    dialog = wait_for(lambda: [w for w in QApplication.topLevelWidgets() if hasattr(w, "runButton") and w.isVisible()])[
        0
    ]
    wrappers, guessed = dialog.mainWidget().wrappers, {}
    for key in ("INPUT", "FIELD", "INPUT_RASTER", "WEIGHTS", "TARGETS"):
        value = wrappers[key].parameterValue() if key in wrappers else None
        if value and str(value).strip():
            guessed[key] = project.mapLayer(str(value)).name() if project.mapLayer(str(value)) else value
    seen[name] = {"guessed": guessed}
    picture(dialog, f"{name}-dialog")
    return dialog


def close(dialog):
    dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def legend(shown):
    model = iface.layerTreeView().layerTreeModel()
    nodes = model.layerLegendNodes(project.layerTreeRoot().findLayer(shown.id()))
    return [node.settings().suffix() if hasattr(node, "settings") else node.data(0) for node in nodes]


def look_at(shown, name):
    """The map, and the report that its layer leads to."""
    for node in project.layerTreeRoot().findLayers():
        node.setItemVisibilityChecked(node.layer() is shown)
        node.setExpanded(node.layer() is shown)
    iface.setActiveLayer(shown)
    iface.zoomToActiveLayer()
    picture(iface.mainWindow(), f"{name}-map")
    browser.page = None
    choose("Open the layer's report")
    shutil.copy(browser.page, FOLDER / f"{name}.html")
    seen.setdefault(name, {}).update(name=shown.name(), legend=legend(shown), renderer=shown.renderer().type())


def run(label, name, **values):
    dialog = open_dialog(label, name)
    dialog.setParameters(values)
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    seen[name]["log"] = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    close(dialog)
    QTest.qWait(100)
    shown = project.layerTreeRoot().findLayers()[0].layer()
    look_at(shown, name)
    return shown


def covariates():
    return [each.id() for each in project.mapLayers().values() if each.name().startswith("cov_")]


def espoo():
    load("espoo", "vec_landuse")
    close(open_dialog("Sharpen", "espoo-sharpen"))
    close(open_dialog("Map the risk", "espoo-risk"))
    saved = FOLDER / "saved" / "people.tif"
    saved.parent.mkdir()
    run("Turn counts", "espoo", COVARIATES=covariates(), OUTPUT=str(saved))
    dialog = open_dialog("Validate", "espoo-validation")
    dialog.setParameters({"TRUTH": layer("fine").id(), "TRUTH_FIELD": "pop"})
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    seen["espoo-validation"]["scores"] = [dialog.results()[name] for name in ("MAE", "EVEN_MAE")]
    close(dialog)
    project.clear()
    moved = saved.parent.rename(FOLDER / "moved")
    look_at(iface.addRasterLayer(str(moved / saved.name), "people"), "espoo-reopened")


def newhaven():
    load("newhaven", "vec_roads")
    run("Transfer", "newhaven-itself", TARGETS=layer("coarse").id())
    run("Transfer", "newhaven", TARGETS=layer("fine").id(), WEIGHTS=layer("vec_roads").id())


def carolinas():
    load("carolinas_climate", "tas")
    shown = run("Sharpen", "carolinas", COVARIATES=covariates())
    seen["carolinas"]["january"] = [shown.renderer().classificationMin(), shown.renderer().classificationMax()]
    if shown.temporalProperties().isActive():
        start = QDateTime.fromString("1999-08-10T00:00:00Z", Qt.DateFormat.ISODate)
        iface.mapCanvas().mapSettings().setIsTemporal(True)
        iface.mapCanvas().setTemporalRange(QgsDateTimeRange(start, start.addDays(1)))
        iface.mapCanvas().refresh()
        picture(iface.mainWindow(), "carolinas-july")
        seen["carolinas"]["july"] = [shown.renderer().classificationMin(), shown.renderer().classificationMax()]


def madagascar():
    load("madagascar", "ref_rate")
    run("Map the risk", "madagascar", COVARIATES=covariates())


def session():
    from processing.core.ProcessingResults import resultsList

    QDesktopServices.setUrlHandler("file", browser, "open")
    iface.mainWindow().showNormal()
    iface.mainWindow().resize(1280, 800)
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    for job in (espoo, newhaven, carolinas, madagascar):
        job()
    seen["reports"] = [result.name for result in resultsList.getResults()]


browser = Browser()
start(session)
