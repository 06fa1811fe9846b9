"""Building the private environment with ``venv`` and ``pip``. QGIS's own Python is only read."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

from qgis.core import QgsNetworkAccessManager, QgsProcessingFeedback
from qgis.PyQt.QtCore import QLockFile
from qgis.PyQt.QtNetwork import QNetworkProxy

from ...core.errors import ResourceError
from ...core.text import tr
from .interpreter import Interpreter, PrivateEnvironment, qgis_pythons
from .process import Child
from .requirements import OLDEST_PYTHON, required, requirements_file
from .run import stop_if_cancelled

_STEPS_OF_PIP = ("Collecting ", "Downloading ", "Processing ", "Using cached ", "Requirement already")


def proxy_variables() -> dict[str, str]:
    """QGIS's proxy, for pip. Not an argument, because other users can read those and it may hold a password."""
    proxy = QgsNetworkAccessManager.instance().fallbackProxy()
    if proxy.type() not in (QNetworkProxy.ProxyType.HttpProxy, QNetworkProxy.ProxyType.HttpCachingProxy):
        return {}
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    address = f"http://{login}{proxy.hostName()}:{proxy.port()}"
    return dict.fromkeys(("PIP_PROXY", "http_proxy", "https_proxy"), address)


def base_python() -> Interpreter:
    """QGIS's Python, or another on the PATH if that is too old for the engine's packages."""
    for path in _candidates():
        contents = Interpreter(path).contents()
        if contents and contents.version >= OLDEST_PYTHON:
            return Interpreter(path)
    message = tr(
        "The engine needs Python {version} or newer: install one, put it on the PATH and try again.",
        version="{}.{}".format(*OLDEST_PYTHON),
    )
    raise ResourceError(message)


def _candidates() -> Iterator[str]:
    yield from qgis_pythons()
    # A program that is started from the macOS Dock does not get the shell's PATH.
    folders = [None, *(["/opt/homebrew/bin", "/usr/local/bin"] if sys.platform == "darwin" else [])]
    names = ("python3", "python", "py", *(f"python3.{minor}" for minor in range(14, OLDEST_PYTHON[1] - 1, -1)))
    yield from filter(None, (shutil.which(name, path=folder) for folder in folders for name in names))


@dataclass(frozen=True)
class Installer:
    environment: PrivateEnvironment
    feedback: QgsProcessingFeedback
    variables: dict[str, str] = field(default_factory=dict)  # for pip

    def install(self, extras: Sequence[str], allow_cuda: bool) -> None:
        """A failure or a cancel leaves no half-made environment, and keeps an engine that worked."""
        folder = self.environment.folder
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = QLockFile(f"{folder}.lock")
        lock.setStaleLockTime(0)
        if not lock.tryLock(0):
            raise ResourceError(tr("Another installation is writing to '{path}': wait for it to end.", path=folder))
        try:
            names = ["engine", *extras]
            if not self.environment.is_ready:
                self._create()
            for done, name in enumerate(names):
                self._add(name, allow_cuda, start=5 + 95 * done / len(names), share=95 / len(names))
                self.environment.receipt.write_bytes(requirements_file("engine").read_bytes())
        finally:
            if not self.environment.is_ready:
                shutil.rmtree(folder, ignore_errors=True)
            lock.unlock()

    def _create(self) -> None:
        self.feedback.setProgressText(tr("Making a private Python environment"))
        base = base_python()
        if reason := self._run(base, ["-m", "venv", "--clear", str(self.environment.folder)], start=0, share=5):
            message = tr(
                "'{path}' cannot make an environment ({reason}): on Debian or Ubuntu, install the package "
                "python3-venv and try again.",
                path=base.path,
                reason=reason,
            )
            raise ResourceError(message)

    def _add(self, name: str, allow_cuda: bool, start: float, share: float) -> None:
        self.feedback.setProgressText(tr("Installing {packages}", packages=", ".join(required(name))))
        # On Linux the plain PyTorch is the CUDA build. Asking for the CPU build by name cannot fetch that one.
        cpu_only = name == "cnn" and sys.platform == "linux" and not allow_cuda
        wanted = [f"torch=={required(name)['torch']}+cpu"] if cpu_only else ["-r", str(requirements_file(name))]
        options = ["--only-binary=:all:", "--no-input", "--progress-bar=off", "--disable-pip-version-check"]
        reason = self._run(self.environment.interpreter, ["-m", "pip", "install", *options, *wanted], start, share)
        if cpu_only and "No matching distribution" in reason:
            message = tr(
                "The package index has no CPU build of PyTorch: set PACKAGE_INDEX to the CPU index that PyTorch's "
                "installation guide names, or turn on ALLOW_CUDA to download several gigabytes."
            )
            raise ResourceError(message)
        if reason:
            message = tr(
                "The packages could not be installed ({reason}): check the connection and the proxy in QGIS's "
                "network options, and try again.",
                reason=reason,
            )
            raise ResourceError(message)

    def _run(self, python: Interpreter, arguments: list[str], start: float, share: float) -> str:
        """Why it failed, or nothing."""
        # A user's wish to install into their home or another folder must not lead pip out of the environment.
        inherited = {n: value for n, value in python.environment().items() if n not in ("PIP_TARGET", "PIP_PREFIX")}
        steps, last = 0, ""
        with Child([python.path, *arguments], {**inherited, "PIP_USER": "0", **self.variables}) as child:
            for last in child.lines(self.feedback.isCanceled):
                self.feedback.pushConsoleInfo(last)
                steps += last.lstrip().startswith(_STEPS_OF_PIP)
                self.feedback.setProgress(start + share * steps / (steps + 30))  # pip does not know the total
        stop_if_cancelled(self.feedback)
        if child.exit_code == 0:
            return ""
        for line in child.errors:
            self.feedback.pushConsoleInfo(line)
        reason = child.errors[-1] if child.errors else last or tr("exit code {code}", code=child.exit_code)
        return reason.removeprefix("ERROR: ")
