"""All that a run borrows from the machine, given back when it ends."""

from __future__ import annotations

import contextvars
import os
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ..errors import ResourceError
from ..text import tr
from .checkpoints import Checkpoints
from .cleanup import temporary
from .executors import POOL_SECONDS, WORKER_MB, Budget, Executor, InProcess, cluster, pool
from .feedback import Feedback
from .store import FolderStore, MemoryStore, Store

T = TypeVar("T")
SMALL_TILE_COUNT = 24  # a study of more tiles than this is worth a pool
THREADS = 2  # more would only wait for Python's lock, and hold more memory


class Workspace:
    """Starts in memory and in process; `scale_to` moves it to disk and to workers."""

    def __init__(self, stack: ExitStack, feedback: Feedback, budget: Budget, work: Path | None = None) -> None:
        self.stack, self.budget = stack, budget
        parent = Path(work or os.environ.get("FINESCALE_SCRATCH") or tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        self.scratch = stack.enter_context(temporary(parent / f"finescale-{uuid.uuid4().hex}", feedback))
        self.kept = work or self.scratch  # for files that a resumed run needs
        self._checkpoints, self._thread = Checkpoints(work, feedback), threading.local()
        self.store: Store = FolderStore(work) if work else MemoryStore()
        self.executor: Executor = InProcess()
        self._is_cluster = False

    def __getstate__(self) -> dict[str, Any]:
        """What a worker is given in its place: one core, and a store and scratch space of its own."""
        own = {"budget": replace(self.budget, workers=1), "executor": InProcess(), "_is_cluster": False}
        shared = {"scratch": self.scratch, "kept": self.kept}
        return own | shared | {"work": self._checkpoints.folder, "on_disk": isinstance(self.store, FolderStore)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        work, on_disk = state.pop("work"), state.pop("on_disk")
        vars(self).update(state)
        self.scratch /= f"worker-{uuid.uuid4().hex}"
        self.scratch.mkdir()
        self.store = FolderStore(self.scratch) if on_disk else MemoryStore()
        self._checkpoints, self._thread = Checkpoints(work, Feedback()), threading.local()

    @property
    def checkpoints(self) -> Checkpoints:
        """Those of the calling thread's branch."""
        return getattr(self._thread, "checkpoints", self._checkpoints)

    @property
    def feedback(self) -> Feedback:
        return self.checkpoints.feedback

    def listen(self, feedback: Feedback) -> None:
        self._checkpoints.feedback = feedback

    @contextmanager
    def branch(self, name: str) -> Iterator[None]:
        """For work that may be done here or elsewhere, and resumed either way."""
        with self._using(self.checkpoints.branch(name, self.feedback)):
            yield

    @contextmanager
    def _using(self, checkpoints: Checkpoints) -> Iterator[None]:
        before, self._thread.checkpoints = self.checkpoints, checkpoints
        try:
            yield
        finally:
            self._thread.checkpoints = before

    def quietly(self, tasks: Sequence[Callable[[], T]], in_threads: bool) -> Iterator[T]:
        """Their results in order, each kept for a resumed run; their messages are dropped.

        In threads they share the tiles and need no workers to start, but show no progress of their own.
        """
        in_threads = in_threads and self.budget.workers > 1 and len(tasks) > 1
        branches = [
            self.checkpoints.branch(self.checkpoints.next_name(), Feedback() if in_threads else self.feedback)
            for _ in tasks
        ]

        def run(task: Callable[[], T], checkpoints: Checkpoints) -> T:
            with self._using(checkpoints), self.feedback.quiet():
                return checkpoints.step(task)

        if not in_threads:
            return map(run, tasks, branches)
        threads = ThreadPoolExecutor(THREADS)
        futures = [threads.submit(contextvars.copy_context().run, partial(run, *each)) for each in zip(tasks, branches)]
        threads.shutdown(wait=False)
        return (future.result() for future in futures)

    def room_for(self, fields: int, seconds: float) -> int:
        """How many workers could each take one of these fields, which would take so long here. 0 if it does not pay."""
        if self._is_cluster:
            return self.executor.width
        if isinstance(self.executor, InProcess):
            width = min(self.budget.engines, fields)
            return width if width > 1 and seconds * (1 - 1 / width) > POOL_SECONDS else 0
        width = self.executor.width  # their tiles' memory is not part of what this process has needed
        return width * (replace(self.budget, memory_mb=self.budget.memory_mb - width * WORKER_MB).engines >= width)

    def workers(self, width: int) -> Executor:
        """Those of the tiles, or else new ones."""
        if isinstance(self.executor, InProcess):
            return self.stack.enter_context(pool(replace(self.budget, workers=width), self.scratch))
        return self.executor

    def scale_to(self, tiles: int, size: int, scheduler: str | None, inputs: list[str]) -> None:
        """Make room for `tiles` tiles of `size` bytes in all."""
        if not scheduler and tiles <= SMALL_TILE_COUNT and size < self.budget.memory_mb * 2**20 / 16:
            return
        if isinstance(self.store, MemoryStore):
            self.store = FolderStore(self.scratch)
        free = shutil.disk_usage(self.scratch).free + sum(file.stat().st_size for file in self.store.folder.iterdir())
        if size > free:
            message = tr(
                "This run needs about {need:.1f} GB of scratch space, but '{path}' has {free:.1f} GB: make CELL_SIZE "
                "{factor:.1f} times as large, or set WORK_FOLDER to a larger disk.",
                need=size / 1e9,
                path=self.scratch.parent,
                free=free / 1e9,
                factor=(size / max(free, 1)) ** 0.5 + 0.1,
            )
            raise ResourceError(message)
        if scheduler:
            self.executor, self._is_cluster = self.stack.enter_context(cluster(scheduler, self.scratch, inputs)), True
        elif self.budget.workers > 1:
            self.executor = self.stack.enter_context(pool(self.budget, self.scratch))
