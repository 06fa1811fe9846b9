"""A user's first session, run inside the real desktop by `test_desktop.py`."""

import gc
import os
import sys

import qgis.utils
from driving import FOLDER, choose, menus, seen, start, wait_for
from mirrors import write_wheels
from qgis import processing
from qgis.core import QgsApplication, QgsProcessingException, QgsProject, QgsRasterLayer
from qgis.gui import QgsOptionsPageWidget
from qgis.PyQt.QtCore import QEvent, QPoint, QTimer, QUrl
from qgis.PyQt.QtWidgets import QApplication, QDialogButtonBox, QProgressBar, QPushButton
from workbench import ENGINE_PYTHON, children

iface = qgis.utils.iface


def message():
    return " ".join(item.text() for item in iface.messageBar().items() if item.title() == "Finescale")


def tasks():
    return [task.description() for task in QgsApplication.taskManager().activeTasks()]


def click(label):
    def find():
        buttons = (button for item in iface.messageBar().items() for button in item.findChildren(QPushButton))
        return next((button for button in buttons if button.text() == label), None)

    wait_for(find).click()


def progress_bars():
    return [bar for item in iface.messageBar().items() for bar in item.findChildren(QProgressBar)]


def window(kind):
    def shown():
        return next((w for w in QApplication.topLevelWidgets() if type(w).__name__ == kind and w.isVisible()), None)

    return wait_for(shown)


def total(layer):
    return layer.dataProvider().bandStatistics(1).sum


def install():
    from finescale.processing_provider.engine.requirements import required

    seen["at start"] = message()
    click("Install the engine")
    click("Cancel")
    wait_for(lambda: "being installed" not in message())
    seen["after cancel"] = message()
    click("Try again")
    wait_for(lambda: "being installed" not in message())
    seen["after failure"] = message()
    write_wheels(FOLDER, required("engine"))
    click("Try again")
    seen["progress"] = wait_for(lambda: [bar.text() for bar in progress_bars() if "libraries" in bar.text()])[0]
    wait_for(lambda: "being installed" not in message())
    seen["after retry"] = message()


def set_interpreter():
    def fill_in():
        page = wait_for(lambda: iface.mainWindow().findChild(QgsOptionsPageWidget, "finescaleOptions"))
        seen["status"] = wait_for(page.status.text)
        page.python.setFilePath(str(ENGINE_PYTHON))
        page.window().findChild(QDialogButtonBox, "buttonBox").button(QDialogButtonBox.StandardButton.Ok).click()

    QTimer.singleShot(0, fill_in)
    choose("Settings")


def load_example():
    choose("Load the example")
    wait_for(QgsProject.instance().mapLayers)
    window("AlgorithmDialog").close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    layers = {layer.name(): layer for layer in QgsProject.instance().mapLayers().values()}
    seen["example"] = {name: layer.renderer().type() for name, layer in layers.items()}
    seen["true total"] = total(layers["population"])
    return layers


def open_every_dialog():
    """Notes each value that an untouched dialog would change from the job's default."""
    from finescale.core.job import JOBS
    from finescale.core.job.values import read_value
    from finescale.processing_provider.values import plain_value

    seen["changed defaults"] = []
    iface.setActiveLayer(None)
    for name, job in JOBS.items():
        dialog = processing.createAlgorithmDialog(f"finescale:{name}")
        guessed = dialog.algorithm().guess()
        for option in job.options():
            if not option.required and option.name not in guessed and not option.kind.is_output:
                shown = dialog.mainWidget().wrappers[option.name].parameterValue()
                value = read_value(option, plain_value(option, shown, processing.createContext()), FOLDER)
                if value != option.default:
                    seen["changed defaults"].append(f"{name} {option.name} {value}")
        dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def run_transfer(layers):
    choose("Transfer values")
    dialog = window("AlgorithmDialog")
    seen["learns"] = dialog.mainWidget().wrappers["LEARN_FROM_TARGETS"].parameterValue()
    given = {"INPUT": layers["zones"].id(), "FIELD": ["population"], "WEIGHTS": layers["footprints"].id()}
    dialog.setParameters({**given, "HEXAGON_SIZE": 2000, "WEIGHT_FIELD": "floors"})
    box = dialog.mainWidget().wrappers["WEIGHT_FIELD"].wrappedWidget()
    seen["weight fields"] = [dialog.createProcessingParameters()["WEIGHT_FIELD"]]
    dialog.setParameters({"WEIGHTS": layers["buildings"].id()})
    seen["weight fields"].append(dialog.createProcessingParameters()["WEIGHT_FIELD"] or "")
    dialog.setParameters(given)
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    assert "OUTPUT_TARGETS" in dialog.results(), dialog.createProcessingParameters()
    (hexagons,) = (layer for layer in QgsProject.instance().mapLayers().values() if layer.name() not in layers)
    people = sum(feature["population"] for feature in hexagons.getFeatures())
    seen["learns"] = [seen["learns"], dialog.algorithm().parameterDefinition("LEARN_FROM_TARGETS").defaultValue()]
    seen["transfer"] = {"floors": box.findText("floors") > 0, "name": hexagons.name(), "total": people}
    QgsProject.instance().removeMapLayer(hexagons)
    dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def run_dialog(layers):
    choose("Disaggregate")
    dialog = window("AlgorithmDialog")
    given = {"INPUT": layers["zones"].id(), "FIELD": ["population"], "TEMPLATE": layers["buildings"].id()}
    dialog.setParameters({**given, "METHODS": [0], "FOLDS": 1})
    dialog.runButton().click()
    wait_for(dialog.wasExecuted)
    new = [layer for layer in QgsProject.instance().mapLayers().values() if layer.name() not in layers]
    seen["results"] = {layer.name(): [layer.renderer().type(), total(layer)] for layer in new}
    seen["report"] = os.path.getsize(dialog.results()["OUTPUT_REPORT"])
    dialog.close()


