"""A child process whose output is read without blocking, and which can be ended with all of its own children."""

from __future__ import annotations

import os
import queue
import signal
import subprocess  # nosec B404
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import IO

POLL_SECONDS = 0.05
NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
WITH_OUTPUT = subprocess.STDOUT  # for `stderr`


class Child:
    """Its standard input stays open until `stop`, or until QGIS dies, so it can tell when it is no longer wanted."""

    def __init__(
        self, command: Sequence[str], environment: Mapping[str, str], grace: float = 0, stderr: int = subprocess.PIPE
    ) -> None:
        """`grace` is the time in seconds that the child gets to end by itself. Raises `OSError` if it cannot start."""
        self.grace = grace
        self.errors: deque[str] = deque(maxlen=40)  # the last lines of standard error
        self._output: queue.SimpleQueue[str] = queue.SimpleQueue()
        # A list of arguments, and no shell.
        self._process = subprocess.Popen(  # nosec B603
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            env=environment,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=NO_WINDOW,
        )
        self._readers = [_read(self._process.stdout, self._output.put), _read(self._process.stderr, self.errors.append)]
        self._stopped = False

    def __enter__(self) -> Child:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def exit_code(self) -> int | None:
        return self._process.returncode

    def lines(self, is_canceled: Callable[[], bool]) -> Iterator[str]:
        """Standard output, until the child ends or is cancelled."""
        while not is_canceled() and self._process.poll() is None:
            with suppress(queue.Empty):
                yield self._output.get(timeout=POLL_SECONDS)
        self.stop()
        while not self._output.empty():
            yield self._output.get()

    def stop(self) -> None:
        if self._stopped:
            return
        self._stopped = True
        if self._process.stdin:
            self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(self.grace)
        self._kill_tree()
        self._process.wait()
        for reader in self._readers:
            reader.join(0.25)

    def _kill_tree(self) -> None:
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):  # the group has no living member
                os.killpg(self._process.pid, signal.SIGKILL)
        elif self._process.poll() is None:
            taskkill = os.path.expandvars(r"%SystemRoot%\System32\taskkill.exe")
            command = [taskkill, "/F", "/T", "/PID", str(self._process.pid)]
            subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, creationflags=NO_WINDOW)  # nosec B603
            self._process.kill()


def _read(stream: IO[str] | None, take: Callable[[str], None]) -> threading.Thread:
    def pump() -> None:
        if stream:
            with stream:
                for line in stream:
                    if line.strip():
                        take(line.rstrip())

    thread = threading.Thread(target=pump, daemon=True)
    thread.start()
    return thread
