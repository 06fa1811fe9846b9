"""From the parameters of a Processing run to a job for the engine."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext

from ..core.job import make_job
from ..core.job.options import Job, Kind, Option
from ..core.job.values import LAYERS
from .engine.settings import Settings
from .layers.inputs import Inputs
from .layers.outputs import Outputs, is_temporary
from .values import plain_value, unwrap


class Request:
    """Reading the parameters writes nothing, so it also serves to check them before a run."""

    def __init__(
        self, kind: type[Job], parameters: dict[str, Any], context: QgsProcessingContext, folder: Path
    ) -> None:
        self.algorithm = kind.algorithm
        self.inputs = Inputs(folder)
        self._values: dict[str, Any] = {}
        self._destinations: list[tuple[Option, str]] = []
        for option in kind.options():
            if option.kind in (*LAYERS, Kind.RASTERS):
                self._values[option.name] = self.inputs.add(option, parameters.get(option.name), context)
            elif not option.kind.is_output:
                self._values[option.name] = plain_value(option, parameters.get(option.name), context)
        for option in kind.options():
            if option.kind.is_output and (destination := unwrap(parameters.get(option.name), context)):
                self._add_destination(option, str(destination))

    def check(self) -> None:
        make_job(self.algorithm, {**self._values, **{option.name: option.name for option, _ in self._destinations}})

    def job(self, outputs: Outputs, context: QgsProcessingContext, settings: Settings) -> Job:
        paths = {option.name: outputs.add(option, destination, context) for option, destination in self._destinations}
        job = make_job(self.algorithm, {**self._values, **paths})
        preferred = {"workers": settings.workers, "memory_mb": settings.memory_mb}
        return dataclasses.replace(job, **{name: n for name, n in preferred.items() if getattr(job, name, None) == 0})

    def _add_destination(self, option: Option, destination: str) -> None:
        if option.name == "OUTPUT_TARGETS" and is_temporary(destination) and not self._values["TARGETS"]:
            return  # the dialog offers this output from the start, so that choosing targets is enough
        self.inputs.refuse_as_output(option.name, destination)
        self._destinations.append((option, destination))
