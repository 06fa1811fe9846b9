"""The one way through: study, fit, balance, outputs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .execution.digest import Digest
from .execution.workspace import Workspace
from .fields import Fields
from .inputs.times import TimeAxis
from .job.shared import Disaggregation, Quantity
from .job.tools import ApplyModel
from .methods import METHODS
from .models.fit import Fit
from .outputs import modelfile
from .outputs.audit import audit_table
from .outputs.mapping import Mapper
from .outputs.rasters import RASTERS, Rasters
from .outputs.staging import Staging
from .outputs.summary import summarise
from .outputs.tables import write_table
from .planning import make_plan
from .report.verdict import rasters_shown, say_verdict
from .series.history import History
from .series.tables import LongTable, check_wide_table, write_wide_table
from .study.prepare import Prepared, prepare
from .study.problem import Problem
from .study.reach import reached
from .text import tr


def disaggregate(job: Disaggregation, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    method = METHODS[job.algorithm]
    if job.quantity == Quantity.AUTO:
        workspace.feedback.info(
            tr("The values are taken as means. If they are sums, set QUANTITY to count.")
            if job.is_mean
            else tr("The values are taken as counts. If they are averages, set QUANTITY to mean.")
        )
    with workspace.feedback.stage(tr("Preparing"), (1 - method.effort) / 2):
        prepared = prepare(job, workspace)
    with workspace.feedback.stage(tr("Learning what the fields share"), 0.1 * method.effort):
        plan = make_plan(job, prepared)
    return _map(job, plan.prepared, plan.fit, 0.9 * method.effort, staging)


def apply_model(job: ApplyModel, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    saved = modelfile.load(job.model)
    job = saved.settle(job)
    with workspace.feedback.stage(tr("Preparing"), 0.4):
        prepared = prepare(job, workspace, saved.match(job))
        reaches = max((fit.finish.reaches for fit in saved.fits), key=len)  # an empty step has none
        prepared = reached(prepared, reaches)
    if prepared.zones.source is None:
        zones = replace(prepared.zones, fields=saved.fields, values=np.full((len(saved.fields), 1), np.nan))
        time = TimeAxis.of_names(saved.fields) if len(saved.fields) > 1 else None
        prepared = replace(prepared, zones=replace(zones, time=time))
    prepared = replace(prepared, zones=saved.with_bounds(prepared.zones))
    return _map(job, prepared, saved.transfer(prepared), 0.2, staging)


def _map(
    job: Disaggregation, prepared: Prepared, fit: Callable[[Problem], Fit], effort: float, staging: Staging
) -> dict[str, Any]:
    study, zones = prepared.study, prepared.zones
    feedback, workspace = study.feedback, study.workspace
    paths = {name: path for name in RASTERS if (path := staging.path(name))}
    if job.output_report:
        shown = rasters_shown(job, study.grid.cells)
        paths = {name: workspace.scratch / f"{name}.tif" for name in shown} | paths
    with ExitStack() as files:
        rasters = Rasters(job, prepared, paths, files)
        mapper = Mapper.of(job, prepared, rasters)
        history = _map_fields(mapper, rasters, fit, effort, staging)
        with feedback.stage(tr("Building overviews"), (1 - effort) * 0.08):
            files.close()

    if (path := staging.path("OUTPUT_ZONES")) and zones.source is not None:
        write_table(audit_table(zones, history.audits), path, feedback)
    if (path := staging.path("OUTPUT_TARGETS")) and mapper.targets:
        write_wide_table(path, mapper.targets.features, history.mapped, job.whole_numbers, feedback)
    if path := staging.path("OUTPUT_MODEL"):
        fits = [field.fit for field in history.mapped[: 1 if job.part_fields else None]]
        modelfile.save(path, job, prepared, fits)
    summary = summarise(
        job,
        feedback,
        quantity="mean" if job.is_mean else "count",
        grid={"crs": study.grid.crs, "transform": study.grid.coefficients, "shape": study.grid.window[2:]},
        zones=len(zones),
        credits=prepared.credits,
        **history.summary(),
    )
    if path := staging.path("OUTPUT_REPORT"):
        from .report.page import report_map

        with feedback.stage(tr("Writing the report"), 1):
            report_map(path, history, paths)
        summary["seconds"] = feedback.seconds
    say_verdict(job, prepared, history.shown)
    return summary


def _map_fields(
    mapper: Mapper, rasters: Rasters, fit: Callable[[Problem], Fit], effort: float, staging: Staging
) -> History:
    job, prepared, zones = mapper.job, mapper.prepared, mapper.prepared.zones
    history, digest, table = History(job, prepared), Digest(prepared.study.feedback), None
    if mapper.targets and job.output_targets:
        check_wide_table(mapper.targets.features, zones)
    if mapper.targets and (path := staging.path("OUTPUT_SERIES")):
        table = LongTable(path, mapper.targets.features, zones, prepared.study.feedback)
    fields = range(1 if job.part_fields else len(zones.fields))  # the parts come with their total
    valued = [field for field in fields if not zones.empty[field]]
    share = 1 / max(len(valued), 1)
    results = Fields(mapper, fit, effort * share, (1 - effort) * 0.4 * share).in_order(valued, rasters)
    for field in fields:
        with digest.step(zones.fields[field]) if zones.is_series else nullcontext():
            bands = [mapper.skip(field)] if zones.empty[field] else next(results)
        for mapped in bands:
            history.add(mapped)
            if table:
                table.add(mapped)
    results.close()
    digest.say(len(zones.fields))
    if table:
        table.flush()
    return history
