"""The reports of a map and of its validation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..geometry import coverage
from ..geometry.coverage import Edges
from ..inputs.raster import Raster
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..job.tools import Validate
from ..models.fit import Chart, Series
from ..outputs.audit import EXACT, totals
from ..outputs.mapping import Mapped
from ..study.prepare import Prepared
from ..text import tr
from .cells import Cells
from .document import MOST_ROWS, Section, write_page
from .figures import shown
from .parts import part_sections
from .plots import Picture, draw_chart, draw_maps, thumbnail, thumbnail_shape
from .verdict import MOST_FIELDS, Answer, has_risk_map, validation_verdict, verdict, without_dust
from .wording import method_text

if TYPE_CHECKING:
    from ..numerics.scores import Comparison

MOST_CHARTS = 16


def report_map(
    path: Path,
    job: Disaggregation,
    prepared: Prepared,
    mapped: list[Mapped],
    rasters: dict[str, Path],
    series: Section | None = None,
) -> None:
    """Of a `series`, `mapped` holds only the steps to show."""
    of_parts = part_sections(job, prepared, mapped, rasters) if job.part_fields else []
    mapped = mapped[:1] if job.part_fields else mapped  # the rest of the page is about the total
    sections = [series] if series else [_all_fields(job, mapped, rasters)] if len(mapped) > MOST_FIELDS else []
    for field in mapped[:MOST_FIELDS]:
        own = [*_maps(job, prepared, field, field.band, rasters), *_trial(field)]
        own += [*_totals(job, prepared, field), *_findings(field)]
        sections += (
            [replace(s, title=f"{field.field}: {s.title}") for s in own] if len(prepared.zones.fields) > 1 else own
        )
    sections += of_parts
    grid = prepared.study.grid
    size = tr("The map has {height:,} × {width:,} cells.", height=grid.height, width=grid.width)
    sections.append(Section(tr("Method"), [size, *method_text(job, mapped)]))
    sections += [Section(tr("Credits for the open data"), prepared.credits)] if prepared.credits else []
    title = f"{job.title}: {', '.join(prepared.zones.fields[:5])}{', …' * (len(mapped) > 5)}"
    title = f"{job.title}: {prepared.zones.name}" if series else title
    write_page(path, title, verdict(job, prepared, mapped, rasters), prepared.study.feedback.warnings, sections, job)


def _all_fields(job: Disaggregation, mapped: list[Mapped], rasters: dict[str, Path]) -> Section:
    head = ["", tr("Mean of the zones") if job.is_mean else tr("Placed on the map")]
    table = [[*head, tr("A typical cell"), tr("Give or take")]]
    for band, field in enumerate(mapped[:MOST_ROWS]):
        known = field.audit.given[~np.isnan(field.audit.given)]
        amount = (known.mean() if known.size else None) if job.is_mean else np.nansum(field.audit.placed)
        typical = cells.median() if (cells := Cells.read(rasters, band)) else None
        figures = [shown(typical.value, 3), shown(typical.sd, 2)] if typical else [shown(None)] * 2
        table.append([field.field, shown(amount), *figures])
    text = tr("This page shows the first {count} fields; the summary holds all.", count=MOST_FIELDS)
    return Section(tr("The fields"), [text], table=table)


def _maps(
    job: Disaggregation, prepared: Prepared, field: Mapped, band: int, rasters: dict[str, Path]
) -> Iterator[Section]:
    grid = prepared.study.grid
    if has_risk_map(job) and job.weights and "OUTPUT_RATE" in rasters:
        risk = {tr("Risk"): thumbnail(rasters["OUTPUT_RATE"], band + 1, grid)}
        unit = tr("{field} per unit of {weights}", field=field.field, weights=job.weights.name)
        text = [tr("The rate in each cell, however many live there. The map below is this rate times the weights.")]
        yield Section(tr("Risk"), text, draw_maps(risk, unit, grid, "plasma"))
    unit = field.field if job.is_mean else tr("{field} per cell", field=field.field)
    is_prevalence = job.is_mean and getattr(job, "sample_size_field", None)
    if is_prevalence:
        unit = tr("{field} as a share of those tested", field=field.field)
    maps = {tr("Risk") if is_prevalence else tr("Result"): thumbnail(rasters["OUTPUT"], band + 1, grid)}
    if prepared.zones.source is not None:
        maps = {tr("Input, spread evenly over each zone"): _input_map(prepared, field.audit.given, job.is_mean), **maps}
    yield Section(tr("Maps"), pictures=draw_maps(maps, unit, grid))
    if "OUTPUT_UNCERTAINTY" in rasters and rasters["OUTPUT_UNCERTAINTY"].exists():
        sd = {tr("Standard deviation"): thumbnail(rasters["OUTPUT_UNCERTAINTY"], 3 * band + 1, grid)}
        text = [
            tr("How far a cell's expected value may typically be from the map. Brighter is less sure.")
            if field.fit.limits_of_expected
            else tr("How far a cell's true value may typically be from the map. Brighter is less sure.")
        ]
        yield Section(tr("Uncertainty"), text, draw_maps(sd, unit, grid, "magma"))


def _trial(field: Mapped) -> Iterator[Section]:
    if trial := field.trial:
        table = [
            ["", tr("The map"), tr("An even spread")],
            [Validate.figures["MAE"], shown(trial.mae, 3), shown(trial.even_mae, 3)],
            [Validate.figures["RMSE"], shown(trial.rmse, 3), shown(trial.even_rmse, 3)],
        ]
        text = [tr("The map from the zones alone, before it was given the values of '{name}'.", name=trial.name)]
        yield Section(tr("Test on the finer values"), text, [_against_truth(trial.name, *trial.pairs)], table)


def _against_truth(name: str, truth: np.ndarray, predicted: np.ndarray) -> Picture:
    ends = np.array([truth.min(), truth.max()])
    series = Series(name, truth, predicted, style="points"), Series(tr("Perfect fit"), ends, ends)
    return draw_chart(Chart(tr("Map against truth"), tr("True value"), tr("Value on the map"), series))


def _totals(job: Disaggregation, prepared: Prepared, field: Mapped) -> Iterator[Section]:
    if prepared.zones.source is None:
        return
    audit = field.audit
    sums = totals(audit, field.targets, job.is_mean)
    if "in_targets" in sums:
        sums["outside_targets"] = max(sums["placed"] - sums["in_targets"], 0)
    if not sums.get("predicted"):
        sums.pop("predicted", None)
    labels = {
        "given": tr("Given"),
        "placed": tr("Placed on the map"),
        "predicted": tr("Of that, predicted for zones of unknown value"),
        "unplaced": tr("Unplaced"),
        "in_targets": tr("Received by the targets"),
        "outside_targets": tr("On the map but in no target"),
    }
    rows = [
        [label, shown(without_dust(sums[name], sums["given"]), 6)] for name, label in labels.items() if name in sums
    ]
    error = 0 if audit.largest_error < EXACT else audit.largest_error
    rows.append([tr("Largest relative error of a zone"), f"{shown(100 * error, 2)}%"])
    rows += [
        [tr("Zones noted as '{note}'", note=note), shown(which.sum())] for which, note in audit.notes if which.any()
    ]
    yield Section(tr("Check of the totals"), table=[["", field.field], *rows])


def _findings(field: Mapped) -> Iterator[Section]:
    fit = field.fit
    rows = [[name, shown(row["mean"]), shown(row["sd"], 2)] for name, row in list(fit.parameters.items())[:MOST_ROWS]]
    if fit.charts or rows:
        table = [[tr("Parameter"), tr("Estimate"), tr("Standard deviation")], *rows] if rows else []
        yield Section(tr("What the method found"), pictures=[*map(draw_chart, fit.charts[:MOST_CHARTS])], table=table)


def _input_map(prepared: Prepared, given: np.ndarray, is_mean: bool) -> np.ndarray:
    grid, (height, width) = prepared.study.grid, thumbnail_shape(prepared.study.grid)
    scale, cells = np.array([[width / grid.width], [height / grid.height]] * 2), np.full(height * width, np.nan)
    for edges in prepared.zones.shapes.outlines():
        (x0, y0, x1, y1), (zones, which) = edges.ends, np.unique(edges.polygon, return_inverse=True)
        area = np.bincount(which, (x0 + x1) / 2 * (y0 - y1))  # in cells, by the trapezoid rule
        values = given[zones] if is_mean else given[zones] / np.where(area > 0, area, np.nan)
        runs = coverage.centres(Edges(which, edges.ends * scale), 0, 0, height, width)
        cells[runs.cells()] = runs.each(values[runs.polygon])
    return cells.reshape(height, width)


def report_validation(
    path: Path, job: Validate, comparison: Comparison, raster: Raster, residuals: Path | None, warnings: list[str]
) -> None:
    scores = comparison.scores()
    predicted, truth = comparison.pairs[:, :: comparison.pairs.shape[1] // 4000 + 1]
    pictures = [_against_truth(raster.name, truth, predicted)]
    if curve := comparison.precision_recall():
        precision, recall = (line[:: len(line) // 500 + 1] for line in curve)
        pictures.append(
            draw_chart(
                Chart(tr("Precision and recall"), tr("Recall"), tr("Precision"), (Series("", recall, precision),))
            )
        )
    if residuals:
        grid = Raster.open(Layer(str(residuals))).grid
        errors = {tr("Map minus truth"): thumbnail(residuals, 1, grid)}
        pictures += draw_maps(errors, raster.name, grid, "RdBu_r", centred=True)
    answers = [Answer(tr("How far off is it?"), tuple(validation_verdict(scores)))]
    scores["BIAS"] = without_dust(scores["BIAS"] or 0.0, scores["MAE"] or 0.0)
    rows = ([job.figures[name], shown(value)] for name, value in scores.items() if value is not None)
    sections = [Section(tr("Scores"), pictures=pictures, table=[[tr("Score"), ""], *rows])]
    write_page(path, f"{job.title}: {raster.name}", answers, warnings, sections, job)
