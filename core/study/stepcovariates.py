"""A step's own covariates, beside the fixed ones on the tiles that were cut once."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..geometry.grid import Window
from ..inputs.align import Aligned
from ..inputs.raster import Suspect
from ..text import tr
from .problem import Problem
from .reach import Planes
from .steps import StepLayer
from .study import Covariate, Study, TileSource
from .survey import report_gaps
from .tile import Tile

STEP = "step"
Bands = Sequence[tuple[Aligned, float]]  # with their weights


@dataclass(frozen=True)
class _Extended:
    """Tiles with further covariates, whose gaps take their zone's value."""

    source: TileSource
    planes: tuple[Planes, ...]
    fills: np.ndarray  # zones × these covariates
    field: int

    def load(self, key: Any) -> Tile:
        tile = self.source.load(key)
        kept: dict[int, Tile] = tile.remember(STEP, dict)
        if self.field not in kept:
            kept.clear()
            kept[self.field] = replace(tile, covariates=(*tile.covariates, *self._columns(tile)), memo={})
        return kept[self.field]

    def _columns(self, tile: Tile) -> list[np.ndarray]:
        columns = [planes.predict(tile) if len(tile) else np.zeros(0) for planes in self.planes]
        return [
            np.where(np.isnan(column), tile.spread(fill), column).astype(np.float32)
            for column, fill in zip(columns, self.fills.T)
        ]


class _Reading(NamedTuple):
    """What a band holds in one tile."""

    zones: np.ndarray
    sums: np.ndarray  # runs × (weighted value, weight that has a value)
    ends: tuple[float, float]
    suspects: set[Suspect]
    gaps: tuple[int, int]  # of the pieces on the map: those without a value, and all


def with_step_covariates(problem: Problem, layers: Sequence[StepLayer], slot: str = STEP) -> Problem:
    """They are kept under the name `slot`, and replace those of the last problem that had that slot.

    Any other slot is a guide's, which is read quietly: its step will speak for itself.
    """
    if not layers:
        return problem
    study = problem.study
    planes = tuple(Planes.named(f"{slot}-covariate{number}", study) for number in range(len(layers)))
    with nullcontext() if slot == STEP else study.feedback.quiet():
        found = [_read(study, layer.name, layer.at(problem.field), own) for layer, own in zip(layers, planes)]
    means = np.column_stack([means for _, means in found])
    extended = study.with_covariates(
        _Extended(study.source, planes, means, problem.field), tuple(covariate for covariate, _ in found), means
    )
    return replace(problem, study=extended)


def _read(study: Study, name: str, bands: Bands, planes: Planes) -> tuple[Covariate, np.ndarray]:
    """Store the cells, and give their mean in each zone. A zone without any takes that of the nearest with some."""
    readings = list(study.map(partial(_keep_mean, bands, planes)))
    suspects = set().union(*(reading.suspects for reading in readings))
    whole = replace(bands[0][0].raster, bands=tuple(layer.raster.bands[0] for layer, _ in bands))
    if (codes := whole.settled(suspects, study.feedback).untagged) != whole.untagged:
        bands = [(replace(layer, raster=replace(layer.raster, untagged=codes)), weight) for layer, weight in bands]
        readings = list(study.map(partial(_keep_mean, bands, planes)))
    sums = np.zeros((len(study.zones), 2))
    for reading in readings:
        sums[reading.zones] += reading.sums
    total, weight = sums.T
    known = weight > 0
    if not known.any():
        study.feedback.warn(tr("Step covariate '{name}' has no value on the map, and was not used.", name=name))
        return Covariate(name, 0.0, 0.0), np.zeros(len(known))
    gaps, shown = np.sum([reading.gaps for reading in readings], axis=0)
    report_gaps(name, gaps / shown, shown, study.feedback)
    means = total / np.where(known, weight, 1)
    if not known.all():
        places = study.zones.centre.round(3) * study.grid.spacing()
        means[~known] = means[known][KDTree(places[known]).query(places[~known])[1]]
    ends = np.array([reading.ends for reading in readings])
    return Covariate(name, float(np.nanmin(ends)), float(np.nanmax(ends))), means


def _mean(bands: Bands, window: Window, suspects: set[Suspect]) -> np.ndarray:
    """In each cell, of the bands that have a value there."""
    if len(bands) == 1:
        return bands[0][0].read(window, suspects)[0]
    total, covered = np.zeros((2, window.height, window.width))
    for layer, weight in bands:
        plane = layer.read(window, suspects)[0]
        total += weight * np.nan_to_num(plane)
        covered += weight * ~np.isnan(plane)
    return (total / np.where(covered > 0, covered, np.nan)).astype(np.float32)


def _keep_mean(bands: Bands, planes: Planes, tile: Tile) -> _Reading:
    suspects: set[Suspect] = set()
    plane = _mean(bands, tile.window, suspects)
    planes.put(tile.window, plane)
    values = plane.ravel()[tile.cell]
    gap = np.isnan(values)
    weight = np.where(gap, 0, tile.weight)
    sums = np.column_stack([tile.total(weight * np.where(gap, 0, values)), tile.total(weight)])
    gaps = int(gap.sum() - gap[tile.hidden].sum()), len(tile) - len(tile.hidden)
    return _Reading(tile.zones, sums, (np.fmin.reduce(values), np.fmax.reduce(values)), suspects, gaps)
