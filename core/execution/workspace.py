"""All that a run borrows from the machine, given back when it ends."""

from __future__ import annotations

import os
import shutil
import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path

from ..errors import ResourceError
from ..text import tr
from .checkpoints import Checkpoints
from .cleanup import temporary
from .executors import Budget, Executor, InProcess, cluster, pool
from .feedback import Feedback
from .store import FolderStore, MemoryStore, Store

SMALL_TILE_COUNT = 24  # a study of more tiles than this is worth a pool


class Workspace:
    """Starts in memory and in process; `scale_to` moves it to disk and to workers."""

    def __init__(self, stack: ExitStack, feedback: Feedback, budget: Budget, work: Path | None = None) -> None:
        self.stack, self.feedback, self.budget = stack, feedback, budget
        parent = Path(work or os.environ.get("FINESCALE_SCRATCH") or tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        self.scratch = stack.enter_context(temporary(parent / f"finescale-{uuid.uuid4().hex}", feedback))
        self.kept = work or self.scratch  # for files that a resumed run needs
        self.checkpoints = Checkpoints(work, feedback)
        self.store: Store = FolderStore(work) if work else MemoryStore()
        self.executor: Executor = InProcess()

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
            self.executor = self.stack.enter_context(cluster(scheduler, self.scratch, inputs))
        elif self.budget.workers > 1:
            self.executor = self.stack.enter_context(pool(self.budget, self.scratch))
