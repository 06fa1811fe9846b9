"""Messages and progress, as events for a listener."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ..text import in_dialogs_words
from .pace import Pace

Listener = Callable[[dict[str, Any]], None]
T = TypeVar("T")
# These shape only the progress bar, and were set by hand.
PASS_SHARE = 0.08  # of what is left of a stage, for a pass that is one of an unknown number
SECONDS_BETWEEN_EVENTS = 0.25


@dataclass(eq=False)
class _Span:
    """A stage's part of the whole bar."""

    name: str
    start: float
    width: float
    one_pass: bool = False
    used: float = 0.0  # the share of the width that is done


class _Shown(NamedTuple):
    fraction: float
    stage: str
    time: float


class Feedback:
    """Progress is a tree of named stages, each of which takes a share of its parent."""

    def __init__(self, listener: Listener | None = None) -> None:
        self.emit: Listener = listener or (lambda event: None)
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}  # by top-level stage
        self._spans = [_Span("", 0.0, 1.0)]
        self._paces: list[Pace] = []  # the outermost tells the time left
        self._shown = _Shown(0.0, "", 0.0)
        self._quiet = False

    def info(self, message: str) -> None:
        self._say("info", in_dialogs_words(message))

    def warn(self, message: str) -> None:
        self._say("warning", in_dialogs_words(message))

    def repeat(self, events: Iterable[dict[str, Any]]) -> None:
        """The messages of a worker's feedback."""
        for event in events:
            if event["event"] in ("info", "warning"):
                self._say(event["event"], event["message"])

    def _say(self, kind: str, message: str) -> None:
        if self._quiet or (kind == "warning" and message in self.warnings):
            return
        if kind == "warning":
            self.warnings.append(message)
        self.emit({"event": kind, "message": message})

    @contextmanager
    def paced(self, total: int, width: int = 1, ends_run: bool = False) -> Iterator[Pace]:
        """For a loop over so many like items, which ticks after each."""
        self._paces.append(pace := Pace(total, width, ends_run))
        try:
            yield pace
        finally:
            self._paces = [other for other in self._paces if other is not pace]

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Drop the messages and stage names of trial fits, which say nothing about the user's map."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    @contextmanager
    def stage(self, name: str, share: float, one_pass: bool = False) -> Iterator[None]:
        """Take a share of the current stage. Without a name, it goes on under its parent's."""
        parent, began = self._spans[-1], time.monotonic()
        share = min(share, 1 - parent.used)
        if self._quiet or not name:
            name = parent.name
        span = _Span(name, parent.start + parent.used * parent.width, share * parent.width, one_pass)
        self._spans.append(span)
        self.advance(0)
        try:
            yield
        finally:
            self._spans.remove(span)
            parent.used += share
        if len(self._spans) == 1:
            self.seconds[name] = self.seconds.get(name, 0) + time.monotonic() - began

    def steps(self, count: int, share: float = 1.0, one_pass: bool = False) -> Iterator[int]:
        """``range(count)``, where each step is a stage. Together they take `share` of what is left of this one."""
        each = share * (1 - self._spans[-1].used) / max(count, 1)
        for number in range(count):
            with self.stage("", each, one_pass):
                yield number

    def rename(self, name: str) -> None:
        """Show another name for the current stage, such as one with its latest figures."""
        if not self._quiet:
            self._spans[-1].name = name
            self.advance(0)

    def track(self, items: Iterable[T], total: int, width: int = 1) -> Iterator[T]:
        """Go through the items while the current stage fills: wholly if it is one pass, else a little."""
        share = 1.0 if self._spans[-1].one_pass else PASS_SHARE
        with self.paced(total, width) if self._spans[-1].one_pass else nullcontext(Pace(total)) as pace:
            for item in items:
                yield item
                pace.tick()
                self.advance(share * pace.done / total)
        self.spend(share)

    def spend(self, share: float) -> None:
        """This share of what was left of the current stage is done."""
        span = self._spans[-1]
        span.used += share * (1 - span.used)

    def advance(self, fraction: float) -> None:
        """Show that this fraction of what is left of the current stage is done. The bar never goes back."""
        span, now = self._spans[-1], time.monotonic()
        if span.name == self._shown.stage and now - self._shown.time <= SECONDS_BETWEEN_EVENTS:
            return
        within = span.used + (1 - span.used) * min(fraction, 1)
        overall = max(self._shown.fraction, span.start + span.width * within)
        self._shown = _Shown(overall, span.name, now)
        event: dict[str, Any] = {"event": "progress", "fraction": overall, "stage": span.name, "seconds_left": None}
        for pace in self._paces[:1]:
            event["seconds_left" if pace.ends_run else "stage_seconds_left"] = pace.seconds_left()
        self.emit(event)
