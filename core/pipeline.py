"""The one way through: study, fit, balance, outputs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .execution.executors import release_memory
from .execution.workspace import Workspace
from .job.shared import Disaggregation, Quantity
from .job.tools import ApplyModel
from .methods import METHODS
from .methods.model import Fit
from .outputs import modelfile
from .outputs.mapping import RASTERS, Mapped, Mapper
from .outputs.staging import Staging
from .outputs.summary import summarise
from .outputs.tables import audit_table, with_columns, write_table
from .study.prepare import Prepared, prepare
from .study.problem import Problem
from .study.zones import unique_names
from .text import tr

REPORT_UNCERTAINTY_CELLS = 4_000_000  # on a larger grid the report shows the uncertainty only if it is an output


def disaggregate(job: Disaggregation, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    method = METHODS[job.algorithm]
    if job.quantity == Quantity.AUTO:
        workspace.feedback.info(
            tr("The values are taken as means. If they are sums, set QUANTITY to count.")
            if job.is_mean
            else tr("The values are taken as counts. If they are averages, set QUANTITY to mean.")
        )
    fit = method.load()
    with workspace.feedback.stage(tr("Preparing"), (1 - method.effort) / 2):
        prepared = prepare(job, workspace)
    return _map(job, prepared, lambda problem: fit(problem, job), method.effort, staging)


def apply_model(job: ApplyModel, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    saved = modelfile.load(job.model)
    job = saved.settle(job)
    with workspace.feedback.stage(tr("Preparing"), 0.4):
        prepared = prepare(job, workspace, saved.match(job))
    if prepared.zones.source is None:
        zones = replace(prepared.zones, fields=saved.fields, values=np.full((len(saved.fields), 1), np.nan))
        prepared = replace(prepared, zones=zones)
    return _map(job, prepared, saved.transfer(prepared), 0.2, staging)


def _map(
    job: Disaggregation, prepared: Prepared, fit: Callable[[Problem], Fit], effort: float, staging: Staging
) -> dict[str, Any]:
    study, zones = prepared.study, prepared.zones
    feedback, workspace = study.feedback, study.workspace
    paths = {name: path for name in RASTERS if (path := staging.path(name))}
    if job.output_report:
        shown = ["OUTPUT", "OUTPUT_UNCERTAINTY"][: 2 if study.grid.cells <= REPORT_UNCERTAINTY_CELLS else 1]
        paths = {name: workspace.scratch / f"{name}.tif" for name in shown} | paths
    mapped: list[Mapped] = []
    with ExitStack() as rasters:
        mapper = Mapper(job, prepared, paths, rasters)
        for field in range(len(zones.fields)):
            problem = Problem.of(prepared, field, job, job.is_mean)
            release_memory()
            with feedback.stage(tr("Fitting"), effort / len(zones.fields)):
                fitted = workspace.checkpoints.step(partial(fit, problem))
            release_memory()
            with feedback.stage(tr("Mapping"), (1 - effort) * 0.4 / len(zones.fields)):
                result = mapper.map(problem, fitted)
            mapped.append(result if job.output_model else replace(result, fit=fitted.described()))
        with feedback.stage(tr("Building overviews"), (1 - effort) * 0.08):
            rasters.close()

    if (path := staging.path("OUTPUT_ZONES")) and zones.source is not None:
        write_table(audit_table(zones, [field.audit for field in mapped]), path)
    if (path := staging.path("OUTPUT_TARGETS")) and mapper.targets:
        found = [(m.field, suffix, values) for m in mapped for suffix, values in m.targets.items()]
        found.sort(key=lambda column: bool(column[1]))  # a field's own name goes to its values
        names = unique_names([f"{field}_{suffix}" if suffix else field for field, suffix, _ in found])
        columns = {name: values for name, (_, _, values) in zip(names, found)}
        write_table(with_columns(mapper.targets.features, columns), path)
    if path := staging.path("OUTPUT_MODEL"):
        modelfile.save(path, job, study, zones.fields, [field.fit for field in mapped], bool((zones.values < 0).any()))
    fields = {field.field: _field_summary(field, job) for field in mapped}
    summary = summarise(
        job,
        feedback,
        quantity="mean" if job.is_mean else "count",
        grid={"crs": study.grid.crs, "transform": study.grid.coefficients, "shape": study.grid.window[2:]},
        zones=len(zones),
        **fields[mapped[0].field],
        **({"fields": fields} if len(fields) > 1 else {}),
    )
    if path := staging.path("OUTPUT_REPORT"):
        from .outputs.report import report_map

        with feedback.stage(tr("Writing the report"), 1):
            report_map(path, job, prepared, mapped, paths)
        summary["seconds"] = feedback.seconds
    return summary


def _field_summary(mapped: Mapped, job: Disaggregation) -> dict[str, Any]:
    audit, fit = mapped.audit, mapped.fit
    totals = {} if job.is_mean else {name: np.nansum(getattr(audit, name)) for name in ("given", "placed", "unplaced")}
    totals["largest_relative_error"] = audit.largest_error
    return {"parameters": fit.parameters, "diagnostics": fit.diagnostics, "charts": fit.charts, "totals": totals}
