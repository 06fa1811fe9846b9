"""Finished steps kept in a work folder. A run is deterministic, so resuming is replaying with the steps at hand."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from ..errors import ResourceError
from ..text import tr
from . import codec
from .feedback import Feedback

T = TypeVar("T")
LAYOUT = 2  # of a work folder's files; one of another layout is started afresh


class Checkpoints:
    def __init__(self, folder: Path | None, feedback: Feedback, stem: str = "step") -> None:
        self.folder, self.feedback, self._stem = folder, feedback, stem
        self._position = [0]  # steps nest; skipping one must not shift the numbers of those after it

    def branch(self, name: str, feedback: Feedback) -> Checkpoints:
        """For work whose steps have the same names wherever and whenever it is done."""
        return Checkpoints(self.folder, feedback, self._in_full(name))

    def next_name(self) -> str:
        self._position[-1] += 1
        return str(self._position[-1])

    def _in_full(self, name: str) -> str:
        return "-".join([self._stem, *map(str, self._position[:-1]), name])

    def step(self, compute: Callable[[], T]) -> T:
        if self.folder is None:
            return compute()
        name = self._in_full(self.next_name())
        path = self.folder / f"{name}.zip"
        with suppress(FileNotFoundError, KeyError):  # not done yet, or it holds a class that only doing it imports
            value, warnings = codec.load(path)
            for warning in warnings:
                self.feedback.warn(warning)
            return value
        self._position.append(0)
        earlier = len(self.feedback.warnings)
        try:
            value = compute()
        finally:
            self._position.pop()
        codec.save(path.with_suffix(".part"), (value, self.feedback.warnings[earlier:]))
        os.replace(path.with_suffix(".part"), path)
        for inner in self.folder.glob(f"{name}-*.zip"):
            inner.unlink()
        return value


@contextmanager
def work_folder(parent: Path, identity: Any, feedback: Feedback) -> Iterator[Path]:
    """Our own subfolder of the user's: kept if the run stops early, emptied if `identity` changed, gone on success."""
    folder = parent / "finescale-work"
    digest = hashlib.sha256(json.dumps([LAYOUT, identity], sort_keys=True).encode()).hexdigest()
    stamp, lock = folder / "identity", folder / "lock"
    with suppress(OSError, ValueError, psutil.Error):
        process, born = json.loads(lock.read_text())
        owner = psutil.Process(process)
        if abs(owner.create_time() - born) < 2 and owner.status() != psutil.STATUS_ZOMBIE:
            raise ResourceError(tr("Another run is using work folder '{path}': wait, or choose another.", path=parent))
    if stamp.exists() and stamp.read_text() == digest:
        feedback.info(tr("Resuming from the finished steps in '{path}'.", path=parent))
    elif folder.exists():
        feedback.info(tr("The inputs or settings changed since '{path}' was used: starting afresh.", path=parent))
        shutil.rmtree(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock.write_text(json.dumps([os.getpid(), psutil.Process().create_time()]))
    stamp.write_text(digest)
    try:
        yield folder
    finally:
        lock.unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