def run_batch(layers):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    algorithm = QgsApplication.processingRegistry().createAlgorithmById("finescale:arealweighting")
    dialog = BatchAlgorithmDialog(algorithm, iface.mainWindow())
    dialog.show()  # a hidden dialog is deleted when its task ends
    panel, fields = dialog.mainWidget(), ["population", "cases"]
    while panel.batchRowCount() < len(fields):
        panel.addRow()
    for row, field in enumerate(fields):
        given = {"INPUT": layers["zones"].id(), "FIELD": [field], "CELL_SIZE": 500}
        for name, value in given.items():
            wrapper = next(w for w in panel.wrappers[row] if w.parameterDefinition().name() == name)
            wrapper.setParameterValue(value, processing.createContext())
        panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"]).setValue(
            str(FOLDER / f"{field}.tif")
        )
    dialog.runButton().click()
    wait_for(lambda: (FOLDER / "cases.tif").exists() and dialog.runButton().isEnabled())
    zones = list(layers["zones"].getFeatures())
    seen["batch"] = [total(QgsRasterLayer(str(FOLDER / f"{f}.tif"))) / sum(zone[f] for zone in zones) for f in fields]
    dialog.close()


def read_manual():
    choose("Manual")
    pages = window("Manual").pages
    pages.anchorClicked.emit(QUrl("parameters.md"))
    seen["manual"] = pages.toPlainText()[:10]
    dialog = processing.createAlgorithmDialog("finescale:risk")
    dialog.buttonBox().button(QDialogButtonBox.StandardButton.Help).click()
    seen["help"] = pages.cursorForPosition(QPoint(20, 12)).block().text()
    dialog.close()


def run_questions():
    """What the short dialogs open with, and what they say of a mistake."""
    seen["guessed"] = {}
    for name in ("counts", "sharpen", "risk"):
        dialog = processing.createAlgorithmDialog(f"finescale:{name}")
        values, algorithm, context = dialog.createProcessingParameters(), dialog.algorithm(), processing.createContext()
        found = (
            algorithm.parameterAsLayer(values, key, context) for key in values if key.startswith(("INP", "WEIGHTS"))
        )
        seen["guessed"][name] = [*(layer.name() for layer in found if layer), values.get("FIELD")]
        seen["in the dialog"] = algorithm.checkParameterValues({**values, "LOWER": 2, "UPPER": 1}, context)[1]
        dialog.close()
    try:
        processing.run("finescale:risk", {**values, "LOWER": 2, "UPPER": 1})
    except QgsProcessingException as error:
        seen["in a script"] = str(error)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def edit_model():
    """A step of ours opens in the Model Designer."""
    from processing.modeler.ModelerParametersDialog import ModelerParametersDialog

    model = QgsApplication.processingRegistry().createAlgorithmById("finescale:censustohexagons")
    dialog = ModelerParametersDialog(model.childAlgorithm("share").algorithm(), model, "share")
    seen["step"] = dialog.createAlgorithm().algorithmId()
    dialog.close()


def run_model(layers):
    dialog = processing.createAlgorithmDialog("finescale:censustohexagons")
    model = dialog.algorithm()
    (output,) = (output.name() for output in model.destinationParameterDefinitions())
    given = {"zones": layers["zones"], "field": "population", "weights": layers["buildings"], "spacing": 5000}
    hexagons = processing.run(model.id(), {**given, output: "TEMPORARY_OUTPUT"})[output]
    seen["model"] = [model.group(), sum(feature["population"] or 0 for feature in hexagons.getFeatures())]
    dialog.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def traces():
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
    return {
        "menus": len(menus()),
        "provider": QgsApplication.processingRegistry().providerById("finescale") is not None,
        "language": "FINESCALE_LANGUAGE" in os.environ,
        "manual": any(type(widget).__name__ == "Manual" for widget in QApplication.topLevelWidgets()),
        "children": [command for pid, command in children().items() if "launch.py" in command],
    }


def reload():
    choose("Load the example")
    wait_for(lambda: traces()["children"])
    qgis.utils.unloadPlugin("finescale")
    wait_for(lambda: not any("example" in task for task in tasks()))
    seen["unloaded"] = traces()
    qgis.utils.loadPlugin("finescale")
    qgis.utils.startPlugin("finescale")
    seen["reloaded"] = traces()


def session():
    install()
    set_interpreter()
    layers = load_example()
    open_every_dialog()
    run_questions()
    edit_model()
    run_model(layers)
    run_transfer(layers)
    run_dialog(layers)
    run_batch(layers)
    read_manual()
    reload()
    seen["imported"] = sorted({"rasterio", "geopandas", "pyproj", "pyogrio", "sklearn", "torch"} & sys.modules.keys())


start(session)
