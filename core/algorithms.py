"""A function for each algorithm, made from its job. Editors read `algorithms.pyi`, which a script renews from these."""

from __future__ import annotations

from collections.abc import Callable
from inspect import Parameter
from typing import Any

from .api import Result, disaggregate, run_with_files
from .job import JOBS
from .job.opendata import OpenData, OpenLayer
from .job.options import Job
from .job.shared import Disaggregation
from .job.tools import Covariates
from .job.transfer import Transfer
from .signatures import ZONES, signature, takes

__all__ = ["disaggregate", *JOBS]

# The outputs that a tool writes even if it is given no path for them.
FILES: dict[type[Job], dict[str, str]] = {
    Transfer: {"output_targets": "targets.gpkg", "output_zones": "audit.gpkg"},
    Covariates: {"output": "covariates.tif"},
    OpenData: {f"output_{layer.name}".lower(): f"{layer.name.lower()}.tif" for layer in OpenLayer},
}


def _function(job: type[Job]) -> Callable[..., Result]:
    whole = signature(job)
    leading = whole.replace(parameters=[p for p in whole.parameters.values() if p.kind != Parameter.KEYWORD_ONLY])

    def function(*arguments: Any, **parameters: Any) -> Result:
        # Python checks only the leading arguments. The job checks the rest, and suggests a name for a misspelt one.
        by_name = {name: parameters.pop(name) for name in leading.parameters if name in parameters}
        given = leading.bind(*arguments, **by_name).arguments
        zones = given.pop("zones", None)
        if issubclass(job, Disaggregation):
            return disaggregate(zones, method=job.algorithm, **given, **parameters)
        given |= parameters if zones is None else {ZONES: zones, **parameters}
        return run_with_files(job.algorithm, FILES.get(job, {}), given)

    function.__name__ = function.__qualname__ = job.algorithm
    function.__doc__ = f"{job.title} (``finescale:{job.algorithm}``). Bad input raises `FinescaleError`."
    return takes(job)(function)


globals().update({name: _function(job) for name, job in JOBS.items()})
