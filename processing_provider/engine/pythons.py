"""The Pythons of this computer on which the engine's environment might be built, the most promising first."""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .interpreter import Interpreter, qgis_pythons
from .requirements import OLDEST_PYTHON

# 3.12 has every wheel for Windows, Linux and macOS 12 or newer. 3.13 lacks pyproj on Apple silicon before macOS 14,
# and wheels for a new version come months after it.
PREFERRED: tuple[tuple[int, ...], ...] = ((3, 12), (3, 11), (3, 13), (3, 10))
_NEWEST_NAMED = 16  # of the programs called python3.N
_IDENTIFY = """
import json, sys
print(json.dumps([getattr(sys, "_base_executable", sys.executable), sys.version_info[:2], sys.maxsize > 2**32]))
"""


@dataclass(frozen=True)
class Python:
    path: str
    version: tuple[int, ...]

    def __str__(self) -> str:
        return "Python {}.{} ({})".format(*self.version, self.path)


def candidates(downloads: Path) -> Iterator[Python]:
    """Each that is new enough and has 64 bits, once. The search goes no further than its caller does."""
    seen, others = set(), []
    for python in filter(None, map(identify, dict.fromkeys(places(downloads)))):
        if (real := os.path.realpath(python.path)) not in seen:
            seen.add(real)
            if python.version == PREFERRED[0]:
                yield python
            else:
                others.append(python)
    ranks = {version: rank for rank, version in enumerate(PREFERRED)}
    yield from sorted(others, key=lambda python: (ranks.get(python.version, len(ranks)), python.version))


def identify(path: str) -> Python | None:
    with suppress(ValueError, TypeError, IndexError):
        base, version, has_64_bits = json.loads(Interpreter(path).ask("-c", _IDENTIFY)[-1])
        if tuple(version) >= OLDEST_PYTHON and has_64_bits:
            return Python(base, tuple(version))
    return None


def places(downloads: Path) -> Iterator[str]:
    yield from downloaded(downloads)
    # The Python in QGIS's macOS bundle refuses binary wheels, and would show that only after they were downloaded.
    if sys.platform != "darwin":
        yield from qgis_pythons()
    if sys.platform == "win32":
        yield from _registered()
    yield from _in_folders()
    if sys.platform == "darwin":
        yield from qgis_pythons()


def downloaded(folder: Path) -> list[str]:
    program = "python.exe" if sys.platform == "win32" else "bin/python3"
    return sorted(map(str, folder.glob(f"cpython-3.*.*-*/{program}")), reverse=True)


def _in_folders() -> Iterator[str]:
    folders: list[str | None] = [None]  # the PATH
    if sys.platform == "darwin":  # a program that is started from the Dock does not get the shell's PATH
        frameworks = Path("/Library/Frameworks/Python.framework/Versions").glob("3.*/bin")
        folders += ["/opt/homebrew/bin", "/usr/local/bin", "/opt/local/bin", *map(str, frameworks)]
    names = ("python3", "python", *(f"python3.{minor}" for minor in range(OLDEST_PYTHON[1], _NEWEST_NAMED + 1)))
    for path in (shutil.which(name, path=folder) for folder in folders for name in names):
        # Apple's is too old, and without the developer tools it opens a dialog that offers them.
        if path and (sys.platform, path) != ("darwin", "/usr/bin/python3"):
            yield path


if sys.platform == "win32":
    import winreg

    def _registered() -> Iterator[str]:
        """Those in Windows's registry (PEP 514). OSGeo4W resets the PATH, so they are not found there."""
        for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            for tag in (tag for company in _keys(hive, r"Software\Python") for tag in _keys(hive, company)):
                with suppress(OSError), winreg.OpenKey(hive, rf"{tag}\InstallPath") as key:
                    try:
                        yield winreg.QueryValueEx(key, "ExecutablePath")[0]
                    except OSError:
                        yield os.path.join(winreg.QueryValueEx(key, "")[0], "python.exe")

    def _keys(hive: int, path: str) -> list[str]:
        with suppress(OSError), winreg.OpenKey(hive, path) as key:
            return [rf"{path}\{winreg.EnumKey(key, index)}" for index in range(winreg.QueryInfoKey(key)[0])]
        return []
