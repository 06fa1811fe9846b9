"""The packages that the engine and its extras need, as listed in ``requirements/``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

from ..files import ROOT

OLDEST_PYTHON = (3, 10)
EXTRAS = ("cnn", "cluster")


def requirements_file(name: str) -> Path:
    return ROOT / "requirements" / f"{name}.txt"


def required(name: str) -> dict[str, str]:
    """Each package with its oldest version."""
    return dict(re.findall(r"^([\w.-]+)[>=]=([\d.]+)", requirements_file(name).read_text(encoding="utf-8"), re.M))


def missing(name: str, installed: Mapping[str, str]) -> list[str]:
    """The packages that are absent or too old, given the versions of those installed."""
    needs = required(name).items()
    return [package for package, oldest in needs if _numbers(installed.get(package, "")) < _numbers(oldest)]


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
