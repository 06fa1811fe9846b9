"""From a job's layers to a study."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from ..errors import InputError
from ..execution.workspace import Workspace
from ..job.methods import SelfTraining, Start
from ..job.options import Layer
from ..job.shared import CellRule, Disaggregation
from ..text import tr
from .align import Aligned, Reading
from .coordinates import no_overlap
from .cutter import Cut, Cutter, Fallback, Survey
from .features import Features
from .grid import Grid, Window
from .raster import Raster, extent, is_raster
from .shapes import Polygons, to_cells
from .study import StoredTiles, Study, ZoneTable
from .survey import describe_classes, describe_covariates, zone_sums
from .zones import Zones, read_zones, unique_names, untagged_warning

BATCH = 64  # tiles between checkpoints


@dataclass(frozen=True)
class Prepared:
    zones: Zones
    study: Study
    inside: np.ndarray  # the share of each zone that is on the grid
    notes: tuple[tuple[np.ndarray, str], ...]  # for the audit: which zones, and what is unusual about them


@dataclass(frozen=True)
class Wanted:
    """The covariates and class rasters that a saved model needs, as positions among those of the job."""

    covariates: tuple[int, ...]
    categorical: tuple[int, ...]


def layer_names(job: Disaggregation) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the covariates and of the class rasters; no two are the same."""
    rasters = [Raster.open(layer) for layer in job.covariates]
    names = [r.name if len(r.bands) == 1 else f"{r.name}: {label}" for r in rasters for label in r.labels]
    unique = unique_names(names + [layer.name for layer in job.categorical])
    return unique[: len(names)], unique[len(names) :]


def prepare(job: Disaggregation, workspace: Workspace, wanted: Wanted | None = None) -> Prepared:
    feedback = workspace.feedback
    covariates = [Raster.open(layer) for layer in job.covariates]
    categorical = [_one_band(layer) for layer in job.categorical]
    weights = _one_band(job.weights) if job.weights else None
    mask = _one_band(job.mask) if job.mask and is_raster(job.mask) else None
    start = _one_band(job.start_raster) if isinstance(job, SelfTraining) and job.start_raster else None
    zones, grid = read_zones(job, covariates + categorical, [weights] if weights else [], feedback)
    inside = zones.shapes.share_inside(grid)
    feedback.info(tr("The grid has {height:,} rows and {width:,} columns.", height=grid.height, width=grid.width))

    rasters = [*covariates, *categorical, *filter(None, (weights, mask, start))]
    left, top, right, bottom = np.clip(zones.shapes.bounds[:, inside > 0], 0, [[grid.width], [grid.height]] * 2)
    row, column = int(top.min()), int(left.min())
    spanned = Window(row, column, math.ceil(bottom.max()) - row, math.ceil(right.max()) - column)
    covered = min(spanned.height * spanned.width, ((right - left) * (bottom - top)).sum())
    size = covered * (12 + sum(r.itemsize * len(r.bands) for r in covariates) + 12 * len(categorical) + 4 * bool(start))
    workspace.scale_to(int(covered / job.tile_size**2), int(size), job.scheduler, [r.layer.path for r in rasters])

    def aligned(raster: Raster | None, reading: Reading) -> Aligned | None:
        return Aligned.of(raster, grid, reading) if raster else None

    cutter = Cutter(
        grid,
        workspace.store,
        job.cell_rule == CellRule.CENTRE,
        aligned(weights, Reading.AMOUNT),
        aligned(mask, Reading.INSIDE),
        tuple(Aligned.of(raster, grid, Reading.LEVEL) for raster in covariates),
        tuple(Aligned.of(raster, grid, Reading.CLASSES) for raster in categorical),
        aligned(start, Reading.LEVEL),
        isinstance(job, SelfTraining) and job.start == Start.SMOOTHED and job.blur_start,
        np.zeros(len(zones), np.int8),
        np.isnan(zones.values).all(axis=0),
        zones.shapes.overlapping() if isinstance(zones.shapes, Polygons) else np.zeros(len(zones), bool),
    )
    outline = _mask_polygons(job.mask, grid, workspace) if job.mask and not mask else None
    cutter, surveys = _cut_all(job, cutter, zones, outline, inside, workspace)

    found = list(surveys.values())
    sums = zone_sums(found, [survey.sums for survey in found], len(zones))
    weight, by_area = sums[:, 0], (cutter.fallback >= Fallback.AREA) & (sums[:, 0] > 0)
    if not (weight > 0).any():
        raise InputError(tr("No cell can hold the quantity: check that the zones, WEIGHTS and MASK overlap."))
    names, class_names = layer_names(job)
    owners = [raster for raster in covariates for _ in raster.bands]
    columns, described, means = describe_covariates(
        found, names, owners, weight, wanted.covariates if wanted else None, feedback
    )
    layers = wanted.categorical if wanted else tuple(range(len(categorical)))
    classes = [describe_classes(found, n, class_names[n], categorical[n], weight, feedback) for n in layers]
    shares = tuple(share for _, share, _ in classes)
    centre = sums[:, 3:] / np.where(weight > 0, weight, 1)[:, None]
    source = StoredTiles(
        workspace.store,
        columns,
        layers,
        tuple(layer.codes for layer, _, _ in classes),
        means.astype(np.float32),
        tuple(commonest for _, _, commonest in classes),
    )
    study = Study(
        grid,
        spanned,
        ZoneTable(weight, sums[:, 1], sums[:, 2], centre, means, shares, by_area),
        described,
        tuple(layer for layer, _, _ in classes),
        source,
        tuple(window for window, survey in surveys.items() if len(survey.zones)),
        tuple(window for window, survey in surveys.items() if not len(survey.zones) and survey.idle),
        workspace,
    )
    return Prepared(zones, study, inside, _notes(zones, study, inside, cutter))


