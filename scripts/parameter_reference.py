"""Write the parameter reference from the algorithms' own declarations. Needs QGIS's Python."""

from __future__ import annotations

import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parent.parent / "launch.py"))

from finescale.core.job.options import Kind, Option  # noqa: E402
from finescale.core.job.shared import Disaggregation  # noqa: E402
from finescale.processing_provider.algorithms import ALGORITHMS  # noqa: E402
from finescale.processing_provider.algorithms.questions import Question  # noqa: E402

INTRODUCTION = """# Parameters

<!-- Made from the code by `make docs`. -->

Processing, job files and Python use the same names. Those marked * are under Advanced in the dialog. Processing takes a
choice by its number; job files and Python also take its name. An output is written only if it is given a destination.

## Shared by the methods
"""


def reference() -> str:
    shared = Disaggregation.options()
    lines = [INTRODUCTION, *_table(shared)]
    for algorithm in ALGORITHMS:
        job = algorithm.job
        if issubclass(algorithm, Question):
            lines += _question(algorithm)
            continue
        lines += [f"## {job.title}\n", f"`finescale:{job.algorithm}`. {algorithm.summary}\n", f"{algorithm.advice}\n"]
        own = job.options()
        if issubclass(job, Disaggregation):
            own = [option for option in own if option not in shared]
            but = ", ".join(f"`{name}`" for name in job.unused)
            lines.append(f"It takes the shared parameters{f' except {but}' if but else ''}, and:\n")
        lines += _table(own)
        if job.figures:
            lines += ["| Returns | Meaning |", "|---|---|"]
            lines += [*(f"| `{name}` | {label} |" for name, label in job.figures.items()), ""]
    return "\n".join(lines)


def _question(algorithm: type[Question]) -> Iterator[str]:
    yield f"## {algorithm.title}\n"
    yield f"`finescale:{algorithm.key}`, in Processing only. {algorithm.summary}\n"
    taken = {option.name for option in algorithm.options()}
    but = ", ".join(f"`{option.name}`" for option in algorithm.job.options() if option.name not in taken)
    yield f"It runs `finescale:{algorithm.job.algorithm}`, without {but}. All but these are under Advanced:\n"
    yield from _table([option for option in algorithm.options() if not option.advanced])


def _table(options: list[Option]) -> Iterator[str]:
    yield "| Name | In the dialog | Takes | Default | Meaning |\n|---|---|---|---|---|"
    for option in options:
        name = f"`{option.name}`{' *' if option.advanced else ''}"
        yield f"| {name} | {option.label} | {_takes(option)} | {_default(option)} | {option.help} |"
    yield ""


def _takes(option: Option) -> str:
    if option.choices:
        choices = ", ".join(f"{choice.value} `{choice.name.lower()}`" for choice in option.choices)
        return f"any of {choices}" if option.kind == Kind.CHOICES else choices
    words = [option.kind.name.lower().replace("_", " ").replace("crs", "CRS")]
    words += [f"from {option.minimum:.10g}"] if option.minimum is not None else []
    words += [f"to {option.maximum:.10g}"] if option.maximum is not None else []
    words += [f"(.{option.extension})"] if option.extension else []
    words += [f"of `{option.parent}`"] if option.parent else []
    return " ".join(words)


def _default(option: Option) -> str:
    if option.required:
        return "required"
    values = option.default if isinstance(option.default, tuple) else [option.default]
    shown = (
        str(value).lower() if isinstance(value, bool) else f"{value:.10g}" for value in values if value is not None
    )
    return ", ".join(shown)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
