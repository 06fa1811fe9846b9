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
from ..models.fit import WORTHWHILE
from ..numerics.scores import Comparison
from ..outputs.staging import Staging
from ..outputs.summary import summarise
from ..outputs.tables import with_columns, write_table
from ..rasters.formats import create_output
from ..report.figures import shown, without_dust
from ..text import tr
from .even import even_job

TILE = 1024
MOSTLY = 0.9  # of a true cell or polygon should have values on the map
NEARLY_ALL = 0.99  # of the comparisons must be possible for the even spread too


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
        even, yardstick = _even(job, raster, is_mean, workspace, run)
    with feedback.stage(tr("Comparing"), 0.5, one_pass=True):
        if job.truth:
            comparison, of_even = _against_features(job, raster, even, limits, is_mean, staging, feedback)
        elif job.truth_raster:
            bands = len(Raster.open(job.truth_raster).bands)
            truth = _open(job.truth_raster, [job.band if bands > 1 else 1], feedback)
            comparison, of_even = _against_raster(raster, even, truth, limits, is_mean, residuals, feedback)
    if not comparison.count:
        raise InputError(
            tr("The map '{name}' has no value where the truth has one: check both extents and CRSs.", name=raster.name)
        )
    if limits and not comparison.limited:
        feedback.warn(
            tr("Limits of cells hold only for points and for the same cells, so their coverage was not scored.")
        )
    compared = of_even if of_even.count >= NEARLY_ALL * comparison.count else None
    if even and not compared:
        yardstick = tr("The zones leave out some of the truth, so their even spread cannot be compared with the map.")
    even_scores = compared.scores() if compared else {}
    scores = comparison.scores() | {f"EVEN_{name}": even_scores.get(name) for name in ("MAE", "RMSE")}
    told = list(_verdict(scores, yardstick))
    summary = summarise(job, feedback, quantity="mean" if is_mean else "count", scores=scores)
    if path := staging.path("OUTPUT_REPORT"):
        from ..report.validation import report_validation

        report_validation(path, job, raster, (comparison, compared), residuals, told, feedback.warnings)
    feedback.info(" ".join(told))
    return summary


def _even(
    job: Validate, raster: Raster, is_mean: bool, workspace: Workspace, run: Callable[[Job], None]
) -> tuple[Raster | None, str]:
    """The even spread with its description, or None with the reason. Only zones that the user gave must work."""
    path = workspace.scratch / "even.tif"
    try:
        run(even := even_job(job, raster, is_mean, path))
    except InputError as error:
        if job.given_zones:
            raise
        return None, str(error)
    zones, bands = (even.input or even.coarse[0]).name, len(Raster.open(Layer(str(path))).bands)
    name = tr("An even spread of '{zones}'", zones=zones)
    if even.weights:
        name = tr("Sharing '{zones}' by '{weights}' alone", zones=zones, weights=even.weights.name)
    return _open(Layer(str(path), zones), [job.band if bands > 1 else 1], Feedback()), name


def _verdict(scores: dict[str, Any], yardstick: str) -> Iterator[str]:
    mae, even = scores["MAE"], scores["EVEN_MAE"]
    yield tr(
        "In {count:,} comparisons the map is off by {mae} on average, and its mean error is {bias}.",
        count=int(scores["COUNT"]),
        mae=shown(mae, 3),
        bias=shown(without_dust(scores["BIAS"], mae), 2),
    )
    words = {"even": yardstick, "mae": shown(even, 3)}
    if even is None:
        yield yardstick
    elif mae < (1 - WORTHWHILE) * even:
        yield tr("{even} is off by {mae}, so the map saves {saved:.0%} of that error.", saved=1 - mae / even, **words)
    else:
        yield tr("{even} is off by {mae}, so the map is hardly better, if at all.", **words)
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
    even: Raster | None,
    truth: Raster,
    limits: Raster | None,
    is_mean: bool,
    residuals: Path | None,
    feedback: Feedback,
) -> tuple[Comparison, Comparison]:
    """Of the map, and of the even spread wherever the map has a value."""
    grid, comparison, missing, partly = truth.grid, Comparison(truth.grid.cells), 0, 0
    aligned = Aligned.of(raster, grid, Reading.MEAN if is_mean else Reading.SUM)
    spread, of_even = Aligned.of(even, grid, aligned.reading) if even else None, Comparison(grid.cells)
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
            if spread:
                of_even.add((spread.read(window) + 0 * predicted).ravel(), true.ravel())
            missing += _missing(predicted, true)
            if not is_mean and aligned.offset is None:
                known = replace(aligned, reading=Reading.KNOWN).read(window)
                partly += int(((known < MOSTLY) & ~np.isnan(predicted + true)).sum())
            if writer:
                writer.write(window, 0, predicted - true)
    _warn_missing(missing, feedback)
    _warn_partly(partly, feedback)
    return comparison, of_even


def _against_features(
    job: Validate,
    raster: Raster,
    even: Raster | None,
    limits: Raster | None,
    is_mean: bool,
    staging: Staging,
    feedback: Feedback,
) -> tuple[Comparison, Comparison]:
    features = Features.read(job.truth or job.input_raster)
    truth, between = features.numbers(job.truth_field or "", feedback, Holds.MEANS if is_mean else Holds.COUNTS), None
    if shapely.get_dimensions(features.geometry).max() == 0:
        predicted, between = _at_points(raster, features)[0], _at_points(limits, features) if limits else None
        spread = _at_points(even, features)[0] if even else np.nan
    else:
        polygons = Polygons.of(features.polygons(feedback), features.crs, raster.grid)
        by_centre = job.cell_rule == CellRule.CENTRE
        predicted = _over_polygons(raster, polygons, is_mean, by_centre, feedback)
        spread = _over_polygons(even, polygons, is_mean, by_centre, Feedback()) if even else np.nan
    comparison, of_even = Comparison(len(truth)), Comparison(len(truth))
    of_even.add(spread + 0 * predicted, truth)
    comparison.add(predicted, truth, between)
    _warn_missing(_missing(predicted, truth), feedback)
    if path := staging.path("OUTPUT_RESIDUALS"):
        columns = {"truth": truth, "predicted": predicted, "residual": predicted - truth}
        write_table(with_columns(features, columns), path, feedback)
    return comparison, of_even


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
