"""The report of a transfer."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from ..geometry import coverage
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from ..job.transfer import Transfer
from ..outputs.audit import Audit
from ..report.document import MOST_ROWS, Section, write_page
from ..report.figures import shown
from ..report.plots import SIDE, draw_maps
from ..report.verdict import Answer, without_dust
from ..study.zones import Zones
from ..text import tr
from ..vectors.parts import POLYGONS
from .layers import Layers
from .transferred import Field, Transferred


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
    done = tr(
        "The {zones:,} zones of '{name}' were shared among {targets:,} targets, by {weights}.",
        zones=len(zones),
        name=zones.name,
        targets=len(layers.shapes),
        weights=f"'{job.weights.name}'" if job.weights else tr("their number") if layers.are_points else tr("area"),
    )
    learned = [tr("The targets' sizes were also considered.")] * job.learn_from_targets
    excluded = [tr("The places of '{name}' were left empty.", name=job.exclude.name)] if job.exclude else []
    answers = [Answer(tr("What was done?"), (done, *excluded, *learned)), *answers]
    counts, means = moved.counts, moved.means
    sections = [_maps(layers, field) for field in counts[:1] + means[:1]]
    if counts:
        head = ["", tr("Given"), tr("In the targets"), tr("Unplaced")]
        rows = [
            [field.name, *_sums(audit.given, field.columns[""], audit.unplaced)]
            for field, audit in zip(counts[:MOST_ROWS], audits)
        ]
        sections.append(Section(tr("Check of the totals"), table=[head, *rows]))
    if notes := [[note, shown(which.sum())] for audit in audits[:1] for which, note in audit.notes if which.any()]:
        sections.append(Section(tr("Audit of the zones"), table=[["", tr("Zones")], *notes]))
    method = tr(
        "Zones and targets are overlaid exactly, without a grid. A target gets of each zone's count the share of the "
        "zone's weight that lies in it. An average is weighted by what the target gets of each zone."
    )
    median = tr("The brackets are shared like a count, and the median is linear within its bracket.")
    sections.append(Section(tr("Method"), [method, *[median] * bool(job.bracket_fields)]))
    named = ", ".join(field.name for field in moved.fields[:5])
    write_page(path, f"{job.title}: {named or zones.name}", answers, warnings, sections, job)


def _sums(given: np.ndarray, *others: np.ndarray) -> list[str]:
    return [shown(without_dust(np.nansum(amounts), np.nansum(given)), 6) for amounts in (given, *others)]


def _maps(layers: Layers, shown_field: Field) -> Section:
    """Counts show per km², so that zones and targets of any size compare. Targets too small for that show as dots."""
    grid, field, is_count = layers.plane.grid(SIDE), shown_field.name, not shown_field.is_mean
    zones, given, received = layers.regions.polygons, shown_field.given, shown_field.columns[""]
    zone_area, target_area = (layers.plane.sizes(shapes, POLYGONS) / 1e6 for shapes in (zones, layers.shapes))
    before = _painted(zones, given / np.where(zone_area > 0, zone_area, np.nan) if is_count else given, grid)
    cell = grid.cell_area(grid.window).mean()
    is_dot = ~(target_area > 4 * cell)
    large = received[~is_dot] / (target_area[~is_dot] if is_count else 1)
    after = _painted(layers.shapes[~is_dot], large, grid)
    is_dot &= ~np.isnan(received)
    columns, rows = grid.to_cells(*shapely.bounds(shapely.centroid(layers.shapes[is_dot]))[:, :2].T)
    edges = np.arange(grid.height + 1), np.arange(grid.width + 1)
    sums, dots = (np.histogram2d(rows, columns, edges, weights=weights)[0] for weights in (received[is_dot], None))
    if np.nansum(target_area[is_dot]) > 0.5 * np.nansum(zone_area):  # they fill the zones, so dots would make stripes
        after = _painted(layers.shapes, received / np.where(target_area > 0, target_area, np.nan) ** is_count, grid)
    else:
        after = np.where(dots > 0, sums / (cell if is_count else np.maximum(dots, 1)), after)
    unit = tr("{field} per km²", field=field) if is_count else field
    return Section(field, pictures=draw_maps({tr("Zones"): before, tr("Targets"): after}, unit, grid))


def _painted(polygons: np.ndarray, values: np.ndarray, grid: Grid) -> np.ndarray:
    cells = np.full(grid.cells, np.nan)
    for edges in (
        Polygons(shapely.transform(polygons, grid.to_cells, interleaved=False)).outlines() if len(polygons) else ()
    ):
        runs = coverage.centres(edges, *grid.window)
        cells[runs.cells()] = runs.each(values[runs.polygon])
    return cells.reshape(grid.height, grid.width)
