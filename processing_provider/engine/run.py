"""One run of the engine: its events go to the log, and its ending becomes a result or one sentence."""

from __future__ import annotations

import json
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.disk import REMOVER
from ...core.errors import FinescaleError, ResourceError
from ...core.job import describe
from ...core.job.options import COPIES_FOLDER, Job
from ...core.text import tr
from .interpreter import Interpreter
from .process import Child
from .requirements import ROOT

if TYPE_CHECKING:
    from qgis.core import QgsProcessingFeedback

    from .settings import Settings

GRACE_SECONDS = 1.0
LONG_WAIT_SECONDS = 30  # a shorter time left is not worth a line of the log
# SIGKILL, which is how Linux and macOS free memory, and Windows's STATUS_NO_MEMORY and STATUS_COMMITMENT_LIMIT.
OUT_OF_MEMORY = (-9, 0xC0000017, 0xC000012D)


class Cancelled(FinescaleError):
    def __init__(self) -> None:
        super().__init__(tr("Cancelled."))


def stop_if_cancelled(feedback: QgsProcessingFeedback) -> None:
    if feedback.isCanceled():
        raise Cancelled


def new_job_folder(settings: Settings) -> Path:
    """A name for the folder in which QGIS and the engine exchange files. It is not made yet."""
    return Path(settings.scratch or tempfile.gettempdir(), COPIES_FOLDER + uuid.uuid4().hex).absolute()


@contextmanager
def job_folder(folder: Path, interpreter: Interpreter) -> Iterator[None]:
    """Make the folder and remove it afterwards. If QGIS is killed first, a waiting process removes it."""
    with ExitStack() as stack:
        stack.enter_context(_start(interpreter, ["-c", REMOVER, str(folder)], {}, grace=0))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            folder.mkdir(mode=0o700, parents=True)
        except OSError as error:
            raise _no_scratch(folder, error) from None
        yield


def run_engine(
    job: Job,
    folder: Path,
    interpreter: Interpreter,
    feedback: QgsProcessingFeedback,
    variables: dict[str, str] | None = None,
) -> dict[str, Any]:
    """The paths and numbers that the job made, by name. `variables` are added to the engine's environment."""
    job_file = folder / "job.json"
    try:
        job_file.write_text(json.dumps(describe(job)), encoding="ascii")
    except OSError as error:
        raise _no_scratch(folder, error) from None
    arguments = [str(ROOT / "launch.py"), "run", str(job_file), "--events"]
    relay = _Relay(feedback)
    variables = {"FINESCALE_SCRATCH": str(folder.parent), **(variables or {})}
    try:
        with _start(interpreter, arguments, variables, GRACE_SECONDS) as child:
            for line in child.lines(feedback.isCanceled):
                relay.take(line)
    finally:
        relay.remove_temporaries()
    if relay.outputs is not None:
        return relay.outputs
    stop_if_cancelled(feedback)
    if relay.error:
        raise FinescaleError(relay.error)
    for line in child.errors:
        feedback.pushConsoleInfo(line)
    raise ResourceError(_silent_ending(child, interpreter, relay.has_spoken))


def _start(interpreter: Interpreter, arguments: list[str], variables: dict[str, str], grace: float) -> Child:
    try:
        return Child([interpreter.path, *arguments], {**interpreter.environment(), **variables}, grace)
    except OSError as error:
        raise ResourceError(_not_started(interpreter, error.strerror or str(error))) from None


def _silent_ending(child: Child, interpreter: Interpreter, has_spoken: bool) -> str:
    last_words = child.errors[-1] if child.errors else tr("exit code {code}", code=child.exit_code)
    if child.exit_code in OUT_OF_MEMORY or "MemoryError" in last_words or "bad_alloc" in last_words:
        return tr(
            "The engine was killed, most likely for lack of memory: lower WORKERS or MEMORY_MB, or use larger cells."
        )
    if not has_spoken:
        return _not_started(interpreter, last_words)
    return tr("The engine crashed (exit code {code}): please report it, with the log.", code=child.exit_code)


def _not_started(interpreter: Interpreter, reason: str) -> str:
    return tr(
        "The engine could not start with '{path}' ({reason}): run 'Install the engine', or choose another interpreter "
        "in Finescale's settings.",
        path=interpreter.path,
        reason=reason,
    )


def _no_scratch(folder: Path, error: OSError) -> ResourceError:
    message = tr(
        "Cannot write in the scratch folder '{path}' ({reason}): choose another in Finescale's settings.",
        path=folder.parent,
        reason=error.strerror,
    )
    return ResourceError(message)


class _Relay:
    """Listens to the events that ``core.cli`` describes."""

    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self.feedback = feedback
        self.outputs: dict[str, Any] | None = None
        self.error = ""
        self.has_spoken = False
        self._temporaries: list[Path] = []
        self._stages: set[str] = set()
        self._told = 0.0  # the seconds left, as last shown

    def take(self, line: str) -> None:
        try:
            event = json.loads(line)
            kind = event["event"]
        except (ValueError, TypeError, KeyError):  # the interpreter may print before the engine takes over
            self.feedback.pushConsoleInfo(line)
            return
        self.has_spoken = True
        if kind == "progress":
            self.feedback.setProgress(100 * event["fraction"])
            self._show(event["stage"], event["seconds_left"], event.get("stage_seconds_left"))
        elif kind == "info":
            self.feedback.pushInfo(event["message"])
        elif kind == "warning":
            self.feedback.pushWarning(event["message"])
        elif kind == "temporary":
            self._temporaries.append(Path(event["path"]))
        elif kind == "result":
            self.outputs = event["outputs"]
        elif kind == "error":
            self.error = event["message"]
            if "trace" in event:
                self.feedback.pushDebugInfo(event["trace"])

    def remove_temporaries(self) -> None:
        for path in self._temporaries:
            with suppress(OSError):  # most are folders
                path.unlink()
            for folder in (path, path.with_name(path.name + "~")):  # the engine renames what it is about to remove
                shutil.rmtree(folder, ignore_errors=True)

    def _show(self, stage: str, of_run: float | None, of_stage: float | None) -> None:
        """Each text is also a line of the log. So a stage is named once, and the time left is renewed only when it
        has doubled or halved."""
        if stage and stage not in self._stages:
            self._stages.add(stage)
            self.feedback.setProgressText(stage)
        seconds = of_run or of_stage or 0
        if seconds > LONG_WAIT_SECONDS and not self._told / 2 < seconds < 2 * self._told:
            self._told, left = seconds, timedelta(seconds=round(seconds))
            self.feedback.setProgressText(
                tr("About {time} left", time=left) if of_run else tr("About {time} left of this stage", time=left)
            )
