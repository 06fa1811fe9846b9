"""``finescale run job.json``; and ``finescale columns table.xlsx``, by which a dialog learns a table's columns.

With ``--events`` it talks to a parent process: one JSON object per line on standard output, whose ``event`` is

- ``progress`` (``fraction``, ``stage``, ``seconds_left`` or null, and perhaps ``stage_seconds_left``),
- ``info`` or ``warning`` (``message``),
- ``temporary`` (``path``): a file or folder that the parent must remove if it finds the engine killed,
- and last ``result`` (``outputs``: paths and numbers by name) or ``error`` (``message``; ``trace`` for a bug).

The engine then cleans up and stops as soon as its standard input closes, which is both cancel and the parent's death.
"""

from __future__ import annotations

import argparse
import json
import os
import signal
import sys
import threading
import traceback
from datetime import timedelta
from pathlib import Path
from typing import Any

from .errors import FinescaleError
from .execution.cleanup import abandon, unabandoned
from .execution.feedback import Listener
from .job import read_job
from .job.options import Layer
from .tables.table import column_names
from .text import tr

FAILED, BUG, CANCELLED = 1, 3, 130
_CORE = Path(__file__).parent


class _Events:
    def __init__(self) -> None:
        # Whatever a library prints goes to standard error, so that it cannot break a line of ours.
        self.stream = os.fdopen(os.dup(1), "w", encoding="ascii")
        os.dup2(2, 1)

    def __call__(self, event: dict[str, Any]) -> None:
        try:
            print(json.dumps(event), file=self.stream, flush=True)
        except OSError:  # the parent is gone
            _cancel()


class _Terminal:
    def __init__(self) -> None:
        from tqdm import tqdm

        self.bar = tqdm(total=1.0, bar_format="{percentage:3.0f}% {bar} {desc} [{elapsed}{postfix}]", disable=None)

    def __call__(self, event: dict[str, Any]) -> None:
        kind = event["event"]
        if kind == "progress":
            self.bar.set_description_str(event["stage"], refresh=False)
            left = event["seconds_left"]
            text = tr("About {time} left", time=timedelta(seconds=round(left))) if left else ""
            self.bar.set_postfix_str(text, refresh=False)
            self.bar.update(event["fraction"] - self.bar.n)
        elif kind in ("info", "warning"):
            text = event["message"] if kind == "info" else tr("Warning: {message}", message=event["message"])
            self.bar.write(text, file=sys.stderr)
        elif kind == "result":
            self.bar.close()
            for name, value in event["outputs"].items():
                print(f"{name}: {value}")
        elif kind == "error":
            self.bar.close()
            print(event.get("trace", "") + event["message"], file=sys.stderr)


def _cancel() -> None:
    abandon()
    os._exit(CANCELLED)


def _cancel_on_signal(*_: Any) -> None:
    if unabandoned.locked():  # perhaps by the very code that the signal interrupts, which must finish first
        threading.Thread(target=_cancel).start()
    else:
        _cancel()


def _cancel_when_closed(descriptor: int) -> None:
    while os.read(descriptor, 1024):
        pass
    _cancel()


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="finescale", description=tr("Turn values of coarse zones into a fine map."))
    commands = parser.add_subparsers(dest="command", required=True)
    listing = commands.add_parser("columns", help=tr("List the columns of a table as JSON."))
    for argument in ("table", "--sheet", "--encoding"):
        listing.add_argument(argument)
    command = commands.add_parser("run", help=tr("Run a job file."))
    command.add_argument("job", type=Path)
    command.add_argument("--events", action="store_true", help=tr("Report as JSON lines, and stop when input closes."))
    given = parser.parse_args(arguments)
    if given.command == "columns":
        return _list_columns(Layer(given.table, given.table, given.sheet, encoding=given.encoding))
    listener = _Events() if given.events else _Terminal()
    signal.signal(signal.SIGTERM, _cancel_on_signal)
    signal.signal(signal.SIGINT, _cancel_on_signal)
    if given.events:
        # A private copy: on Windows a blocked read of standard input itself stalls the loading of libraries.
        pipe = os.dup(0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=_cancel_when_closed, args=(pipe,), daemon=True).start()
    code, last = _run(given.job, listener)
    with unabandoned:  # a cancel takes the run's workers and files away, and the faults that follow are no news
        pass
    listener(last)
    return code


def _list_columns(table: Layer) -> int:
    try:
        print(json.dumps(column_names(table)))
    except FinescaleError as error:
        print(error, file=sys.stderr)
        return FAILED
    return 0


def _run(path: Path, listener: Listener) -> tuple[int, dict[str, Any]]:
    """The exit code and the last event."""
    try:
        job = read_job(path)
        from .runner import run_job

        return 0, {"event": "result", "outputs": run_job(job, listener).outputs}
    except FinescaleError as error:
        return FAILED, {"event": "error", "message": str(error)}
    except Exception as error:
        if _is_fault_of_a_package(error):
            message = tr(
                "A package of the engine is missing or damaged ({reason}): run 'Install the engine'.", reason=error
            )
            return FAILED, {"event": "error", "message": message}
        message = tr("Finescale met a fault of its own ({reason!r}). Please report it, with the log.", reason=error)
        return BUG, {"event": "error", "message": message, "trace": traceback.format_exc()}


def _is_fault_of_a_package(error: Exception) -> bool:
    """Whether it arose while another package than ours was being imported."""
    if isinstance(error, ImportError):
        return not (error.name or "").startswith("finescale")
    loading = [frame.filename for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
    if isinstance(error, SyntaxError):
        loading.append(error.filename or "")
    return any("site-packages" in Path(file).parts and not Path(file).is_relative_to(_CORE) for file in loading)
