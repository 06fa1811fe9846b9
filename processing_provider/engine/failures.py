"""Why a step of the installation failed, read from what uv or pip printed, and what to do about it on this platform."""

from __future__ import annotations

import platform
import re
import sys
from collections.abc import Sequence
from enum import Enum
from pathlib import Path

from ...core.text import tr
from .requirements import DISK_MB


class Cause(Enum):
    """Each with the words that show it, in the order of looking: pip without a network also finds no wheel.

    Windows translates its messages, so its error numbers stand beside them.
    """

    NO_ROOM = r"No space left|quota exceeded|not enough space|\[Errno 28\]|WinError 112\b|os error 112\b"
    PATH_TOO_LONG = r"name too long|name or extension is too long|WinError 206\b|os error 206\b|Long Path support"
    DAMAGED_DOWNLOAD = r"Hash mismatch|DO NOT MATCH THE HASHES"
    CERTIFICATE = r"CERTIFICATE_VERIFY_FAILED|invalid peer certificate"
    NO_NETWORK = (
        r"Failed to fetch|error sending request|Request failed after|HTTP status|HTTP error|timed out|network timeout"
        r"|Retrying \(Retry\(total=0|ConnectionError|ProxyError|error decoding response body"
    )
    NO_WHEEL = r"No solution found|No matching distribution|ResolutionImpossible"
    NO_RUNTIME = r"WinError 126\b|DLL load failed"
    OTHER = ""


class Failure(Exception):
    def __init__(self, printed: Sequence[str]) -> None:
        text = "\n".join(printed)
        self.cause = next(cause for cause in Cause if re.search(cause.value, text))
        self.reason = _reason(printed, self.cause)
        super().__init__(self.reason)

    @property
    def is_the_pythons(self) -> bool:
        """Whether another Python might do better."""
        return self.cause in (Cause.NO_WHEEL, Cause.NO_RUNTIME, Cause.OTHER)

    def message(self, folder: Path) -> str:
        if self.cause == Cause.NO_ROOM:
            return tr(
                "The disk is full ({reason}): the engine needs about {size} MB in '{path}'. Make room and try again.",
                reason=self.reason,
                size=DISK_MB,
                path=folder,
            )
        if self.cause == Cause.PATH_TOO_LONG:
            return _path_too_long(folder)
        if self.cause == Cause.DAMAGED_DOWNLOAD:
            return tr("A download does not match its checksum ({reason}): try again.", reason=self.reason)
        if self.cause == Cause.CERTIFICATE:
            return tr(
                "The server's certificate is not trusted ({reason}): if your organisation inspects connections, set "
                "the variable PIP_CERT to its certificate file.",
                reason=self.reason,
            )
        if self.cause == Cause.NO_NETWORK:
            return tr(
                "The download failed ({reason}): check the connection and the proxy in QGIS's network options, and "
                "try again.",
                reason=self.reason,
            )
        if self.cause == Cause.NO_WHEEL:
            return tr(
                "The package index has no build of a package for this Python on {system} ({reason}). {advice}",
                system=_system(),
                reason=self.reason,
                advice=_no_wheel_advice(),
            )
        if self.cause == Cause.NO_RUNTIME:
            return tr(
                "A library cannot be loaded ({reason}): install Microsoft's latest Visual C++ Redistributable for x64, "
                "and try again.",
                reason=self.reason,
            )
        return tr("The packages could not be installed ({reason}): see the log, and try again.", reason=self.reason)


def how_to_get_a_python() -> str:
    if sys.platform == "win32":
        return tr("Install the 64-bit Python 3.12 from python.org; it need not be on the PATH.")
    if sys.platform == "darwin":
        return tr("Install Python 3.12 from python.org or with Homebrew.")
    return tr("Install Python 3.10 or newer with its venv module; on Debian or Ubuntu, the package python3-venv.")


def _no_wheel_advice() -> str:
    if sys.platform == "win32":
        return tr("The engine needs 64-bit Windows and a Python for x86-64.")
    if sys.platform == "darwin":
        return tr("The engine needs macOS 12 or newer; the CNN extra needs macOS 14 and Apple silicon.")
    return tr("The engine needs a recent Linux with glibc, on x86-64 or ARM64.")


def _path_too_long(folder: Path) -> str:
    if sys.platform == "win32":
        return tr(
            "Paths below '{path}' pass Windows's limit of 260 characters: turn on long paths in Windows "
            "(LongPathsEnabled), or start QGIS with --profiles-path and a short folder.",
            path=folder,
        )
    return tr("Paths below '{path}' are too long: start QGIS with --profiles-path and a short folder.", path=folder)


def _system() -> str:
    name = f"macOS {platform.mac_ver()[0]}" if sys.platform == "darwin" else platform.system()
    return f"{name} {platform.machine()}"


def _reason(printed: Sequence[str], cause: Cause) -> str:
    """uv's innermost cause, else the last line that shows the cause."""
    causes = [line for line in printed if line.lstrip().startswith("cause:")]
    telling = causes or [line for line in printed if re.search(cause.value, line)]
    last = re.sub(r"^\s*(cause|error|ERROR|WARNING): ", "", telling[-1])
    return last.partition(", we can conclude")[0].removeprefix("Because ").strip(" .:")
