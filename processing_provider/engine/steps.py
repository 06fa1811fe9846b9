"""The programs that an installation runs, with their log and a progress that never stands still."""

from __future__ import annotations

import re
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...core.text import tr
from .failures import Failure
from .process import WITH_OUTPUT, Child
from .run import stop_if_cancelled

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

HALFWAY_SECONDS = 10  # the part of a step's progress that follows the clock is half done by then
_SIZE = r"\(([\d.]+) ?Mi?B\)"


class Steps:
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.feedback = feedback
        self._percent = 0.0

    def run(self, command: Sequence[str], variables: Mapping[str, str], share: float, megabytes: float = 0) -> None:
        """Raises `Failure`. `share` is of the progress that is left, since a failure adds steps that nobody foresaw."""
        stop_if_cancelled(self.feedback)
        start, span, began = self._percent, (100 - self._percent) * share, time.monotonic()
        downloads, printed = _Downloads(), deque[str](maxlen=200)

        def tick() -> bool:
            seconds = time.monotonic() - began
            fraction = seconds / (seconds + HALFWAY_SECONDS)
            if megabytes:
                fraction = (fraction + 2 * min(1, downloads.megabytes / megabytes)) / 3
            self._advance(start + span * fraction)
            return bool(self.feedback.isCanceled())

        try:
            child = Child(command, variables, stderr=WITH_OUTPUT)
        except OSError as error:
            raise Failure([str(error)]) from None
        with child:
            for line in child.lines(tick):
                self.feedback.pushConsoleInfo(line)
                printed.append(line)
                downloads.take(line)
        stop_if_cancelled(self.feedback)
        if child.exit_code != 0:
            raise Failure(printed or [tr("exit code {code}", code=child.exit_code)])
        self._advance(start + span)

    def _advance(self, percent: float) -> None:
        self._percent = percent
        self.feedback.setProgress(percent)


class _Downloads:
    """pip fetches one wheel after another; uv starts many, and says when each has ended."""

    def __init__(self) -> None:
        self.megabytes = 0.0
        self._running: dict[str, float] = {}

    def take(self, line: str) -> None:
        if wheel := re.search(rf"\.whl {_SIZE}", line):
            self.megabytes += float(wheel[1])
        elif begun := re.match(rf"Downloading (\S+) .*{_SIZE}", line):
            self._running[begun[1]] = float(begun[2])
        elif ended := re.match(r" Downloaded (\S+)", line):
            self.megabytes += self._running.pop(ended[1], 0)
