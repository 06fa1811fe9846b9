"""Messages and progress, as events for a listener."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

Listener = Callable[[dict[str, Any]], None]
T = TypeVar("T")
PASS_SHARE = 0.08  # of what is left of a stage, for a pass that is one of an unknown number


@dataclass
class _Span:
    name: str
    start: float
    width: float
    one_pass: bool = False
    used: float = 0.0


class Feedback:
    """Progress is a tree of named stages, each of which takes a share of its parent."""

    def __init__(self, listener: Listener | None = None) -> None:
        self.emit: Listener = listener or (lambda event: None)
        self.warnings: list[str] = []
        self.seconds: dict[str, float] = {}  # by top-level stage
        self._spans = [_Span("", 0.0, 1.0)]
        self._began = time.monotonic()
        self._shown = (0.0, "", 0.0)
        self._quiet = False

    def info(self, message: str) -> None:
        if not self._quiet:
            self.emit({"event": "info", "message": message})

    def warn(self, message: str) -> None:
        if not self._quiet and message not in self.warnings:
            self.warnings.append(message)
            self.emit({"event": "warning", "message": message})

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
        parent, began = self._spans[-1], time.monotonic()
        share = min(share, 1 - parent.used)
        start, name = parent.start + parent.used * parent.width, name if name and not self._quiet else parent.name
        self._spans.append(_Span(name, start, share * parent.width, one_pass))
        self.advance(0)
        try:
            yield
        finally:
            self._spans.pop()
        parent.used += share
        if len(self._spans) == 1:
            self.seconds[name] = self.seconds.get(name, 0) + time.monotonic() - began

    def track(self, items: Iterable[T], total: int) -> Iterator[T]:
        """Go through the items while the current stage fills: wholly if it is one pass, else a little."""
        share = 1.0 if self._spans[-1].one_pass else PASS_SHARE
        for done, item in enumerate(items, 1):
            yield item
            self.advance(share * done / total)
        self.spend(share)

    def spend(self, share: float) -> None:
        """This share of what was left of the current stage is done."""
        span = self._spans[-1]
        span.used += share * (1 - span.used)

    def advance(self, fraction: float) -> None:
        span, now = self._spans[-1], time.monotonic()
        shown, name, when = self._shown
        overall = max(shown, span.start + span.width * (span.used + (1 - span.used) * min(fraction, 1)))
        if span.name != name or now - when > 0.25:
            self._shown = (overall, span.name, now)
            elapsed = now - self._began
            left = elapsed * (1 - overall) / overall if overall > 0.03 and elapsed > 2 else None
            self.emit({"event": "progress", "fraction": overall, "stage": span.name, "seconds_left": left})
