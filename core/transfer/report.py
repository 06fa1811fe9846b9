"""The report of a transfer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely

from ..execution.digest import some_of
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from ..job.transfer import Transfer
from ..outputs.audit import Audit
from ..report.document import Section, write_page
from ..report.figures import length, shown, without_dust
from ..report.maps import COUNTS, MEANS, SIDE, Canvas, Painting
from ..report.plots import Picture
from ..report.record import record_section
from ..report.targets import TargetErrors
from ..report.verdict import Answer
from ..report.zones import gap_sections
from ..study.zones import Zones
from ..text import tr
from ..vectors.parts import POLYGONS
from .layers import Layers
from .transferred import Field, Transferred
from .verdict import transfer_headline

MOST_MAPS = 12  # fields; for the size of the page
DOT = 6  # cells on its side


def report_transfer(
    path: Path,
    job: Transfer,
    layers: Layers,
    zones: Zones,
    moved: Transferred,
    audits: list[Audit],
    answers: list[Answer],
    warnings: list[str],
) -> None:
    maps, fields = _Maps(layers), moved.fields
    lead = transfer_headline(job, layers, zones, moved)
    opening = Section("", pictures=maps.of(fields[0]) if fields else [], lead=lead)
    sections = [Section(tr("A reviewer's questions"), answers=answers)] if answers else []
    sections += [_overview(moved, audits)] if fields else []
    sections += [Section(field.name, pictures=maps.of(field)) for field in fields[1:MOST_MAPS]]
    for audit in audits[:1] if moved.counts else ():
        sections += gap_sections(zones, audit, tr("In the targets"))
    method = [
        tr(
            "Zones and targets are overlaid exactly, without a grid. A target gets of each zone's count the share of "
            "the zone's weight that lies in it. An average is weighted by what the target gets of each zone."
        )
    ]
    method += [tr("The targets' sizes were also considered.")] * job.learn_from_targets
    method += [tr("The places of '{name}' were left empty.", name=job.exclude.name)] if job.exclude else []
    method += [tr("A target gets the share of each category, and the commonest.")] * bool(job.class_fields)
    median = tr("The brackets are shared like a count, and the median is linear within its bracket.")
    sections += [
        record_section(job, layers.targets.crs),
        Section(tr("Method"), method + [median] * bool(job.bracket_fields)),
    ]
    names = some_of([*(field.name for field in fields), *job.class_fields])
    subject = f"{names} ({zones.name} → {layers.targets.name})".strip()
    write_page(path, subject, opening, warnings, sections, job)


def _overview(moved: Transferred, audits: list[Audit]) -> Section:
    table = [[tr("Field"), tr("Given"), tr("In the targets"), tr("Unplaced"), tr("A target is off by about")]]
    for number, field in enumerate(moved.fields):
        sums = ["–"] * 3
        if not field.is_mean:
            amounts = (np.nansum(each) for each in (field.given, field.columns[""], audits[number].unplaced))
            sums = [shown(without_dust(amount, np.nansum(field.given)), 6) for amount in amounts]
        errors = TargetErrors.of(field.columns, field.is_mean)
        table.append([field.name, *sums, errors.figure if errors else "–"])
    return Section(tr("The fields"), table=table)


@dataclass(frozen=True)
class _Maps:
    """Counts show per km², so that zones and targets of any size compare. Smaller targets are gathered in dots."""

    layers: Layers

    def of(self, field: Field) -> list[Picture]:
        grid, zones, is_count = self._grid, self._zones, not field.is_mean
        zone_area, target_area = (np.where(area > 0, area, np.nan) ** is_count for area in self._areas)
        received = field.columns[""]
        after = self._targets.filled(np.where(self._is_dot, np.nan, received / target_area))
        before, ramp = {tr("Zones"): zones.filled(field.given / zone_area)}, COUNTS if is_count else MEANS
        canvas, unit = Canvas(grid, zones), tr("{field} per km²", field=field.name) if is_count else field.name
        if not (is_dot := self._is_dot & ~np.isnan(received)).any():
            return canvas.draw(before | {tr("Targets"): after}, unit, ramp)
        columns, rows = grid.to_cells(*shapely.bounds(shapely.centroid(self.layers.shapes[is_dot]))[:, :2].T)
        bins = [np.arange(0, size + DOT, DOT) for size in (grid.height, grid.width)]
        sums, dots = (np.histogram2d(rows, columns, bins, weights=weights)[0] for weights in (received[is_dot], None))
        dotted = np.where(dots > 0, sums / (1 if is_count else np.maximum(dots, 1)), np.nan)
        dotted = dotted[np.ix_(*(np.arange(n) * size // n // DOT for n, size in zip(after.shape, grid.window[2:])))]
        after = np.where(np.isnan(dotted), after * (DOT**2 * self._cell) ** is_count, dotted)
        per_dot = tr("{field} per cell of {size}", field=field.name, size=length(1000 * DOT * self._cell**0.5))
        return canvas.draw(before, unit, ramp) + canvas.draw(
            {tr("Targets"): after}, per_dot if is_count else unit, ramp
        )

    @cached_property
    def _grid(self) -> Grid:
        return self.layers.plane.grid(SIDE)

    @cached_property
    def _cell(self) -> float:
        return float(self._grid.cell_area(self._grid.window).mean())

    @cached_property
    def _areas(self) -> list[np.ndarray]:
        """Of the zones and of the targets, in km²."""
        layers = self.layers
        return [layers.plane.sizes(shapes, POLYGONS) / 1e6 for shapes in (layers.regions.polygons, layers.shapes)]

    @cached_property
    def _is_dot(self) -> np.ndarray:
        """None is if small targets fill the zones, as dots would then make stripes."""
        zone_area, target_area = self._areas
        is_small = ~(target_area > 4 * self._cell)
        return is_small & (np.nansum(target_area[is_small]) <= 0.5 * np.nansum(zone_area))

    @cached_property
    def _zones(self) -> Painting:
        return self._painted(self.layers.regions.polygons)

    @cached_property
    def _targets(self) -> Painting:
        return self._painted(np.where(self._is_dot, shapely.Polygon(), self.layers.shapes))

    def _painted(self, polygons: np.ndarray) -> Painting:
        in_cells = Polygons(shapely.transform(polygons, self._grid.to_cells, interleaved=False))
        return Painting.of(in_cells.outlines(), len(polygons), self._grid)
