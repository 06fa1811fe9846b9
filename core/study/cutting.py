"""Cutting all tiles, and again those that need it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..execution.workspace import Workspace
from ..geometry.grid import Grid, Window
from ..geometry.shapes import Polygons
from ..inputs.align import Aligned, Reading, refuse_negative
from ..inputs.coordinates import no_overlap
from ..inputs.raster import MEASURED, extent
from ..job.shared import Disaggregation
from ..text import tr
from .coast import Coast
from .cutter import Cut, Cutter, Fallback, Survey, layer_key
from .outline import warn_of_no_effect
from .zones import Zones

BATCH = 64  # tiles between checkpoints


def cut_all(
    job: Disaggregation,
    cutter: Cutter,
    zones: Zones,
    mask: Polygons | None,
    inside: np.ndarray,
    ends_at_coast: bool,
    workspace: Workspace,
) -> tuple[Cutter, dict[Window, Survey]]:
    """Cut every tile. Cut again all if a nodata code turned up, and those on a coast or with a zone without weight."""
    feedback, surveys = workspace.feedback, {}

    def batch(cutter: Cutter, windows: Sequence[Window]) -> list[Survey | None]:
        cuts = (Cut(window, zones.shapes.edges(window), mask.edges(window) if mask else None) for window in windows)
        return list(feedback.track(workspace.executor.map(cutter, cuts), len(windows), workspace.executor.width))

    def cut(cutter: Cutter, which: np.ndarray, share: float) -> None:
        windows = _touching(cutter.grid, job.tile_size, zones.shapes.bounds[:, which])
        size = BATCH if job.work_folder else max(len(windows), 1)
        for first in range(0, len(windows), size):
            part = windows[first : first + size]
            with feedback.stage("", share * len(part) / len(windows), one_pass=True):
                done = workspace.checkpoints.step(partial(batch, cutter, part))
            surveys.update({window: survey for window, survey in zip(part, done) if survey})

    present = (inside > 0) & ~cutter.void
    cut(cutter, present, 0.9)
    if (recoded := _with_untagged(cutter, list(surveys.values()), workspace)) is not cutter:
        cutter = recoded
        cut(cutter, present, 0.05)
    for layer in filter(None, (cutter.weights, cutter.mask, cutter.start)):
        seen = [
            survey.overlaps.get(layer_key(layer)) for survey in surveys.values() if len(survey.zones) or survey.idle
        ]
        if seen and not any(seen):
            raise no_overlap(layer.raster.name, layer.raster.grid.crs, extent(layer.raster.grid))
    if cutter.exclude and not any(survey.overlaps.get(layer_key(cutter.exclude)) for survey in surveys.values()):
        warn_of_no_effect(cutter.exclude.raster.name, feedback)
    valued = ~zones.unknown if job.is_mean else zones.in_any_field(lambda values: np.abs(values) > 0)
    may_have_coast = ends_at_coast and not (job.mask or job.weights)
    if may_have_coast and (coast := Coast.find(zones, inside, valued, list(surveys.values()), job.is_mean)):
        cutter = replace(cutter, trimmed=cutter.trimmed | coast.trimmed, hidden=coast.hidden)
        cut(cutter, coast.trimmed | coast.hidden, 0.02)
        message = tr(
            "The map ends where the covariates do, as at a coast: {count:,} coarse cells are mapped only as far as a "
            "covariate has values. To choose the map's outline yourself, set MASK.",
            count=(coast.trimmed | coast.hidden).sum(),
        )
        feedback.warn(message)
    is_masked = job.mask or job.exclude or cutter.water
    steps = {Fallback.FRACTIONS: cutter.by_centre, Fallback.AREA: job.weights, Fallback.UNMASKED: is_masked}
    for fallback in (fallback for fallback, applies in steps.items() if applies):
        empty = valued & (inside > 0)
        for survey in surveys.values():
            empty[survey.zones] = False
        if fallback == Fallback.UNMASKED and zones.are_cells and job.is_mean:  # the user has left these out
            cutter = replace(cutter, fallback=np.where(empty, np.int8(Fallback.NONE), cutter.fallback))
        elif empty.any():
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
    """The same cutter, unless the values of a raster in all tiles together show a nodata code."""
    changed = []

    def recoded(layer: Aligned) -> Aligned:
        seen = [survey.suspects[layer_key(layer)] for survey in surveys if layer_key(layer) in survey.suspects]
        if not seen or MEASURED in layer.raster.tags:
            return layer
        suspects = [(int(band), value, int(place)) for band, value, place in np.concatenate(seen).tolist()]
        raster = layer.raster.settled(suspects, workspace.feedback, is_classes=layer.reading == Reading.CLASSES)
        if layer.reading == Reading.AMOUNT:
            refuse_negative(
                raster.name, min((v for band, v, _ in suspects if (band, v) not in raster.untagged), default=0)
            )
        changed.append(raster is not layer.raster)
        return replace(layer, raster=raster)

    settled = replace(
        cutter,
        weights=cutter.weights and recoded(cutter.weights),
        mask=cutter.mask and recoded(cutter.mask),
        exclude=cutter.exclude and recoded(cutter.exclude),
        start=cutter.start and recoded(cutter.start),
        covariates=tuple(map(recoded, cutter.covariates)),
        categorical=tuple(map(recoded, cutter.categorical)),
    )
    return settled if any(changed) else cutter
