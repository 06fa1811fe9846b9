"""The typed description of a run, and its file format. Standard library only: QGIS imports this too."""

from __future__ import annotations

import json
from collections.abc import Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text import tr
from .methods import ArealWeighting, Auto, Cnn, Dissever, Pycnophylactic
from .opendata import OpenData
from .options import Job, Layer
from .statistical import Atprk, BayesianRegression, LaplaceLM
from .tools import ApplyModel, Covariates, ExampleData, Validate
from .transfer import Transfer
from .values import read_value, suggestion

FORMAT = 1
JOBS: dict[str, type[Job]] = {
    job.algorithm: job
    for job in (
        Auto,
        ArealWeighting,
        Pycnophylactic,
        Dissever,
        LaplaceLM,
        Atprk,
        BayesianRegression,
        Cnn,
        ApplyModel,
        Transfer,
        Covariates,
        OpenData,
        Validate,
        ExampleData,
    )
}


def make_job(algorithm: str, parameters: Mapping[str, Any], folder: Path | None = None) -> Job:
    """A checked job from parameters named as in Processing, in any case."""
    kind = JOBS.get(algorithm.strip().lower().removeprefix("finescale:"))
    if kind is None:
        raise InputError(tr("There is no algorithm '{name}'. {hint}", name=algorithm, hint=suggestion(algorithm, JOBS)))
    options = {option.name: option for option in kind.options()}
    given = _once([(name.strip().upper(), value) for name, value in parameters.items()])
    for name in sorted(given.keys() - options.keys()):
        hint = suggestion(name, options)
        raise InputError(tr("{title} has no parameter '{name}'. {hint}", title=kind.title, name=name, hint=hint))
    folder = folder or Path.cwd()
    job = kind(**{name.lower(): read_value(option, given.get(name), folder) for name, option in options.items()})
    job = job.settled()
    job.check()
    return job


def describe(job: Job) -> dict[str, Any]:
    """The content of a job file that repeats the job; defaults are spelled out."""
    values = {option.name: _plain(getattr(job, option.name.lower())) for option in job.options()}
    parameters = {name: value for name, value in values.items() if value not in (None, [])}
    return {"format": FORMAT, "algorithm": job.algorithm, "parameters": parameters}


def read_job(path: Path) -> Job:
    """Read a job file; relative paths in it start at its folder."""
    try:
        content = json.loads(path.read_bytes(), object_pairs_hook=_once)
    except OSError as error:
        raise InputError(tr("Cannot read '{path}': {reason}.", path=path, reason=error.strerror)) from None
    except (ValueError, RecursionError) as error:
        message = tr("Job file '{path}' is not JSON in UTF-8 ({reason}): correct it.", path=path, reason=error)
        raise InputError(message) from None
    if not isinstance(content, dict):
        content = {}
    version = content.pop("format", FORMAT)
    if version not in range(1, FORMAT + 1):
        raise InputError(
            tr("'{path}' has format {version!r}: update Finescale to open it.", path=path, version=version)
        )
    if {name: type(value) for name, value in content.items()} != {"algorithm": str, "parameters": dict}:
        raise InputError(tr("Job file '{path}' must hold 'algorithm' and 'parameters', and nothing else.", path=path))
    return make_job(content["algorithm"], content["parameters"], path.resolve().parent)


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(tr("'{name}' is given twice: keep one.", name=name))
    return dict(pairs)


def _plain(value: Any) -> Any:
    if isinstance(value, IntEnum):
        return value.name.lower()
    if isinstance(value, Layer):
        return {name: _plain(item) for name, item in vars(value).items() if item}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
