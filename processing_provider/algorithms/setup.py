from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingOutputString
from qgis.PyQt.QtCore import QLockFile

from ...core.disk import explain
from ...core.errors import ResourceError
from ...core.job.options import Job, Kind, option
from ...core.job.values import read_value
from ...core.text import tr
from ..engine.installer import Installer
from ..engine.interpreter import PrivateEnvironment
from ..engine.network import qgis_proxy
from ..engine.settings import Settings
from ..values import plain_value
from .base import Algorithm, Group, as_processing_error


class Extra(IntEnum):
    CNN = 0
    CLUSTER = 1


# fmt: off
@dataclass(frozen=True)
class Setup(Job):
    algorithm = "setup"
    title = tr("Install the engine")

    extras: tuple[Extra, ...] = option(
        Kind.CHOICES, tr("Extras"), tr("PyTorch for CNN self-training, and Dask for running on a cluster."), (),
        choices={Extra.CNN: tr("CNN (PyTorch)"), Extra.CLUSTER: tr("Cluster (Dask)")})
    package_index: str | None = option(
        Kind.TEXT, tr("Further package index"),
        tr("The address of an index for pip to search as well, such as PyTorch's for CPU builds."), advanced=True)
    allow_cuda: bool = option(
        Kind.BOOLEAN, tr("Allow PyTorch's CUDA build"),
        tr("On Linux the usual index has only this build. It is several gigabytes, and Finescale needs no GPU."),
        False, advanced=True)
    download_python: bool = option(
        Kind.BOOLEAN, tr("Download a Python if none will do"),
        tr("If no Python on this computer can run the engine, fetch one of about 35 MB for Finescale alone."),
        True, advanced=True)
# fmt: on


class SetupAlgorithm(Algorithm):
    job = Setup
    section = Group.TOOLS
    page = "install"
    keywords = tr("install, setup, dependencies, packages, pip, environment, PyTorch, Dask")
    summary = tr(
        "Downloads the engine's Python packages into a private folder of your QGIS profile, through QGIS's proxy. "
        "QGIS's own Python is not changed."
    )
    advice = tr("Run it once, and again to add an extra or to repair the engine.")

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputString("PYTHON", tr("The engine's Python")))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        environment = PrivateEnvironment(Settings().engine_folder)
        with as_processing_error(self.labels()):
            setup = Setup(**{
                item.name.lower(): read_value(item, plain_value(item, parameters.get(item.name), context), Path.cwd())
                for item in Setup.options()
            })  # fmt: skip
            installer = Installer(
                environment,
                feedback or QgsProcessingFeedback(),
                variables=qgis_proxy(),
                further_index=setup.package_index or "",
                allow_cuda=setup.allow_cuda,
                download_python=setup.download_python,
            )
            try:
                with _alone(environment.folder):
                    installer.install([extra.name.lower() for extra in setup.extras])
            except OSError as error:
                raise ResourceError(tr("The engine cannot be installed. {cause}", cause=explain(error))) from None
        return {"PYTHON": environment.interpreter.path}


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    folder.parent.mkdir(parents=True, exist_ok=True)
    lock = QLockFile(f"{folder}.lock")
    lock.setStaleLockTime(0)
    # A lock that cannot be made for another reason is left to the installer, which can say why it cannot write.
    if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
        raise ResourceError(tr("Another installation is writing to '{path}': wait for it to end.", path=folder))
    try:
        yield
    finally:
        lock.unlock()
