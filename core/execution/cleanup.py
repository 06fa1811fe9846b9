"""Temporary files and child processes, which must not outlive a run however it ends."""

from __future__ import annotations

import os
import shutil
import subprocess  # nosec B404
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..disk import REMOVER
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
        command = ""
        with suppress(psutil.Error, OSError):  # Windows does not tell that of a process that is starting or ending
            command = " ".join(child.cmdline())
        if "resource_tracker" not in command:  # it frees the pool's locks, then ends itself
            with suppress(psutil.Error, OSError):
                child.kill()
    left = []
    for path in list(_temporaries):
        doomed = path.with_name(path.name + "~")  # under another name, the main thread cannot add to it
        with suppress(OSError):
            os.rename(path, doomed)
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path, ignore_errors=True)
        left += [str(folder) for folder in (doomed, path) if folder.exists()]
    if sys.platform == "win32" and left:  # this process has a file open there, so another must outlive it
        nothing = subprocess.DEVNULL
        command = [sys.executable, "-c", REMOVER, *left]
        with suppress(OSError):
            subprocess.Popen(  # nosec B603
                command, stdin=nothing, stdout=nothing, stderr=nothing, creationflags=subprocess.CREATE_NO_WINDOW
            )
