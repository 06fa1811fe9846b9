"""From the parameters of a Processing run to a job for the engine."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext

from ..core.job import make_job
from ..core.job.opendata import OpenData
from ..core.job.options import Job, Kind, Option
from ..core.job.values import LAYER_LISTS, LAYERS, read_value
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
        layers = [option for option in kind.options() if option.kind in (*LAYERS, *LAYER_LISTS)]
        plain = [option for option in kind.options() if option not in layers and not option.kind.is_output]
        self._values = {option.name: plain_value(option, parameters.get(option.name), context) for option in plain}
        self._destinations: list[tuple[Option, str]] = []

        def read(option: Option) -> Any:
            return read_value(option, self._values[option.name], folder)

        chosen = (layer for option in plain if option.name == "OPEN_DATA" for layer in read(option))
        self._downloads = {f"OUTPUT_{layer.name}" for layer in chosen}
        fields = [name for option in plain if option.kind == Kind.FIELDS for name in read(option)]
        fields += [name for option in plain if option.kind == Kind.FIELD and (name := read(option))]
        self.inputs = Inputs(folder, any(read(option) for option in plain if option.name == "SELECTED_ONLY"), fields)
        for option in layers:
            self._values[option.name] = self.inputs.add(option, parameters.get(option.name), context)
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
        has_targets = self._values.get("TARGETS") or self._values.get("HEXAGON_SIZE")
        has_targets = has_targets or self._values.get("H3_RESOLUTION") not in (None, "")
        if option.name == "OUTPUT_TARGETS" and is_temporary(destination) and not has_targets:
            return  # the dialog offers this output from the start, so that choosing targets is enough
        if self.algorithm == OpenData.algorithm and option.name not in self._downloads:
            return  # likewise
        self.inputs.refuse_as_output(option.name, destination)
        self._destinations.append((option, destination))
