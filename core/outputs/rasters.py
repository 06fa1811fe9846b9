"""The raster outputs of a run: each is opened when its first cells arrive, and takes those of all fields."""

from __future__ import annotations

import json
import pickle  # nosec B403: only what this run's own workers have painted
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..geometry.grid import Window
from ..inputs.legend import Legend
from ..inputs.raster import CREDITS
from ..job import describe
from ..job.shared import Disaggregation
from ..rasters.formats import Writer, create_output, is_netcdf
from ..rasters.netcdf import check_grid
from ..study.prepare import Prepared

RASTERS = ("OUTPUT", "OUTPUT_RATE", "OUTPUT_UNCERTAINTY", "OUTPUT_COMPONENTS", "OUTPUT_EXCEEDANCE", "OUTPUT_DRAWS")
OF_THE_FIT = {"OUTPUT_COMPONENTS", "OUTPUT_EXCEEDANCE", "OUTPUT_DRAWS"}  # the parts of a total have none of these
KINDS = {"OUTPUT_UNCERTAINTY": "statistic", "OUTPUT_COMPONENTS": "component", "OUTPUT_DRAWS": "draw"}  # of layers


class Cells(NamedTuple):
    output: str
    layers: tuple[str, ...]  # that each field has in this output; none if it has just one band
    window: Window
    first_band: int
    values: np.ndarray


class Sink(Protocol):
    def write(self, cells: Cells) -> None: ...


class Rasters:
    def __init__(self, job: Disaggregation, prepared: Prepared, paths: dict[str, Path], stack: ExitStack) -> None:
        self.job, self.prepared, self.paths, self.stack = job, prepared, paths, stack
        self.written = 0  # bytes, before they are compressed
        self._writers: dict[str, Writer] = {}
        if any(map(is_netcdf, paths.values())):
            check_grid(prepared.study.grid)

    def write(self, cells: Cells) -> None:
        if cells.output not in self._writers:
            self._writers[cells.output] = self._open(cells.output, cells.layers)
        self._writers[cells.output].write(cells.window, cells.first_band, cells.values)
        self.written += cells.values.nbytes

    def _open(self, name: str, layers: tuple[str, ...]) -> Writer:
        job, study, dtype = self.job, self.prepared.study, "float32"
        is_count = not job.is_mean and name in ("OUTPUT", "OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS")
        tags = {"FINESCALE_JOB": json.dumps(describe(job)), "FINESCALE_QUANTITY": "count" if is_count else "mean"}
        tags["FINESCALE_OUTPUT"] = name
        if credits := self.prepared.credits:
            tags |= {CREDITS: "\n".join(credits), "TIFFTAG_COPYRIGHT": " ".join(credits)}
        if name == "OUTPUT" and job.whole_numbers and is_count:
            is_huge = max(np.nansum(np.abs(values)) for values in self.prepared.zones.values) >= 2**31
            dtype = "float64" if is_huge else "int32"
        legend, threads = self._legend(name, layers), study.workspace.budget.workers
        return self.stack.enter_context(create_output(self.paths[name], study.grid, legend, tags, threads, dtype))

    def _legend(self, output: str, layers: tuple[str, ...]) -> Legend:
        zones = self.prepared.zones
        given = zones.legend or Legend(())
        name, attributes = given.name or (zones.fields[0] if len(zones.fields) == 1 else zones.name), given.attributes
        if output != "OUTPUT":
            name = f"{name} {output.removeprefix('OUTPUT_').lower()}"
            has_units = output in ("OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS") or (
                output == "OUTPUT_RATE" and self.job.is_mean
            )
            attributes = {key: text for key, text in attributes.items() if key == "units" and has_units}
        fields = zones.fields[:1] if self.job.part_fields and output in OF_THE_FIT else zones.fields
        return Legend(fields, zones.time, name, attributes, layers, KINDS.get(output, "layer"))


@dataclass(frozen=True)
class Spool:
    """A scratch file in which a worker leaves its cells, as only one process can write a raster."""

    path: Path

    def write(self, cells: Cells) -> None:
        with self.path.open("ab") as file:
            pickle.dump(cells, file, pickle.HIGHEST_PROTOCOL)

    def empty_into(self, rasters: Sink) -> None:
        with self.path.open("rb") as file:
            while file.peek(1):
                rasters.write(pickle.load(file))  # nosec B301
        self.path.unlink()
