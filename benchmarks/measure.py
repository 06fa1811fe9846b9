"""Runs a job in a fresh engine and reports its time and the peak memory of all its processes together."""

from __future__ import annotations

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parent.parent
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's engine is compiled only once
runpy.run_path(str(ROOT / "launch.py"))


Events = list[tuple[float, dict[str, Any]]]  # each with the second at which it came


@dataclass(frozen=True)
class Measured:
    seconds: float  # of the whole process, with Python's start-up
    megabytes: float
    events: Events
    summary: dict[str, Any]

    def seconds_in(self, stage: str) -> float:
        shown = [(when, event["stage"]) for when, event in self.events if event["event"] == "progress"]
        return sum(end - start for (start, name), (end, _) in pairwise(shown) if name == stage)

    def time_left_error(self) -> float | None:
        """The largest factor by which a time left was off, from a fifth of the run on. None if none was shown."""
        late = ((when, event.get("seconds_left")) for when, event in self.events if when >= self.seconds / 5)
        ratios = [said / (self.seconds - when) for when, said in late if said]
        return round(max(max(ratios), 1 / min(ratios)), 1) if ratios else None


def measure_process(command: Sequence[str | Path]) -> tuple[float, float, Events]:
    began, peak = time.monotonic(), 0
    with tempfile.TemporaryFile("w+") as log, ThreadPoolExecutor(1) as reader:
        process = psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        events = reader.submit(lambda: [(time.monotonic() - began, json.loads(line)) for line in process.stdout])
        while True:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.1)
                break
        seconds = time.monotonic() - began
        log.seek(0)
        if code:
            errors = (
                event.get("trace", "") + event["message"] for _, event in events.result()[-1:] if "message" in event
            )
            raise RuntimeError(log.read()[-3000:] + "".join(errors))
    return seconds, peak / 2**20, events.result()


def measure(algorithm: str, folder: Path, checkout: Path = ROOT, **parameters: Any) -> Measured:
    """Outputs with relative paths land in `folder`; the map is ``map.tif``."""
    parameters = {
        "output": "map.tif",
        "output_summary": "summary.json",
        **{k.lower(): v for k, v in parameters.items() if v is not None},
    }
    (folder / "job.json").write_text(json.dumps({"algorithm": algorithm, "parameters": parameters}, default=str))
    figures = measure_process([sys.executable, checkout / "launch.py", "run", folder / "job.json", "--events"])
    return Measured(*figures, json.loads((folder / "summary.json").read_text(encoding="utf-8")))


def print_row(*cells: object) -> None:
    print(
        "| "
        + " | ".join(
            f"{cell:,.4g}"
            if isinstance(cell, float) and cell < 1000
            else f"{cell:,.0f}"
            if isinstance(cell, float)
            else str(cell)
            for cell in cells
        )
        + " |",
        flush=True,
    )


def print_head(names: Iterable[str]) -> None:
    names = list(names)
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