def _one_band(layer: Layer) -> Raster:
    raster = Raster.open(layer)
    if len(raster.bands) > 1:
        message = tr(
            "Raster '{name}' has {count} bands where one is needed: extract the band that you mean.",
            name=layer.name,
            count=len(raster.bands),
        )
        raise InputError(message)
    return raster


def _mask_polygons(layer: Layer, grid: Grid, workspace: Workspace) -> Polygons:
    features = Features.read(layer)
    polygons = Polygons(to_cells(features.polygons(workspace.feedback), features.crs, grid))
    if not polygons.share_inside(grid).any():
        raise no_overlap(features.name, features.crs, features.bounds)
    return Polygons(shapely.get_parts(shapely.union_all(polygons.polygons)))


def _cut_all(
    job: Disaggregation, cutter: Cutter, zones: Zones, mask: Polygons | None, inside: np.ndarray, workspace: Workspace
) -> tuple[Cutter, dict[Window, Survey]]:
    """Cut every tile; then again those of zones that found no weight, or all if an untagged nodata code turned up."""
    feedback, surveys = workspace.feedback, {}

    def batch(cutter: Cutter, windows: Sequence[Window]) -> list[Survey | None]:
        cuts = (Cut(window, zones.shapes.edges(window), mask.edges(window) if mask else None) for window in windows)
        return list(feedback.track(workspace.executor.map(cutter, cuts), len(windows)))

    def cut(cutter: Cutter, which: np.ndarray, share: float) -> None:
        windows = _touching(cutter.grid, job.tile_size, zones.shapes.bounds[:, which])
        size = BATCH if job.work_folder else max(len(windows), 1)
        for first in range(0, len(windows), size):
            part = windows[first : first + size]
            with feedback.stage("", share * len(part) / len(windows)):
                done = workspace.checkpoints.step(partial(batch, cutter, part))
            surveys.update({window: survey for window, survey in zip(part, done) if survey})

    cut(cutter, inside > 0, 0.9)
    if (recoded := _with_untagged(cutter, list(surveys.values()), workspace)) is not cutter:
        cutter = recoded
        cut(cutter, inside > 0, 0.05)
    for layer in filter(None, (cutter.weights, cutter.mask, cutter.start)):
        seen = [
            survey.overlaps.get(layer.raster.layer.path)
            for survey in surveys.values()
            if len(survey.zones) or survey.idle
        ]
        if seen and not any(seen):
            raise no_overlap(layer.raster.name, layer.raster.grid.crs, extent(layer.raster.grid))
    valued = ~cutter.unknown if job.is_mean else (np.nan_to_num(zones.values) != 0).any(axis=0)
    steps = {Fallback.FRACTIONS: cutter.by_centre, Fallback.AREA: job.weights, Fallback.UNMASKED: job.mask}
    for fallback in (fallback for fallback, applies in steps.items() if applies):
        empty = valued & (inside > 0)
        for survey in surveys.values():
            empty[survey.zones] = False
        if empty.any():
            cutter = replace(cutter, fallback=np.where(empty, np.int8(fallback), cutter.fallback))
            cut(cutter, empty, 0.02)
    return cutter, dict(sorted(surveys.items()))


