"""The part that QGIS plays, for OSGeo4W's Python: it calls the plugin's installer and runner, and prints JSON lines.

    python3 as_qgis.py PROFILE install [EXTRA ...]
    python3 as_qgis.py PROFILE run JOB_FILE

A line on standard input is the Cancel button.
"""

import json
import os
import runpy
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

profile, action, *arguments = sys.argv[1:]
runpy.run_path(str(Path(profile, "python", "plugins", "finescale", "launch.py")))


def say(kind, value):
    print(json.dumps([kind, value]), flush=True)


class Feedback:
    def __init__(self):
        self.cancelled = threading.Event()
        # Not standard input itself: on Windows a blocked read of that stalls the loading of libraries.
        button = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=lambda: os.read(button, 1) and self.cancelled.set(), daemon=True).start()

    def isCanceled(self):
        return self.cancelled.is_set()

    def __getattr__(self, method):
        return lambda value: say(method, value)


def main():
    from finescale.core.errors import FinescaleError
    from finescale.core.job import read_job
    from finescale.processing_provider.engine.installer import Installer
    from finescale.processing_provider.engine.interpreter import PrivateEnvironment, find_interpreter
    from finescale.processing_provider.engine.run import job_folder, new_job_folder, run_engine

    settings = SimpleNamespace(python="", scratch="", engine_folder=Path(profile, "finescale", "engine"))
    try:
        if action == "install":
            say("result", Installer(PrivateEnvironment(settings.engine_folder), Feedback()).install(arguments))
        else:
            interpreter, folder = find_interpreter(settings), new_job_folder(settings)
            with job_folder(folder, interpreter):
                outputs = run_engine(read_job(Path(arguments[0])), folder, interpreter, Feedback())
            say("result", outputs)
    except FinescaleError as error:
        say("error", str(error))


main()
os._exit(0)
