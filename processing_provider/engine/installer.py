"""Building and repairing the private environment. QGIS's own Python is only read."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.disk import rename
from ...core.errors import ResourceError
from ...core.text import tr
from .failures import Cause, Failure, how_to_get_a_python
from .interpreter import PrivateEnvironment
from .pythons import PREFERRED, Python, candidates, downloaded, identify
from .requirements import DISK_MB, DOWNLOAD_MB, EXTRAS, required, requirements_file
from .run import stop_if_cancelled
from .steps import Steps
from .tools import Pip, Uv, find_tool

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback


def offer() -> str:
    """What installing will do, to be said before it starts."""
    return tr(
        "Installing downloads about {download} MB of scientific libraries ({disk} MB on disk), and a Python "
        "({python} MB) if this computer has none that will do.",
        download=DOWNLOAD_MB["uv"] + DOWNLOAD_MB["engine"],
        disk=DISK_MB,
        python=DOWNLOAD_MB["python"],
    )


@dataclass(frozen=True)
class Installer:
    environment: PrivateEnvironment
    feedback: QgsProcessingFeedback
    variables: Mapping[str, str] = field(default_factory=dict)  # for pip and uv
    further_index: str = ""
    allow_cuda: bool = False
    download_python: bool = True

    def install(self, extras: Sequence[str]) -> None:
        """A failure or a cancel leaves no half-made environment, and keeps the one that was there."""
        self.environment.folder.parent.mkdir(parents=True, exist_ok=True)
        _remove(self._scratch)
        self._scratch.mkdir()
        try:
            if not self._is_sound():
                before = self.environment.packages()
                with self._in_place_of_the_old():
                    self._build()
                self._restore_extras(before, but=extras)
            for name in extras:
                self._add_extra(name, self.allow_cuda)
        except Failure as failure:
            raise ResourceError(failure.message(self.environment.folder)) from None
        finally:
            _remove(self._scratch)
            if not self.environment.receipt.exists():
                _remove(self._downloads)
        self.feedback.setProgress(100)

    @property
    def _scratch(self) -> Path:
        return self.environment.folder.with_name("tmp")

    @property
    def _downloads(self) -> Path:
        return self.environment.folder.with_name("python")

    @cached_property
    def _steps(self) -> Steps:
        return Steps(self.feedback)

    @cached_property
    def _tool(self) -> Pip | Uv:
        return find_tool(self._steps, self.variables, self.further_index, self._scratch, self._downloads)

    def _is_sound(self) -> bool:
        if not self.environment.receipt.is_file():
            return False
        fault = self.environment.fault()
        if not fault:
            try:
                self._inspect(["--files", *required("engine")], share=0.1)
                return True
            except Failure as failure:
                fault = failure.reason
        self.feedback.pushInfo(tr("The engine is built anew: {fault}.", fault=fault))
        return False

    @contextmanager
    def _in_place_of_the_old(self) -> Iterator[None]:
        """An environment cannot be moved once it is built, so it is the old one that steps aside."""
        folder, old = self.environment.folder, self._scratch / "old"
        if folder.exists():
            rename(folder, old)
        try:
            yield
        except BaseException:
            _remove(folder)
            if old.exists():
                rename(old, folder)
            raise

    def _build(self) -> None:
        self.feedback.pushInfo(offer())
        failures: dict[Python, Failure] = {}
        for python in self._pythons(failures):
            try:
                self._build_on(python)
                return
            except Failure as failure:
                if not failure.is_the_pythons:
                    raise
                failures[python] = failure
                self.feedback.pushInfo(tr("{python} will not do: {reason}.", python=python, reason=failure.reason))
        if understood := [why for why in failures.values() if why.cause != Cause.OTHER]:
            raise understood[0]
        reasons = [f"{python}: {why.reason}" for python, why in failures.items()]
        message = tr(
            "No Python on this computer can run the engine ({reasons}). {advice}",
            reasons="; ".join(reasons) or tr("none is version 3.10 or newer, with 64 bits"),
            advice=how_to_get_a_python(),
        )
        raise ResourceError(message)

    def _pythons(self, failures: Mapping[Python, Failure]) -> Iterator[Python]:
        """Those worth a try, given how the earlier ones failed; last, one that is downloaded."""

        def lacks_wheels(version: tuple[int, ...]) -> bool:
            return any(tried.version == version and why.cause == Cause.NO_WHEEL for tried, why in failures.items())

        tool = self._tool
        self.feedback.setProgressText(tr("Looking for a Python"))
        yield from (python for python in candidates(self._downloads) if not lacks_wheels(python.version))
        stop_if_cancelled(self.feedback)
        if self.download_python and isinstance(tool, Uv) and not lacks_wheels(PREFERRED[0]):
            self.feedback.setProgressText(tr("Downloading Python (about {size} MB)", size=DOWNLOAD_MB["python"]))
            _remove(self._downloads)  # one that is there has just failed
            try:
                tool.download_python(self._downloads)
            except Failure as failure:
                message = tr(
                    "No Python on this computer can run the engine, and none could be downloaded. {cause} Or else: "
                    "{advice}",
                    cause=failure.message(self._downloads),
                    advice=how_to_get_a_python(),
                )
                if any(why.cause == Cause.NO_WHEEL for why in failures.values()):
                    self.feedback.pushWarning(message)  # the missing wheel is the better thing to end with
                    return
                raise ResourceError(message) from None
            yield from filter(None, map(identify, downloaded(self._downloads)))

    def _build_on(self, python: Python) -> None:
        self.feedback.setProgressText(tr("Making a private Python environment"))
        self.feedback.pushInfo(tr("Trying {python}.", python=python))
        _remove(self.environment.folder)
        self._tool.create(python.path, self.environment.folder)
        self._inspect([], share=0.01)
        self._add("engine", ["-r", str(requirements_file("engine"))])
        self.environment.receipt.write_bytes(requirements_file("engine").read_bytes())

    def _restore_extras(self, before: Mapping[str, str], but: Sequence[str]) -> None:
        had_cuda = "+cpu" not in before.get("torch", "+cpu")
        for name in EXTRAS:
            if name not in but and required(name).keys() <= before.keys():
                try:
                    self._add_extra(name, self.allow_cuda or had_cuda)
                except ResourceError as error:
                    self.feedback.pushWarning(tr("The extra '{name}' is lost. {cause}", name=name, cause=error))

    def _add_extra(self, name: str, allow_cuda: bool) -> None:
        # On Linux the plain PyTorch is the CUDA build. Asking for the CPU build by name cannot fetch that one.
        cpu_only = name == "cnn" and sys.platform == "linux" and not allow_cuda
        wanted = [f"torch=={required(name)['torch']}+cpu"] if cpu_only else ["-r", str(requirements_file(name))]
        try:
            self._add(name, wanted)
        except Failure as failure:
            message = failure.message(self.environment.folder)
            if cpu_only and failure.cause == Cause.NO_WHEEL:
                message = tr(
                    "The package index has no CPU build of PyTorch: set PACKAGE_INDEX to the CPU index that PyTorch's "
                    "installation guide names, or turn on ALLOW_CUDA to download several gigabytes."
                )
            raise ResourceError(message) from None

    def _add(self, name: str, wanted: Sequence[str]) -> None:
        tool = self._tool
        self.feedback.setProgressText(
            tr("Installing the libraries (about {size} MB)", size=DOWNLOAD_MB[name])
            if name == "engine"
            else tr("Installing the extra '{name}'", name=name)
        )
        tool.install(self.environment.interpreter, wanted, 0.7, DOWNLOAD_MB[name])
        self._inspect(list(required(name)), share=0.5)

    def _inspect(self, arguments: Sequence[str], share: float) -> None:
        if arguments:
            self.feedback.setProgressText(tr("Checking the libraries"))
        python = self.environment.interpreter
        script = Path(__file__).with_name("inspection.py")
        self._steps.run([python.path, "-I", "-X", "utf8", str(script), *arguments], python.environment(), share)


def _remove(folder: Path) -> None:
    """uv writes paths that pass Windows's limit, which only this form of a path can reach."""
    path = str(folder)
    if sys.platform == "win32":
        path = "\\\\?\\UNC" + path[1:] if path.startswith("\\\\") else "\\\\?\\" + path
    shutil.rmtree(path, ignore_errors=True)
