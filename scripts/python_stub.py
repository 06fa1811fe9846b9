"""Renew core/algorithms.pyi, which tells editors and type checkers the parameters that the jobs declare."""

from __future__ import annotations

import inspect
import os
import runpy
import textwrap
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STUB = ROOT / "core" / "algorithms.pyi"
HEADER = """# Made from the jobs by `python scripts/python_stub.py`.
# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from geopandas import GeoDataFrame
from pandas import DataFrame
from pyproj import CRS

from .api import FilePath, Result, Source
from .execution.feedback import Listener
"""


def stub() -> str:
    """The shared parameters are explained once, under `disaggregate`."""
    from finescale.core import algorithms
    from finescale.core.job import JOBS
    from finescale.core.job.shared import Disaggregation
    from finescale.core.signatures import help_text

    shared = Disaggregation.options()
    declarations = [_declaration(algorithms.disaggregate, algorithms.disaggregate.__doc__ or "")]
    for name, job in JOBS.items():
        function, explained = getattr(algorithms, name), set()
        if issubclass(job, Disaggregation):
            explained = {"zones", "listener", *(option.name.lower() for option in job.options() if option in shared)}
        declarations.append(_declaration(function, help_text(job, function.__doc__.splitlines()[0], explained)))
    return "\n".join([HEADER, *declarations])


def _declaration(function: Callable, docstring: str) -> str:
    lines = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*," not in lines:
            lines.append("*,")
        lines.append(f"{parameter},")
    parameters, body = (textwrap.indent(text, "    ") for text in ("\n".join(lines), f'"""{docstring}\n"""'))
    return f"def {function.__name__}(\n{parameters}\n) -> Result:\n{body}\n"


if __name__ == "__main__":
    os.environ.pop("FINESCALE_LANGUAGE", None)
    runpy.run_path(str(ROOT / "launch.py"))
    STUB.write_text(stub(), encoding="utf-8", newline="\n")
