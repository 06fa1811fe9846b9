"""Which Python runs the engine, and in what environment."""

from __future__ import annotations

import importlib.metadata
import json
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsApplication

from ...core.errors import ResourceError
from ...core.text import tr
from .process import Child
from .requirements import EXTRAS, OLDEST_PYTHON, missing, required, requirements_file
from .settings import Settings

PYTHON_VARIABLE = "FINESCALE_PYTHON"
# These lead to QGIS's Python, GDAL and PROJ, which do not match the ones inside the engine's wheels.
QGIS_VARIABLES = ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH")
PROBE_SECONDS = 20
_PROBE = """
import importlib.metadata as metadata, json, sys
found = {name: package.version for name in sys.argv[1:] for package in list(metadata.distributions(name=name))[:1]}
print(json.dumps([sys.version_info[:2], found]))
"""


@dataclass(frozen=True)
class Contents:
    version: tuple[int, ...]
    packages: dict[str, str]  # the versions of those that the engine and its extras need


@dataclass(frozen=True)
class Interpreter:
    path: str
    shares_qgis_packages: bool = False

    def environment(self) -> dict[str, str]:
        dropped = () if self.shares_qgis_packages else QGIS_VARIABLES
        kept = {name: value for name, value in os.environ.items() if name not in dropped}
        return {**kept, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", "PYTHONSAFEPATH": "1"}

    def contents(self) -> Contents | None:
        """Ask it what it has; None if it does not answer as a Python would."""
        names = [package for name in ("engine", *EXTRAS) for package in required(name)]
        deadline = time.monotonic() + PROBE_SECONDS
        with suppress(OSError, ValueError, TypeError, IndexError):
            with Child([self.path, "-c", _PROBE, *names], self.environment()) as child:
                version, packages = json.loads(list(child.lines(lambda: time.monotonic() > deadline))[-1])
            return Contents(tuple(version), packages)
        return None


@dataclass(frozen=True)
class PrivateEnvironment:
    """The virtual environment that the installer makes."""

    folder: Path

    @classmethod
    def of_profile(cls) -> PrivateEnvironment:
        return cls(Path(QgsApplication.qgisSettingsDirPath(), "finescale", "engine").absolute())

    @property
    def interpreter(self) -> Interpreter:
        return Interpreter(str(self.folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")))

    @property
    def receipt(self) -> Path:
        """A copy of the requirements, written last: a broken-off or outdated installation does not count."""
        return self.folder / "installed.txt"

    @property
    def is_ready(self) -> bool:
        exists = os.path.isfile(self.interpreter.path) and self.receipt.is_file()
        return exists and self.receipt.read_bytes() == requirements_file("engine").read_bytes()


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
    private = PrivateEnvironment.of_profile()
    if private.is_ready:
        return private.interpreter
    lacking = missing("engine", _qgis_packages())
    own = next(qgis_pythons(), None)
    if own and not lacking and sys.version_info >= OLDEST_PYTHON:
        return Interpreter(own, shares_qgis_packages=True)
    message = tr(
        "The engine is not installed: run 'Install the engine' (finescale:setup) to get {packages}.",
        packages=", ".join(lacking) or "Python {}.{}".format(*OLDEST_PYTHON),
    )
    raise ResourceError(message)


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
