"""Running any job: resources, staged outputs, and the machine's faults as messages."""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
import scipy.linalg  # noqa: F401 (its BLAS must be loaded before threads are limited)
from threadpoolctl import threadpool_limits

from .disk import explain
from .dispatch import dispatch
from .errors import ResourceError
from .execution.checkpoints import work_folder
from .execution.cleanup import unabandoned
from .execution.executors import Budget
from .execution.feedback import Feedback, Listener
from .execution.workspace import Workspace
from .inputs.coordinates import crs_label
from .inputs.delimited import copies_in
from .inputs.features import Features
from .inputs.raster import close_rasters, files_of, is_raster
from .job import describe
from .job.options import Job, Layer
from .job.shared import Disaggregation
from .job.tools import ApplyModel
from .outputs.staging import Staging
from .outputs.summary import version, write_summary
from .text import tr

HASHED_BYTES = 2**26  # a smaller input is known by its content, a larger one by its size and date
_FREE_TO_CHANGE = ("WORKERS", "MEMORY_MB", "SCHEDULER")  # between a run and its resumption


@dataclass(frozen=True)
class Outcome:
    outputs: dict[str, Any]  # paths and numbers, by their name in Processing
    summary: dict[str, Any]


def run_job(job: Job, listener: Listener | None = None) -> Outcome:
    feedback = Feedback(listener)
    budget = Budget.of(job.workers, job.memory_mb) if isinstance(job, Disaggregation) else Budget.of()
    # The inner one sees a fault before the stack has removed the files that may have filled the disk.
    with _faults_as_messages(), ExitStack() as stack, _faults_as_messages():
        stack.enter_context(rasterio.Env(GDAL_CACHEMAX=budget.cache_mb * 2**20))
        # NumPy and SciPy each bring a BLAS, and on matrices of our size their threads only spin against each other.
        stack.enter_context(threadpool_limits(1, "blas"))
        # NumPy's remarks are for developers. Put last, this gives way to their filters, such as that of the tests.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", category=RuntimeWarning, append=True)
        stack.callback(close_rasters)
        inputs = [file for layer in _layers(job) for file in files_of(layer)]
        staging = Staging(job, inputs, stack, feedback)
        work = None
        if isinstance(job, Disaggregation) and job.work_folder:
            work = stack.enter_context(work_folder(Path(job.work_folder), _identity(job), feedback))
        workspace = Workspace(stack, feedback, budget, work)
        stack.enter_context(copies_in(workspace.scratch))
        try:
            summary = dispatch(job, workspace, staging)
        finally:
            close_rasters()  # Windows removes no scratch file that is open
        if path := staging.path("OUTPUT_SUMMARY"):
            write_summary(summary, path)
        figures = {name: summary["scores"][name] for name in job.figures}
        with unabandoned:
            return Outcome({**staging.commit(), **figures}, summary)


@contextmanager
def _faults_as_messages() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ResourceError(
            tr("The engine ran out of memory: lower TILE_SIZE or WORKERS, or close other programs.")
        ) from None
    except OSError as error:
        raise ResourceError(explain(error)) from None


def _layers(job: Job) -> Iterator[Layer]:
    yield from job.layers_of()
    if isinstance(job, ApplyModel):
        yield Layer(job.model)


def _identity(job: Job) -> Any:
    """What must be the same for a run to resume: QGIS exports a layer under a new path each time, so not paths."""

    def without_paths(value: Any) -> Any:
        if isinstance(value, list):
            return [without_paths(item) for item in value]
        if isinstance(value, dict) and os.path.exists(value["path"]):
            return {**value, "path": None}
        return value

    settings = {
        name: name.startswith("OUTPUT") or without_paths(value)
        for name, value in describe(job)["parameters"].items()
        if name not in _FREE_TO_CHANGE
    }
    return [version(), job.algorithm, settings, [_fingerprint(layer) for layer in _layers(job)]]


def _fingerprint(layer: Layer) -> list[Any]:
    files = [Path(file) for file in files_of(layer)]
    if any(file.stat().st_size > HASHED_BYTES for file in files):
        return [[file.stat().st_size, file.stat().st_mtime_ns] for file in files]
    if layer.path.endswith(".gpkg") and not is_raster(layer):  # each export of the same features differs in its dates
        features = Features.read(layer)
        return [crs_label(features.crs), hashlib.sha256(features.table.to_wkb(hex=True).to_csv().encode()).hexdigest()]
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