def _touching(grid: Grid, size: int, bounds: np.ndarray) -> list[Window]:
    """The tiles that any of the boxes touch."""
    shape = -(-grid.height // size), -(-grid.width // size)
    left, top, right, bottom = np.clip(bounds // size, 0, np.array([shape[::-1] * 2]).T - 1).astype(int)
    steps = np.zeros((shape[0] + 1, shape[1] + 1), int)
    for row, column, sign in ((top, left, 1), (top, right + 1, -1), (bottom + 1, left, -1), (bottom + 1, right + 1, 1)):
        np.add.at(steps, (row, column), sign)
    corners = (np.argwhere(steps.cumsum(axis=0).cumsum(axis=1) > 0) * size).tolist()
    return [Window(top, left, min(size, grid.height - top), min(size, grid.width - left)) for top, left in corners]


def _with_untagged(cutter: Cutter, surveys: list[Survey], workspace: Workspace) -> Cutter:
    if not any(survey.untagged for survey in surveys):
        return cutter

    def recoded(layer: Aligned) -> Aligned:
        codes = tuple({code for survey in surveys for code in survey.untagged.get(layer.raster.layer.path, ())})
        if codes:
            workspace.feedback.warn(untagged_warning(layer.raster.name, codes))
        return layer.with_untagged(codes)

    return replace(
        cutter,
        weights=cutter.weights and recoded(cutter.weights),
        mask=cutter.mask and recoded(cutter.mask),
        start=cutter.start and recoded(cutter.start),
        covariates=tuple(map(recoded, cutter.covariates)),
        categorical=tuple(map(recoded, cutter.categorical)),
    )


def _notes(zones: Zones, study: Study, inside: np.ndarray, cutter: Cutter) -> tuple[tuple[np.ndarray, str], ...]:
    valued = ~cutter.unknown
    shapeless = np.isnan(zones.shapes.bounds[0]) & valued
    findings = (
        (shapeless, tr("has no area"), tr("Their values are unplaced: give them a geometry.")),
        (
            valued & ~shapeless & (inside < 1),
            tr("reaches beyond the grid"),
            tr("That share of a count is unplaced: enlarge the grid to place it."),
        ),
        (cutter.overlapping, tr("overlaps another zone"), tr("Each keeps its value: remove any duplicates.")),
        (
            study.zones.by_area,
            tr("has a value but no weight"),
            tr("Their values are spread by area: check WEIGHTS and MASK there."),
        ),
    )
    for which, what, advice in findings:
        if which.any():
            study.feedback.warn(
                tr(
                    "{count:,} of the zones of '{name}' ({zones}): {what}. {advice}",
                    count=which.sum(),
                    name=zones.name,
                    zones=zones.listed(which),
                    what=what,
                    advice=advice,
                )
            )
    by_fractions = (
        cutter.fallback == Fallback.FRACTIONS,
        tr("has no weight at any cell centre, so it is placed by fractions"),
    )
    return (*((which, what) for which, what, _ in findings), by_fractions)
