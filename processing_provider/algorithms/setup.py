from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingFeedback, QgsProcessingOutputString

from ...core.errors import ResourceError
from ...core.job.options import Job, Kind, option
from ...core.job.values import read_value
from ...core.text import tr
from ..engine.installer import Installer, proxy_variables
from ..engine.interpreter import PrivateEnvironment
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
# fmt: on


class SetupAlgorithm(Algorithm):
    job = Setup
    section = Group.TOOLS
    keywords = tr("install, setup, dependencies, packages, pip, environment, PyTorch, Dask")
    summary = tr(
        "Downloads the engine's Python packages into a private folder of your QGIS profile, through QGIS's proxy. "
        "QGIS's own Python is not changed."
    )
    advice = tr("Run it once, and again to add an extra or after a failure.")

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        super().initAlgorithm(configuration)
        self.addOutput(QgsProcessingOutputString("PYTHON", tr("The engine's Python")))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        environment = PrivateEnvironment.of_profile()
        with as_processing_error():
            setup = Setup(**{
                item.name.lower(): read_value(item, plain_value(item, parameters.get(item.name), context), Path.cwd())
                for item in Setup.options()
            })  # fmt: skip
            index = {"PIP_EXTRA_INDEX_URL": setup.package_index} if setup.package_index else {}
            installer = Installer(environment, feedback or QgsProcessingFeedback(), {**proxy_variables(), **index})
            try:
                installer.install([extra.name.lower() for extra in setup.extras], setup.allow_cuda)
            except OSError as error:
                message = tr(
                    "Cannot install into '{path}' ({reason}): check that folder's rights and free space.",
                    path=environment.folder,
                    reason=error.strerror,
                )
                raise ResourceError(message) from None
        return {"PYTHON": environment.interpreter.path}
