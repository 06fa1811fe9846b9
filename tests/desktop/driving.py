"""For the scripts that `test_desktop.py` runs inside the real desktop. They note what they see as JSON."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QMenu
from qgis.utils import iface

FOLDER = Path(os.environ["SESSION_FOLDER"])
seen = {}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (outcome := condition()):
        assert time.monotonic() < deadline, [item.text() for item in iface.messageBar().items()]
        QTest.qWait(30)
    return outcome


def menus():
    return [menu for menu in iface.mainWindow().findChildren(QMenu) if menu.title() == "Finescale"]


def choose(label):
    next(action for menu in menus() for action in menu.actions() if action.text().startswith(label)).trigger()


def picture(widget, name):
    QTest.qWait(300)
    wait_for(lambda: not iface.mapCanvas().isDrawing())
    widget.grab().save(str(FOLDER / f"{name}.png"))


def start(session):
    def finish(*fault):
        seen["fault"] = "".join(traceback.format_exception(*fault)) if fault else ""
        (FOLDER / "seen.json").write_text(json.dumps(seen))
        os._exit(0)

    sys.excepthook = finish  # also for an exception in one of the plugin's slots, which QGIS would only show
    QTimer.singleShot(0, lambda: (session(), finish()))
