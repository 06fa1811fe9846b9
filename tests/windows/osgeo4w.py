"""A user's QGIS on Windows, as far as the plugin's installer and runner can tell. See scripts/test-windows.sh."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests" / "desktop"))
WHEELS, ORIGINAL = Path("C:/wheels"), Path("C:/OSGeo4W")


@dataclass
class Qgis:
    folder: Path  # OSGeo4W's root
    home: Path
    variables: dict = field(default_factory=dict)

    @classmethod
    def with_plugin(cls, home):
        """A copy of OSGeo4W in a folder that is named after its version, and a new profile with the ZIP unpacked."""
        qgis = cls(shutil.copytree(ORIGINAL, home / "QGIS 3.40.1"), home)
        subprocess.run([sys.executable, ROOT / "scripts" / "package.py", home], check=True, capture_output=True)
        shutil.unpack_archive(next(home.glob("*.zip")), qgis.profile / "python" / "plugins")
        qgis.temporary.mkdir()
        return qgis

    @property
    def profile(self):
        return self.home / "AppData/Roaming/QGIS/QGIS3/profiles/default"

    @property
    def temporary(self):
        return self.home / "Temp"

    @property
    def engine_home(self):
        """The folder of the Python that the engine was built on."""
        lines = (self.profile / "finescale/engine/pyvenv.cfg").read_text(encoding="utf-8").splitlines()
        return Path(dict(line.split(" = ", 1) for line in lines)["home"])

    def start(self, *arguments):
        from mirrors import offline

        windows = os.environ["SYSTEMROOT"]
        variables = {
            **os.environ,
            "OSGEO4W_ROOT": str(self.folder),
            "PYTHONHOME": str(self.folder / "apps/Python312"),
            "PYTHONEXECUTABLE": str(self.folder / "bin/python3.exe"),
            "PYTHONPATH": str(self.folder / "apps/qgis/python"),
            "PYTHONUTF8": "1",
            "PROJ_DATA": str(self.folder / "share/proj"),
            "GDAL_DATA": str(self.folder / "apps/gdal/share/gdal"),
            "PATH": rf"{self.folder}\apps\Python312\Scripts;{self.folder}\bin;{windows}\system32;{windows}",
            "TEMP": str(self.temporary),
            "TMP": str(self.temporary),
            **offline(WHEELS),
            **self.variables,
        }
        command = [self.folder / "bin/python3.exe", Path(__file__).with_name("as_qgis.py"), self.profile, *arguments]
        return subprocess.Popen(command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def start_job(self, algorithm, **parameters):
        job = self.home / "job.json"
        job.write_text(json.dumps({"algorithm": algorithm, "parameters": parameters}, default=str))
        return self.start("run", job)

    def install(self, *extras):
        return finish(self.start("install", *extras))

    def run(self, algorithm, **parameters):
        return finish(self.start_job(algorithm, **parameters))


class Failed(Exception):
    def __init__(self, message, log):
        super().__init__(message)
        self.log = log


def events(process):
    return map(json.loads, process.stdout)


def reach(process, stage):
    assert any(kind == "setProgressText" and value.startswith(stage) for kind, value in events(process)), stage


def finish(process):
    """All that was said, as (method of the feedback, value). Raises the message that the user would see."""
    with process:
        log = list(events(process))
    print(*(value for kind, value in log if kind != "setProgress"), sep="\n")
    if log[-1][0] != "result":
        raise Failed(log[-1][1], log)
    return log
