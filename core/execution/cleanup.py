"""Temporary files and child processes, which must not outlive a run however it ends."""

from __future__ import annotations

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .feedback import Feedback

_temporaries: set[Path] = set()
# `abandon` takes this for good. What runs under it is either done whole before a cancel, or never begun.
unabandoned = threading.Lock()


@contextmanager
def temporary(path: Path, feedback: Feedback) -> Iterator[Path]:
    """A new folder that is removed afterwards, or by `abandon`, or by the parent process, which is told of it."""
    feedback.emit({"event": "temporary", "path": str(path)})
    try:
        with unabandoned:
            _temporaries.add(path)
            path.mkdir()
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)
        _temporaries.discard(path)


def abandon() -> None:
    """End the workers and remove what is temporary; the caller exits next. Safe from any thread."""
    import psutil  # not at the top: the command line loads this module before it can report a missing package

    unabandoned.acquire()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "resource_tracker" not in " ".join(child.cmdline()):  # it frees the pool's locks, then ends itself
                child.kill()
    for path in list(_temporaries):
        doomed = path.with_name(path.name + "~")  # under another name, the main thread cannot add to it
        with suppress(OSError):
            os.rename(path, doomed)
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path, ignore_errors=True)
