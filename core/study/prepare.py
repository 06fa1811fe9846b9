"""From a job's layers to a study."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.grid import Grid, Window
from ..geometry.shapes import Polygons
from ..inputs.align import Aligned, Reading
from ..inputs.raster import MEASURED, WATER, Raster, credits_of
from ..job.methods import ArealWeighting, SelfTraining, Start
from ..job.shared import CellRule, Disaggregation
from ..job.statistical import Atprk
from ..opendata.sources import Order
from ..text import tr
from .cutter import Cutter, Fallback
from .cutting import cut_all
from .mistakes import ends_inside, warn_of_class_codes
from .outline import outline
from .sources import read_inputs
from .steps import StepLayer
from .study import StoredTiles, Study, ZoneTable
from .survey import describe_classes, describe_covariates, zone_sums
from .zones import Zones

STEP_BYTES = 36  # for a cell of a step covariate: four in each of the guides, and in the step at hand
MOST_REACH = 2  # times the map's longer side
ZONE_COST = 3000  # reading and checking a zone takes about as long as aligning this many values


@dataclass(frozen=True)
class Prepared:
    zones: Zones
    study: Study
    inside: np.ndarray  # the share of each zone that is on the grid
    notes: tuple[tuple[np.ndarray, str], ...]  # for the audit: which zones, and what is unusual about them
    masked: Polygons | None  # with polygons as MASK or EXCLUDE, the part of each zone that holds its value
    cutter: Cutter  # with the layers as they were finally read
    steps: tuple[StepLayer, ...] = ()
    order: Order | None = None  # of the open layers
    credits: tuple[str, ...] = ()


@dataclass(frozen=True)
class Wanted:
    """The covariates and class rasters that a saved model needs, as positions among those of the job."""

    covariates: tuple[int, ...]
    categorical: tuple[int, ...]
    ends_at_coast: bool = True
    order: Order | None = None  # its open layers
    suits_zones: bool = True  # whether a grid that nothing sets is to suit the zones
    empties_water: bool = False


def prepare(job: Disaggregation, workspace: Workspace, wanted: Wanted | None = None) -> Prepared:
    feedback = workspace.feedback
    order, suits_zones = (wanted.order, wanted.suits_zones) if wanted else (None, True)
    zones, grid, sources = read_inputs(job, workspace, order, suits_zones)
    covariates, categorical = sources.covariates, sources.categorical
    weights, mask, start = sources.weights, sources.mask, sources.start
    inside = zones.shapes.share_inside(grid)
    feedback.info(tr("The grid has {height:,} rows and {width:,} columns.", height=grid.height, width=grid.width))

    _check_reach(job, grid)
    rasters = [*covariates, *categorical, *filter(None, (weights, mask, sources.exclude, start))]
    left, top, right, bottom = np.clip(zones.shapes.bounds[:, inside > 0], 0, [[grid.width], [grid.height]] * 2)
    row, column = int(top.min()), int(left.min())
    spanned = Window(row, column, math.ceil(bottom.max()) - row, math.ceil(right.max()) - column)
    covered = min(spanned.height * spanned.width, ((right - left) * (bottom - top)).sum())
    size = covered * (12 + sum(r.itemsize * len(r.bands) for r in covariates) + 12 * len(categorical) + 4 * bool(start))
    size += covered * STEP_BYTES * len(sources.steps)
    paths = [raster.layer.path for raster in (*rasters, *(step.layer.raster for step in sources.steps))]
    paths += [job.points.path] if isinstance(job, Atprk) and job.points else []  # each step reads its own field
    workspace.scale_to(int(covered / job.tile_size**2), int(size), job.scheduler, paths)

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
        zones.unknown & (not job.input),
        zones.shapes.overlapping() if isinstance(zones.shapes, Polygons) else np.zeros(len(zones), bool),
        zones.unknown & (zones.are_cells and not job.is_mean),
        job.is_mean,
        tuple(band for layer in sources.steps for band in layer.few_bands()),
        not job.input,
        aligned(sources.exclude, Reading.INSIDE),
        _water(job, categorical, feedback) if not wanted or wanted.empties_water else (),
    )
    polygons = None if mask else job.mask, None if sources.exclude else job.exclude
    masked = outline(zones.shapes.polygons, *polygons, grid, feedback) if any(polygons) else None
    feedback.spend(len(zones) / (len(zones) + covered * (len(rasters) + 4) / ZONE_COST))
    with feedback.stage(tr("Aligning the layers"), 1):
        cutter, surveys = cut_all(job, cutter, zones, masked, inside, not wanted or wanted.ends_at_coast, workspace)

    found = list(surveys.values())
    sums = zone_sums(found, [survey.sums for survey in found], len(zones))
    weight, by_area = sums[:, 0], (cutter.fallback >= Fallback.AREA) & (sums[:, 0] > 0)
    if not (weight > 0).any():
        raise InputError(tr("No cell can hold the quantity: check that the zones, WEIGHTS and MASK overlap."))
    names, class_names = sources.names, sources.class_names
    owners = [raster for raster in covariates for _ in raster.bands]
    columns, described, means = describe_covariates(
        found, names, owners, weight, wanted.covariates if wanted else None, feedback
    )
    used = [
        cutter.covariates[n].raster for n, raster in enumerate(covariates) if any(owners[c] is raster for c in columns)
    ]
    warn_of_class_codes(_files([cutter.weights.raster] if cutter.weights else []), _files(used), grid, feedback)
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
    if masked:
        masked = Polygons(np.where(cutter.fallback >= Fallback.UNMASKED, zones.shapes.polygons, masked.polygons))
    notes = _notes(zones, study, inside, cutter)
    return Prepared(zones, study, inside, notes, masked, cutter, sources.steps, sources.order, credits_of(rasters))


def _water(job: Disaggregation, categorical: Sequence[Raster], feedback: Feedback) -> tuple[tuple[int, int], ...]:
    """That of the open land cover. Zones can hardly teach that it holds nothing, since towns lie on shores."""
    if job.is_mean or job.weights or (isinstance(job, ArealWeighting) and job.class_weights):
        return ()
    codes = {number: raster.tags.get(WATER, "") for number, raster in enumerate(categorical)}
    water = tuple((number, int(code)) for number, code in codes.items() if code.isdecimal())
    if water:
        message = tr(
            "Cells that are all water in '{name}' are left empty. For a count that may lie on water, give WEIGHTS, or "
            "CLASS_WEIGHTS to areal weighting.",
            name=categorical[water[0][0]].name,
        )
        feedback.info(message)
    return water


def _check_reach(job: Disaggregation, grid: Grid) -> None:
    side = max(cells * metres for cells, metres in zip((grid.height, grid.width), grid.spacing()))
    if job.reach and job.reach > MOST_REACH * side:
        message = tr(
            "REACH is {reach:,.0f} m, but the whole map is only {side:,.0f} m across, so the covariates would be "
            "smoothed away. Give it in metres, or leave it empty to have it learned.",
            reach=job.reach,
            side=side,
        )
        raise InputError(message)


def _files(rasters: list[Raster]) -> list[Raster]:
    """Without the rasters of our own making."""
    return [raster for raster in rasters if MEASURED not in raster.tags]


def _notes(zones: Zones, study: Study, inside: np.ndarray, cutter: Cutter) -> tuple[tuple[np.ndarray, str], ...]:
    valued = ~zones.unknown
    shapeless = np.isnan(zones.shapes.bounds[0]) & valued
    unshown = shapeless & zones.shapes.unshown
    if not cutter.is_mean:
        beyond = tr("That share of a count is unplaced: enlarge the grid to place it.")
    elif zones.are_cells:  # as those on the rim of any clipped study do
        beyond = ""
    else:
        beyond = tr("The part on the grid gets the mean of the whole zone: enlarge the grid if they differ.")
    findings = [
        (unshown, tr("lies beyond what the grid's CRS can show"), tr("Their values are unplaced: choose another CRS.")),
        (shapeless & ~unshown, tr("has no area"), tr("Their values are unplaced: give them a geometry.")),
        (valued & ~shapeless & (inside < 1), tr("reaches beyond the grid"), beyond),
        (cutter.overlapping, tr("overlaps another zone"), tr("Each keeps its value: remove any duplicates.")),
        (
            study.zones.by_area,
            tr("has a value but no weight"),
            tr("Their values are spread by area: check WEIGHTS, MASK, EXCLUDE and any water there."),
        ),
    ]
    for raster in _files([layer.raster for layer in (cutter.weights, cutter.mask) if layer]):
        findings.append(
            (
                valued & ~study.zones.by_area & ends_inside(raster, zones.shapes, study.grid),
                tr("reaches beyond the edge of '{name}'", name=raster.name),
                tr("Their whole values go to the part that it covers: use a layer that spans the zones."),
            )
        )
    for which, what, advice in findings:
        zones.warn(which & bool(advice), what, advice, study.feedback)
    by_fractions = (
        cutter.fallback == Fallback.FRACTIONS,
        tr("has no weight at any cell centre, so it is placed by fractions"),
    )
    left_out = (valued & (inside > 0) & (study.zones.weight == 0) & cutter.is_mean, tr("lies outside the map"))
    return (*((which, what) for which, what, _ in findings), by_fractions, left_out)
