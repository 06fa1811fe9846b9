"""Which Python runs the engine, and in what environment."""

from __future__ import annotations

import importlib.metadata
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import ResourceError
from ...core.text import tr
from .process import Child
from .requirements import EXTRAS, OLDEST_PYTHON, essential_lines, missing, required, requirements_file

if TYPE_CHECKING:
    from .settings import Settings

PYTHON_VARIABLE = "FINESCALE_PYTHON"
# These lead to QGIS's Python, GDAL and PROJ, which do not match the ones inside the engine's wheels.
QGIS_VARIABLES = ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
# OSGeo4W sets the first and macOS's launcher the second. With either, a Python does not see its own environment.
MISLEADING_VARIABLES = ("PYTHONEXECUTABLE", "__PYVENV_LAUNCHER__")
PROBE_SECONDS = 20
_PROBE = """
import importlib.metadata as metadata, json, sys
found = {name: package.version for name in sys.argv[1:] for package in list(metadata.distributions(name=name))[:1]}
print(json.dumps([sys.version_info[:2], found]))
"""


class NoEngine(ResourceError):
    """A state that installing mends."""

    def __init__(self, state: str) -> None:
        super().__init__(tr("{state}: run 'Install the engine' (finescale:setup).", state=state))
        self.state = state


@dataclass(frozen=True)
class Contents:
    version: tuple[int, ...]
    packages: dict[str, str]  # the versions of those that the engine and its extras need


@dataclass(frozen=True)
class Interpreter:
    path: str
    shares_qgis_packages: bool = False

    def environment(self) -> dict[str, str]:
        dropped = MISLEADING_VARIABLES + (() if self.shares_qgis_packages else QGIS_VARIABLES)
        kept = {name: value for name, value in os.environ.items() if name not in dropped}
        return {**kept, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", "PYTHONSAFEPATH": "1"}

    def contents(self) -> Contents | None:
        """Ask it what it has; None if it does not answer as a Python would."""
        names = [package for name in ("engine", *EXTRAS) for package in required(name)]
        with suppress(ValueError, TypeError, IndexError):
            version, packages = json.loads(self.ask("-c", _PROBE, *names)[-1])
            return Contents(tuple(version), packages)
        return None

    def ask(self, *arguments: str) -> list[str]:
        """What it prints; nothing if it fails or hangs."""
        deadline = time.monotonic() + PROBE_SECONDS
        with suppress(OSError), Child([self.path, *arguments], self.environment()) as child:
            lines = list(child.lines(lambda: time.monotonic() > deadline))
            return lines if child.exit_code == 0 else []
        return []


@dataclass(frozen=True)
class PrivateEnvironment:
    """The virtual environment that the installer makes."""

    folder: Path

    @property
    def interpreter(self) -> Interpreter:
        return Interpreter(str(self.folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")))

    @property
    def receipt(self) -> Path:
        """A copy of the requirements, written last: a broken-off or outdated installation does not count."""
        return self.folder / "installed.txt"

    def packages(self) -> dict[str, str]:
        """The version of each, from the names of its records, so also when the Python is gone."""
        site = "Lib/site-packages" if sys.platform == "win32" else "lib/python*/site-packages"
        names = (record.stem.partition("-") for record in self.folder.glob(f"{site}/*.dist-info"))
        return {package: version for package, _, version in names}

    @property
    def is_ready(self) -> bool:
        return self.receipt.is_file() and not self.fault()

    def fault(self) -> str:
        """What a glance shows to be wrong with a finished installation. The installer looks closer."""
        if not self._has_python():
            return tr("the Python that it was made with is gone, as after an upgrade of QGIS")
        if essential_lines(self.receipt) != essential_lines(requirements_file("engine")):
            return tr("this version of Finescale needs other packages")
        if lacking := missing("engine", self.packages()):
            return tr("it has lost {packages}", packages=", ".join(lacking))
        return ""

    def _has_python(self) -> bool:
        """On Windows the environment's own python.exe only starts the one in the folder that pyvenv.cfg names."""
        with suppress(OSError):
            settings = (self.folder / "pyvenv.cfg").read_text(encoding="utf-8", errors="replace")
            if home := re.search(r"^home *= *(.+)$", settings, re.M):
                has_base = sys.platform != "win32" or Path(home[1].strip(), "python.exe").is_file()
                return has_base and os.path.isfile(self.interpreter.path)
        return False


def find_interpreter(settings: Settings) -> Interpreter:
    """``FINESCALE_PYTHON``, else the setting, else the private environment, else QGIS's Python if it has it all."""
    if chosen := os.environ.get(PYTHON_VARIABLE) or settings.python:
        if path := shutil.which(os.path.expanduser(chosen)):
            return Interpreter(os.path.abspath(path))
        message = tr(
            "There is no Python at '{path}': correct FINESCALE_PYTHON or the interpreter in Finescale's settings.",
            path=chosen,
        )
        raise ResourceError(message)
    private = PrivateEnvironment(settings.engine_folder)
    if private.is_ready:
        return private.interpreter
    own = next(qgis_pythons(), None)
    if own and not missing("engine", _qgis_packages()) and sys.version_info >= OLDEST_PYTHON:
        return Interpreter(own, shares_qgis_packages=True)
    if private.receipt.is_file():
        raise NoEngine(tr("The engine needs repair, because {fault}", fault=private.fault()))
    raise NoEngine(tr("The engine is not installed"))


def qgis_pythons() -> Iterator[str]:
    """The interpreter that comes with QGIS. ``sys.executable`` is QGIS itself on Windows and macOS."""
    prefix, beside = Path(sys.base_prefix), Path(sys.executable).parent
    versioned = "python{}.{}".format(*sys.version_info)
    if sys.platform == "win32":
        places = [prefix / "python.exe", prefix / "python3.exe"]
    else:
        folders = [prefix / "bin", *([beside / "bin", beside] if sys.platform == "darwin" else [])]
        places = [folder / name for folder in folders for name in (versioned, "python3", "python")]
    return (str(place) for place in dict.fromkeys(places) if place.is_file())


def _qgis_packages() -> dict[str, str]:
    versions = {}
    for package in required("engine"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return versions
