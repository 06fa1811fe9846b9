"""Saying once what many steps have to say."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from ..text import tr
from .feedback import Feedback

_FIGURES = re.compile(r"('[^']*')|[-+(]*\d(?:[-+\d.,()%…\s]|e[-+]\d)*")  # a quoted name, or numbers and places


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (", …" if len(names) > 3 else "")


class Digest:
    """Messages are of one kind if they differ only in their step and their figures."""

    def __init__(self, feedback: Feedback) -> None:
        self.feedback = feedback
        self._logged: set[str] = set()
        self._warnings: dict[str, tuple[str, list[str]]] = {}  # the first of each kind, and the steps that had one

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        """Holds a step's warnings back, and lets only the first log line of each kind through."""
        feedback = self.feedback
        emit, earlier = feedback.emit, feedback.warnings

        def sift(event: dict[str, Any]) -> None:
            if event["event"] == "info" and (kind := _kind(event["message"], name)) not in self._logged:
                self._logged.add(kind)
                emit(event)
            elif event["event"] not in ("info", "warning"):
                emit(event)

        feedback.emit, feedback.warnings = sift, []
        try:
            yield
        except InputError as error:
            raise InputError(tr("Step {step}: {message}", step=name, message=error)) from None
        finally:
            held, feedback.emit, feedback.warnings = feedback.warnings, emit, earlier
        for kind, message in {_kind(message, name): message for message in held}.items():
            self._warnings.setdefault(kind, (message, []))[1].append(name)

    def say(self, steps: int) -> None:
        """The warnings, after this many steps."""
        for message, names in self._warnings.values():
            if len(names) == 1:
                self.feedback.warn(tr("Step {step}: {message}", step=names[0], message=message))
            else:
                several = tr(
                    "In {count:,} of the {total:,} steps ({steps}), as in the first of them: {message}",
                    count=len(names),
                    total=steps,
                    steps=some_of(names),
                    message=message,
                )
                self.feedback.warn(several)


def _kind(message: str, step: str) -> str:
    return _FIGURES.sub(lambda match: match[1] or "#", message.replace(f"'{step}'", ""))
