"""The report of a map."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..execution.digest import some_of
from ..job.legends import has_risk_map, rate_unit
from ..job.shared import Disaggregation
from ..job.tools import Validate
from ..models.fit import Flat
from ..outputs.mapping import Mapped
from ..series.history import History
from ..study.prepare import Prepared
from ..text import tr
from .areas import areas_section, trusted_size
from .covariates import covariates_section
from .document import MOST_ROWS, Section, write_page
from .figures import shown
from .finer import yardstick
from .headline import cell_size, headline, unit_of
from .maps import COUNTS, ERRORS, MEANS, Canvas, Painting, thumbnail
from .parts import parts_section
from .plots import Picture, draw_against_truth, draw_chart
from .record import record_section
from .series import series_section
from .verdict import layer_names, verdict
from .wording import method_text
from .zones import gap_sections, levelled, totals_section

# These keep the page small.
MOST_CHARTS = 16
FULL_FIELDS = 4  # that get all their pictures; the others get their map


def report_map(path: Path, history: History, rasters: dict[str, Path]) -> None:
    job, prepared, mapped = history.job, history.prepared, history.shown
    zones, grid, page = prepared.zones, prepared.study.grid, _Page(job, prepared, rasters)
    fields = mapped[:1] if job.part_fields or zones.is_series else mapped
    sections = [_overview(job, fields)] if len(fields) > 1 else []
    for number, field in enumerate(fields):
        own = list(page.sections(field, mapped if zones.is_series else [field], number < FULL_FIELDS))
        if zones.is_series:
            own.insert(bool(field.areas), series_section(history, page.canvas, rasters["OUTPUT"]))
        if number:
            sections.append(page.opening(field, number < FULL_FIELDS))
        sections += [replace(each, title=f"{field.field}: {each.title}") for each in own] if len(fields) > 1 else own
    if job.part_fields:
        sections.append(parts_section(mapped, page.canvas, rasters["OUTPUT"]))
    size = tr(
        "The map has {height:,} × {width:,} cells of {size}.",
        height=grid.height,
        width=grid.width,
        size=cell_size(prepared),
    )
    sections += [
        record_section(job, grid.crs, [size], prepared.credits),
        Section(tr("Method"), method_text(job, fields)),
    ]
    names = some_of([field.field for field in fields])
    subject = zones.name if zones.are_cells else f"{names} ({zones.name})" if zones.name else names
    subject = tr("{subject} in cells of {size}", subject=subject, size=cell_size(prepared))
    write_page(path, subject, page.opening(fields[0], True), prepared.study.feedback.warnings, sections, job)


def _overview(job: Disaggregation, fields: list[Mapped]) -> Section:
    table = [[tr("Field"), tr("Mean of the zones") if job.is_mean else tr("Placed on the map"), tr("Trusted from")]]
    for field in fields:
        known = field.audit.given[~np.isnan(field.audit.given)]
        amount = (known.mean() if known.size else None) if job.is_mean else np.nansum(field.audit.placed)
        table.append([field.field, shown(amount), trusted_size(field.areas)])
    return Section(tr("The fields"), [tr("Each has its own map and sections below.")], table=table)


@dataclass(frozen=True)
class _Page:
    job: Disaggregation
    prepared: Prepared
    rasters: dict[str, Path]

    @cached_property
    def canvas(self) -> Canvas:
        zones, study = self.prepared.zones, self.prepared.study
        if zones.source is None:
            return Canvas(study.grid)
        painting = Painting.of(zones.shapes.outlines(), len(zones), study.grid)
        return Canvas(study.grid, painting.without(zones.unknown) if zones.are_cells else painting)

    def opening(self, field: Mapped, with_zones: bool) -> Section:
        """The map beside what was given, and the three sentences."""
        pictures = self._risk(field) if has_risk_map(self.job) else self._map(field, with_zones)
        return Section(field.field, pictures=pictures, lead=headline(self.job, self.prepared, field))

    def sections(self, field: Mapped, audited: list[Mapped], with_pictures: bool) -> Iterator[Section]:
        job, prepared, unit = self.job, self.prepared, unit_of(self.prepared)
        if field.areas:
            yield areas_section(job, field.areas, unit)
        yield Section(tr("A reviewer's questions"), answers=verdict(job, prepared, [field], audited))
        if field.responses:
            yield covariates_section(field, layer_names(prepared), unit, with_pictures)
        if with_pictures:
            yield from self._more_maps(field)
        yield from _trial(field, bool(job.weights))
        if prepared.zones.source is not None:
            yield totals_section(field.field, field.audit, field.targets, job.is_mean)
            is_adjusted = job.preserve and not isinstance(field.fit.model, Flat)
            modelled = levelled(field.audit, job.is_mean) if is_adjusted else None
            yield from gap_sections(prepared.zones, field.audit, tr("On the map"), modelled)
        yield from _findings(field, with_pictures)

    def _cells(self, output: str, band: int) -> np.ndarray:
        return thumbnail(self.rasters[output], band + 1, self.canvas.grid)

    def _unit(self, field: Mapped) -> str:
        if not self.job.is_mean:
            return tr("{field} per cell of {size}", field=field.field, size=cell_size(self.prepared))
        if getattr(self.job, "sample_size_field", None):
            return tr("{field} as a share of those tested", field=field.field)
        return f"{field.field} ({unit})" if (unit := unit_of(self.prepared)) else field.field

    def _map(self, field: Mapped, with_zones: bool) -> list[Picture]:
        maps, given = {tr("The map"): self._cells("OUTPUT", field.band)}, field.audit.given
        if with_zones and (zones := self.canvas.zones):
            even = given if self.job.is_mean else given / np.where(zones.area > 0, zones.area, np.nan)
            maps = {tr("The zones, spread evenly"): zones.filled(even), **maps}
        return self.canvas.draw(maps, self._unit(field), MEANS if self.job.is_mean else COUNTS)

    def _risk(self, field: Mapped) -> list[Picture]:
        maps, table = {tr("Risk"): self._cells("OUTPUT_RATE", field.band)}, self.prepared.study.zones
        if zones := self.canvas.zones:
            at_risk = np.where((table.weight > 0) & ~table.by_area, table.weight, np.nan)
            maps = {
                tr("The zones' own rates"): zones.filled(field.audit.given * self.prepared.inside / at_risk),
                **maps,
            }
        return self.canvas.draw(maps, f"{field.field} {rate_unit(self.job)}")

    def _more_maps(self, field: Mapped) -> Iterator[Section]:
        pictures = []
        if has_risk_map(self.job):
            expected = {tr("Expected cases"): self._cells("OUTPUT", field.band)}
            pictures += self.canvas.draw(expected, self._unit(field), COUNTS)
        if field.is_calibrated is not None and "OUTPUT_UNCERTAINTY" in self.rasters:
            sd = {tr("Standard deviation"): self._cells("OUTPUT_UNCERTAINTY", 3 * field.band)}
            pictures += self.canvas.draw(sd, self._unit(field), ERRORS)
            text = (
                tr("How far a cell's expected value may typically be from the map. Darker is less sure.")
                if field.fit.limits_of_expected
                else tr("How far a cell's true value may typically be from the map. Darker is less sure.")
            )
            yield Section(tr("Where it is least sure"), [text], pictures)
        elif pictures:
            yield Section(pictures[0].title, pictures=pictures)


def _trial(field: Mapped, is_weighted: bool) -> Iterator[Section]:
    if trial := field.trial:
        table = [
            ["", tr("The map"), yardstick(is_weighted)],
            [Validate.figures["MAE"], shown(trial.mae, 3), shown(trial.even_mae, 3)],
            [Validate.figures["RMSE"], shown(trial.rmse, 3), shown(trial.even_rmse, 3)],
        ]
        text = [tr("The map from the zones alone, before it was given the values of '{name}'.", name=trial.name)]
        yield Section(tr("Test on the finer values"), text, [draw_against_truth(trial.name, *trial.pairs)], table)


def _findings(field: Mapped, with_pictures: bool) -> Iterator[Section]:
    fit = field.fit
    rows = [[name, shown(row["mean"]), shown(row["sd"], 2)] for name, row in list(fit.parameters.items())[:MOST_ROWS]]
    if (charts := fit.charts[: MOST_CHARTS * with_pictures]) or rows:
        table = [[tr("Parameter"), tr("Estimate"), tr("Standard deviation")], *rows] if rows else []
        yield Section(tr("What the method found"), pictures=[*map(draw_chart, charts)], table=table)
