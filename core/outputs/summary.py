"""The summary: settings, warnings, diagnostics and parameters as JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from configparser import ConfigParser
from pathlib import Path
from typing import Any

import numpy as np

from ..execution.feedback import Feedback
from ..job import describe
from ..job.options import Job


def version() -> str:
    metadata = ConfigParser(interpolation=None)
    metadata.read(Path(__file__).resolve().parents[2] / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def summarise(job: Job, feedback: Feedback, **content: Any) -> dict[str, Any]:
    common = {"version": version(), "algorithm": job.algorithm, "settings": describe(job)["parameters"]}
    return plain({**common, "warnings": feedback.warnings, **content, "seconds": feedback.seconds})


def write_summary(summary: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False), encoding="utf-8")


def plain(value: Any) -> Any:
    """As JSON holds it; numbers that are not finite become null."""
    if dataclasses.is_dataclass(value):
        value = {name: item for name, item in vars(value).items() if item is not None}
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
