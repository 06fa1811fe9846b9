"""Scoring any raster against finer polygons, points or a raster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry import coverage
from ..geometry.shapes import Polygons
from ..inputs.align import Aligned, Reading
from ..inputs.features import Features
from ..inputs.legend import Legend
from ..inputs.numbers import Holds
from ..inputs.raster import Raster
from ..job.options import Job, Layer
from ..job.shared import CellRule, Quantity
from ..job.tools import Validate
from ..numerics.scores import Comparison
from ..outputs.staging import Staging
from ..outputs.summary import summarise
from ..outputs.tables import with_columns, write_table
from ..rasters.formats import create_output
from ..report.figures import shown, without_dust
from ..text import tr
from .even import TILE, Even

MOSTLY = 0.9  # of a true cell or polygon should have values on the map


def validate(job: Validate, workspace: Workspace, staging: Staging, run: Callable[[Job], None]) -> dict[str, Any]:
    """`run` makes the even spread."""
    feedback = workspace.feedback
    raster = _open(job.input_raster, [job.band], feedback)
    limits = _open(job.uncertainty, [3 * job.band - 1, 3 * job.band], feedback) if job.uncertainty else None
    tagged = raster.tags.get("FINESCALE_QUANTITY")
    is_mean = tagged == "mean" if job.quantity == Quantity.AUTO else job.quantity == Quantity.MEAN
    residuals = staging.path("OUTPUT_RESIDUAL_RASTER") or (
        workspace.scratch / "residuals.tif" if job.output_report and job.truth_raster else None
    )
    with feedback.stage(tr("Spreading the zones evenly"), 0.4):
        found = Even.of(job, raster, is_mean, workspace, run)
        even = found if isinstance(found, Even) else None
    with feedback.stage(tr("Comparing"), 0.5, one_pass=True):
        if job.truth:
            comparison = _against_features(job, raster, even, limits, is_mean, staging, feedback)
        elif job.truth_raster:
            bands = len(Raster.open(job.truth_raster).bands)
            truth = _open(job.truth_raster, [job.band if bands > 1 else 1], feedback)
            comparison = _against_raster(raster, even, truth, limits, is_mean, residuals, feedback)
    if not comparison.count:
        raise InputError(
            tr("The map '{name}' has no value where the truth has one: check both extents and CRSs.", name=raster.name)
        )
    if limits and not comparison.limited:
        feedback.warn(
            tr("Limits of cells hold only for points and for the same cells, so their coverage was not scored.")
        )
    columns, against_even = {tr("The map"): comparison}, str(found)
    if even and even.own.count:
        columns |= {tr("The map, in the zones"): even.of_map} if even.own.count < comparison.count else {}
        columns[even.name], against_even = even.own, even.verdict(comparison.count)
    elif even:
        against_even = tr("None of the truth lies in the zones, so their even spread was not scored.")
    of_even = even.own.scores() if even and even.own.count else {}
    scores = comparison.scores() | {f"EVEN_{name}": of_even.get(name) for name in ("MAE", "RMSE")}
    told = list(_verdict(scores, against_even))
    summary = summarise(job, feedback, quantity="mean" if is_mean else "count", scores=scores)
    if path := staging.path("OUTPUT_REPORT"):
        from ..report.validation import report_validation

        report_validation(path, job, raster, columns, residuals, told, feedback.warnings)
    feedback.info(" ".join(told))
    return summary


def _verdict(scores: dict[str, Any], against_even: str) -> Iterator[str]:
    yield tr(
        "In {count:,} comparisons the map is off by {mae} on average, and its mean error is {bias}.",
        count=int(scores["COUNT"]),
        mae=shown(scores["MAE"], 3),
        bias=shown(without_dust(scores["BIAS"], scores["MAE"]), 2),
    )
    yield against_even
    if (explained := scores["R2"]) is not None:
        yield (
            tr("The map explains {percent:.0f}% of the variation in the truth.", percent=100 * explained)
            if explained > 0
            else tr("The map does worse than one average value for all places would.")
        )
    if (covered := scores["COVERAGE"]) is not None:
        yield tr("Its limits hold the truth in {percent:.1f}% of the comparisons.", percent=100 * covered)


def _open(layer: Layer, bands: list[int], feedback: Feedback) -> Raster:
    raster = Raster.open(layer)
    if max(bands) > len(raster.bands):
        raise InputError(
            tr("Raster '{name}' has no band {band}: check the layer and BAND.", name=layer.name, band=max(bands))
        )
    return replace(raster, bands=tuple(raster.bands[band - 1] for band in bands)).screened(feedback)


def _against_raster(
    raster: Raster,
    even: Even | None,
    truth: Raster,
    limits: Raster | None,
    is_mean: bool,
    residuals: Path | None,
    feedback: Feedback,
) -> Comparison:
    grid, comparison, missing, partly = truth.grid, Comparison(truth.grid.cells), 0, 0
    aligned = Aligned.of(raster, grid, Reading.MEAN if is_mean else Reading.SUM)
    spread = Aligned.of(even.raster, grid, aligned.reading) if even else None
    bounds = Aligned.of(limits, grid, Reading.MEAN) if limits else None
    with ExitStack() as stack:
        writer = (
            stack.enter_context(create_output(residuals, grid, Legend(("residual",), name="residual"), {}))
            if residuals
            else None
        )
        for window in feedback.track(windows := grid.tiles(TILE), len(windows)):
            predicted, true = aligned.read(window), truth.read(window)
            between = bounds.read(window).reshape(2, -1) if bounds and bounds.offset else None
            comparison.add(predicted.ravel(), true.ravel(), between)
            if even and spread:
                even.add(predicted.ravel(), spread.read(window).ravel(), true.ravel())
            missing += _missing(predicted, true)
            if not is_mean and aligned.offset is None:
                known = replace(aligned, reading=Reading.KNOWN).read(window)
                partly += int(((known < MOSTLY) & ~np.isnan(predicted + true)).sum())
            if writer:
                writer.write(window, 0, predicted - true)
    _warn_missing(missing, feedback)
    _warn_partly(partly, feedback)
    return comparison


def _against_features(
    job: Validate,
    raster: Raster,
    even: Even | None,
    limits: Raster | None,
    is_mean: bool,
    staging: Staging,
    feedback: Feedback,
) -> Comparison:
    features = Features.read(job.truth or job.input_raster)
    truth, between = features.numbers(job.truth_field or "", feedback, Holds.MEANS if is_mean else Holds.COUNTS), None
    if shapely.get_dimensions(features.geometry).max() == 0:
        predicted, between = _at_points(raster, features)[0], _at_points(limits, features) if limits else None
        spread = _at_points(even.raster, features)[0] if even else predicted
    else:
        polygons = Polygons.of(features.polygons(feedback), features.crs, raster.grid)
        by_centre = job.cell_rule == CellRule.CENTRE
        predicted = _over_polygons(raster, polygons, is_mean, by_centre, feedback)
        spread = _over_polygons(even.raster, polygons, is_mean, by_centre, Feedback()) if even else predicted
    if even:
        even.add(predicted, spread, truth)
    comparison = Comparison(len(truth))
    comparison.add(predicted, truth, between)
    _warn_missing(_missing(predicted, truth), feedback)
    if path := staging.path("OUTPUT_RESIDUALS"):
        columns = {"truth": truth, "predicted": predicted, "residual": predicted - truth}
        write_table(with_columns(features, columns), path, feedback)
    return comparison


def _missing(predicted: np.ndarray, truth: np.ndarray) -> int:
    return int((np.isnan(predicted) & ~np.isnan(truth)).sum())


def _warn_missing(count: int, feedback: Feedback) -> None:
    if count:
        feedback.warn(tr("The map has no value for {count:,} of the true values. They were left out.", count=count))


def _warn_partly(count: int, feedback: Feedback) -> None:
    if count:
        message = tr(
            "The map covers only part of {count:,} true cells or polygons, so its sums fall short there.", count=count
        )
        feedback.warn(message)


def _at_points(raster: Raster, features: Features) -> np.ndarray:
    column, row = features.locate(raster.grid)
    values = np.full((len(raster.bands), len(row)), np.nan)
    for window in raster.grid.tiles(TILE):
        top, left, height, width = window
        here = (row >= top) & (row < top + height) & (column >= left) & (column < left + width)
        if here.any():
            values[:, here] = raster.read(window, np.float64)[
                :, row[here].astype(int) - top, column[here].astype(int) - left
            ]
    return values


def _over_polygons(
    raster: Raster, polygons: Polygons, is_mean: bool, by_centre: bool, feedback: Feedback
) -> np.ndarray:
    """A coastal cell of a Finescale map holds only its land's count, so polygons that span the map share it whole."""
    count, whole = len(polygons.polygons), 0.0
    amount, shared, weight = np.zeros((3, count))
    for window in feedback.track(windows := raster.grid.tiles(TILE), len(windows)):
        runs = (coverage.centres if by_centre else coverage.fractions)(polygons.edges(window), *window)
        values, cell = raster.read(window, np.float64).ravel(), runs.cells()
        known = ~np.isnan(values[cell])
        polygon, cell, fraction = runs.each(runs.polygon)[known], cell[known], runs.each(runs.fraction)[known]
        share = (
            fraction * np.broadcast_to(raster.grid.cell_area(window), window[2:]).ravel()[cell] if is_mean else fraction
        )
        amount += np.bincount(polygon, share * values[cell], count)
        shared += np.bincount(polygon, fraction / np.bincount(cell, fraction)[cell] * values[cell], count)
        weight += np.bincount(polygon, share, count)
        whole += np.nansum(values)
    weight[weight == 0] = np.nan
    if not is_mean and not by_centre:
        _warn_partly(int((weight < MOSTLY * shapely.area(polygons.polygons)).sum()), feedback)
    spans = (
        "FINESCALE_JOB" in raster.tags
        and abs(shared.sum() - whole) <= 1e-3 * abs(whole) <= 1e-3 * abs(amount.sum()) / 0.8
    )
    return amount / weight if is_mean else (shared if spans else amount) + 0 * weight
