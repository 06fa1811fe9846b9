"""The report: one self-contained page, with the verdict first."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import numpy as np

from ..job.options import Job, Kind, Layer
from ..job.shared import Disaggregation
from ..job.tools import Validate
from ..methods.model import Chart, Series
from ..numerics import coverage
from ..numerics.coverage import Edges
from ..study.prepare import Prepared
from ..study.raster import Raster
from ..text import LANGUAGE_VARIABLE, tr
from .mapping import Mapped
from .plots import Picture, draw_chart, draw_maps, thumbnail, thumbnail_shape
from .summary import version
from .wording import method_text

if TYPE_CHECKING:
    from ..evaluation.scores import Comparison

MOST_FIELDS = 2  # with the number of charts, this keeps the page under 5 MB
MOST_CHARTS = 16
MOST_ROWS = 60


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Sequence[Sequence[str]] = ()
    code: str = ""


def report_map(
    path: Path, job: Disaggregation, prepared: Prepared, mapped: list[Mapped], rasters: dict[str, Path]
) -> None:
    grid, zones, warnings = prepared.study.grid, prepared.zones, prepared.study.feedback.warnings
    verdict = [
        tr(
            "The map has {height:,} × {width:,} cells of about {size} m.",
            height=grid.height,
            width=grid.width,
            size=_shown(np.sqrt(np.prod(grid.spacing())), 3),
        )
    ]
    if zones.source is not None:
        error = max(field.audit.largest_error for field in mapped)
        count = int((~zones.unknown).sum())
        if error < 1e-6:
            verdict.append(
                tr("It gives back the value of each of the {count:,} zones of '{name}'.", count=count, name=zones.name)
            )
        elif job.preserve and job.whole_numbers:
            verdict.append(
                tr("It gives back the value of each of the {count:,} zones, rounded to a whole number.", count=count)
            )
        else:
            verdict.append(
                tr(
                    "It is the model's own prediction, and differs from a zone's value by up to {percent}%. "
                    "Turn PRESERVE on if it must add up.",
                    percent=_shown(100 * error, 2),
                )
            )
    verdict += dict.fromkeys(remark for field in mapped[:MOST_FIELDS] for remark in field.fit.remarks)
    verdict.append(
        tr(
            "The pattern inside a zone is an estimate. If you have finer data for any part, check the map with "
            "'Validate a map'."
        )
    )
    if len(mapped) > MOST_FIELDS:
        verdict.append(tr("This page shows the first {count} fields; the summary holds all.", count=MOST_FIELDS))
    sections = []
    for band, field in enumerate(mapped[:MOST_FIELDS]):
        own = _field_sections(job, prepared, field, band, rasters)
        sections += (
            [Section(f"{field.field}: {s.title}", s.text, s.pictures, s.table) for s in own] if len(mapped) > 1 else own
        )
    sections.append(Section(tr("Method"), method_text(job.algorithm)))
    _write(path, f"{job.title}: {', '.join(zones.fields[:5])}", verdict, warnings, sections, job)


def _field_sections(
    job: Disaggregation, prepared: Prepared, field: Mapped, band: int, rasters: dict[str, Path]
) -> list[Section]:
    grid, audit, fit = prepared.study.grid, field.audit, field.fit
    unit = field.field if job.is_mean else tr("{field} per cell", field=field.field)
    maps = {tr("Result"): thumbnail(rasters["OUTPUT"], band + 1, grid)}
    if prepared.zones.source is not None:
        maps = {tr("Input, spread evenly over each zone"): _input_map(prepared, audit.given, job.is_mean), **maps}
    sections = [Section(tr("Maps"), pictures=draw_maps(maps, unit, grid))]
    if "OUTPUT_UNCERTAINTY" in rasters and rasters["OUTPUT_UNCERTAINTY"].exists():
        sd = {tr("Standard deviation"): thumbnail(rasters["OUTPUT_UNCERTAINTY"], 3 * band + 1, grid)}
        text = [tr("How far a cell's true value may typically be from the map. Brighter is less sure.")]
        sections.append(Section(tr("Uncertainty"), text, draw_maps(sd, unit, grid, "magma")))
    if prepared.zones.source is not None:
        rows = [[tr("Largest relative error of a zone"), f"{audit.largest_error:.1e}"]]
        if not job.is_mean:
            totals = {tr("Given"): audit.given, tr("Placed on the map"): audit.placed, tr("Unplaced"): audit.unplaced}
            rows = [[name, _shown(np.nansum(values), 10)] for name, values in totals.items()] + rows
        rows += [
            [tr("Zones noted as '{note}'", note=note), f"{which.sum():,}"] for which, note in audit.notes if which.any()
        ]
        sections.append(Section(tr("Check of the totals"), table=[["", field.field], *rows]))
    rows = [[name, _shown(row["mean"]), _shown(row["sd"], 2)] for name, row in list(fit.parameters.items())[:MOST_ROWS]]
    if fit.charts or rows:
        table = [[tr("Parameter"), tr("Estimate"), tr("Standard deviation")], *rows] if rows else []
        sections.append(
            Section(tr("What the method found"), pictures=[*map(draw_chart, fit.charts[:MOST_CHARTS])], table=table)
        )
    return sections


def _input_map(prepared: Prepared, given: np.ndarray, is_mean: bool) -> np.ndarray:
    grid, (height, width) = prepared.study.grid, thumbnail_shape(prepared.study.grid)
    scale, cells = np.array([[width / grid.width], [height / grid.height]] * 2), np.full(height * width, np.nan)
    for edges in prepared.zones.shapes.outlines():
        (x0, y0, x1, y1), (zones, which) = edges.ends, np.unique(edges.polygon, return_inverse=True)
        area = np.bincount(which, (x0 + x1) / 2 * (y0 - y1))  # in cells, by the trapezoid rule
        shown = given[zones] if is_mean else given[zones] / np.where(area > 0, area, np.nan)
        runs = coverage.centres(Edges(which, edges.ends * scale), 0, 0, height, width)
        cells[runs.cells()] = runs.each(shown[runs.polygon])
    return cells.reshape(height, width)


def report_validation(
    path: Path, job: Validate, comparison: Comparison, raster: Raster, residuals: Path | None, warnings: list[str]
) -> None:
    scores = comparison.scores()
    verdict = [
        tr(
            "In {count:,} comparisons the map is off by {mae} on average, and its mean error is {bias}.",
            count=comparison.count,
            mae=_shown(scores["MAE"], 3),
            bias=_shown(scores["BIAS"], 2),
        )
    ]
    if (explained := scores["R2"]) is not None:
        verdict.append(
            tr("It explains {percent:.0f}% of the variation in the truth.", percent=100 * explained)
            if explained > 0
            else tr("It does worse than one average value for all places would.")
        )
    if (covered := scores["COVERAGE"]) is not None:
        verdict.append(tr("Its limits hold the truth in {percent:.1f}% of the comparisons.", percent=100 * covered))
    predicted, truth = comparison.pairs[:, :: comparison.pairs.shape[1] // 4000 + 1]
    ends = np.array([truth.min(), truth.max()])
    series = Series(raster.name, truth, predicted, style="points"), Series(tr("Perfect fit"), ends, ends)
    pictures = [draw_chart(Chart(tr("Map against truth"), tr("True value"), tr("Value on the map"), series))]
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
    table = [
        [tr("Score"), ""],
        *([job.figures[name], _shown(value)] for name, value in scores.items() if value is not None),
    ]
    sections = [Section(tr("Scores"), pictures=pictures, table=table)]
    _write(path, f"{job.title}: {raster.name}", verdict, warnings, sections, job)


def _shown(value: float | None, digits: int = 4) -> str:
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10 ** min(digits, 4) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def command(job: Job) -> str:
    """The call of ``qgis_process`` that repeats a job, quoted for a POSIX shell."""
    words = []
    for option in job.options():
        value = getattr(job, option.name.lower())
        if value == option.default:
            continue
        if option.kind == Kind.TABLE:
            value = ",".join(f"{cell:.15g}" for row in value for cell in row)
        elif option.kind == Kind.CHOICES:
            value = ",".join(str(int(choice)) for choice in value)
        elif option.kind == Kind.FIELDS:
            value = ";".join(value)
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, Layer):
                item = item.path + (f"|layername={item.layer}" if item.layer else "")
            text = (
                str(item).lower() if isinstance(item, bool) else str(int(item)) if isinstance(item, int) else str(item)
            )
            words.append(shlex.quote(f"--{option.name}={text}"))
    return " \\\n  ".join([f"qgis_process run finescale:{job.algorithm}", *words])


def _write(path: Path, title: str, verdict: list[str], warnings: list[str], sections: list[Section], job: Job) -> None:
    note = tr("A selection, a filter or a layer in memory shows here as a temporary file: put its source in its place.")
    page = jinja2.Environment(autoescape=True).from_string(
        Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    )
    html = page.render(
        language=os.environ.get(LANGUAGE_VARIABLE, "en")[:2],
        title=title,
        version=version(),
        verdict=verdict,
        warnings_title=tr("Check these points"),
        warnings=warnings,
        sections=[*sections, Section(tr("Repeat this run"), [note], code=command(job))],
    )
    path.write_text(html, encoding="utf-8")
