"""Fitting and mapping each field or step: one after the other, or side by side on the workers."""

from __future__ import annotations

import math
import shutil
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from .execution.executors import POOL_SECONDS, Executor, release_memory
from .execution.feedback import Feedback
from .execution.pace import Pace
from .inputs.delimited import copies_in
from .job.methods import Auto, Cnn
from .learning.sharpening import sharpened
from .models.fit import Fit
from .outputs.mapping import Mapped, Mapper
from .outputs.rasters import Rasters, Spool
from .parts.mapping import map_parts
from .study.problem import Problem
from .study.stepcovariates import with_step_covariates
from .text import tr

TILED_SHARE = 0.7  # of a field's time that is spent in passes over tiles, which also use all workers; set by hand
KEPT_BYTES = 12  # of scratch space for each piece, while a field is balanced


class _Done(NamedTuple):
    bands: list[Mapped]
    spool: Spool
    events: list[dict[str, Any]]


@dataclass(frozen=True)
class Fields:
    """All that is needed to map any of them. It can travel to a worker, where it has a workspace of its own."""

    mapper: Mapper
    fit: Callable[[Problem], Fit]
    fitting: float  # the shares of the progress bar that each field takes
    mapping: float

    def in_order(self, fields: list[int], rasters: Rasters) -> Generator[list[Mapped], None, None]:
        """The first is mapped here. That shows what one costs, and leaves what all share ready for the workers."""
        feedback, executor, rest = self.mapper.prepared.study.feedback, None, fields
        with feedback.paced(len(fields), ends_run=True) if len(fields) > 1 else nullcontext(Pace(1)) as pace:
            while rest and not executor:
                began, rest = time.monotonic(), fields[pace.done + 1 :]
                bands = self._map(fields[pace.done], self.mapper)
                pace.tick()
                seconds = time.monotonic() - began
                if len(rest) > 1:  # much of a quick first field is the loading of libraries
                    telling = seconds if pace.done > 1 or seconds > POOL_SECONDS else 0
                    executor = self._executor(len(rest), telling, rasters.written // pace.done)
                yield bands
        if executor:
            yield from self._side_by_side(rest, executor)

    def _side_by_side(self, fields: list[int], executor: Executor) -> Iterator[list[Mapped]]:
        feedback, sink = self.mapper.prepared.study.feedback, self.mapper.sink
        apart = replace(self, mapper=replace(self.mapper, sink=Spool(Path())))  # open files cannot travel
        results = executor.map(apart._map_apart, fields)
        with feedback.paced(len(fields), executor.width, ends_run=True) as pace:
            for _ in fields:
                with feedback.stage(tr("Mapping side by side"), self.fitting + self.mapping):
                    done = next(results)
                    feedback.repeat(done.events)
                    done.spool.empty_into(sink)
                pace.tick()
                yield done.bands

    def _executor(self, count: int, seconds: float, size: int) -> Executor | None:
        """One on which so many fields, each of this time and this size of output, are done sooner than here."""
        study = self.mapper.prepared.study
        workspace, width = study.workspace, study.workspace.room_for(count, count * seconds)
        job = self.mapper.job
        if width < 1 or isinstance(job, Cnn) or (isinstance(job, Auto) and job.tries_cnn):  # PyTorch takes all cores
            return None
        if count / math.ceil(count / width) < TILED_SHARE * min(workspace.executor.width, len(study.keys)):
            return None
        waiting = min(count, 4 * width) * size + width * KEPT_BYTES * study.pieces
        return workspace.workers(width) if 2 * waiting < shutil.disk_usage(workspace.scratch).free else None

    def _map(self, field: int, mapper: Mapper) -> list[Mapped]:
        job, prepared = mapper.job, mapper.prepared
        study, feedback = prepared.study, prepared.study.feedback

        def make_room() -> None:
            if study.is_stored or not field:  # a small study's next step would only fetch the same memory again
                release_memory()

        with study.workspace.branch(f"field{field}"):
            with feedback.stage(tr("Fitting"), self.fitting):
                problem = with_step_covariates(Problem.of(prepared, field, job, job.is_mean), prepared.steps)
                problem = sharpened(problem, job)
                make_room()
                fitted = study.workspace.checkpoints.step(partial(self.fit, problem))
            make_room()
            with feedback.stage(tr("Mapping"), self.mapping):
                bands = map_parts(mapper, problem, fitted) if job.part_fields else [mapper.map(problem, fitted)]
        return mapper.with_whole_targets(bands)

    def _map_apart(self, field: int) -> _Done:
        """On a worker. If that is lost on the way, another starts the field anew."""
        workspace, events = self.mapper.prepared.study.workspace, list[dict[str, Any]]()
        spool = Spool(workspace.scratch / f"cells-{uuid.uuid4().hex}")
        spool.path.touch()
        workspace.listen(Feedback(events.append))
        with threadpool_limits(1, "blas"), copies_in(workspace.scratch):
            bands = self._map(field, replace(self.mapper, sink=spool))
        if not self.mapper.job.output_model:
            bands = [replace(band, fit=band.fit.described()) for band in bands]
        return _Done(bands, spool, events)
