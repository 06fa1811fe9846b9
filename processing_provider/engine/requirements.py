"""The packages that the engine and its extras need, as listed in ``requirements/``."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
OLDEST_PYTHON = (3, 10)
EXTRAS = ("cnn", "cluster")
# An engine that was installed without these still runs all that does not need them.
DISPENSABLE = ("h3", "python-calamine", "charset-normalizer")
# In MB, rounded up from the wheels for Windows and Linux. "python" is the largest of uv's builds of CPython 3.12.
DOWNLOAD_MB = {"uv": 20, "python": 35, "engine": 270, "cnn": 200, "cluster": 10}
DISK_MB = 850


def requirements_file(name: str) -> Path:
    return ROOT / "requirements" / f"{name}.txt"


def required(name: str) -> dict[str, str]:
    """Each package with its oldest version; of several lines for one package, the last counts."""
    return dict(re.findall(r"^([\w.-]+)[>=]=([\d.]+)", requirements_file(name).read_text(encoding="utf-8"), re.M))


def essential_lines(path: Path) -> list[str]:
    """Of a file of requirements."""
    return [
        line for line in path.read_text(encoding="utf-8", errors="replace").split() if not line.startswith(DISPENSABLE)
    ]


def missing(name: str, installed: Mapping[str, str]) -> list[str]:
    """The essential packages that are absent or too old, given the versions of those installed."""
    needs = [(package, oldest) for package, oldest in required(name).items() if package not in DISPENSABLE]
    versions = {_normal(package): version for package, version in installed.items()}
    return [package for package, oldest in needs if _numbers(versions.get(_normal(package), "")) < _numbers(oldest)]


def _normal(package: str) -> str:
    return re.sub(r"[-_.]+", "_", package).lower()


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
