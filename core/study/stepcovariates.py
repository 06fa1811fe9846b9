"""A step's own covariates, beside the fixed ones on the tiles that were cut once."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..inputs.align import Aligned
from ..inputs.raster import Suspect
from ..text import tr
from .problem import Problem
from .reach import Planes
from .steps import StepLayer
from .study import Covariate, Study, TileSource
from .tile import Tile

STEP = "step"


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


def _read(study: Study, name: str, layer: Aligned, planes: Planes) -> tuple[Covariate, np.ndarray]:
    """Store a band's cells, and give its mean in each zone. A zone without any takes that of the nearest with some."""
    readings = list(study.map(partial(_keep_band, layer, planes)))
    raster = layer.raster.settled(set().union(*(reading.suspects for reading in readings)), study.feedback)
    if raster is not layer.raster:
        readings = list(study.map(partial(_keep_band, replace(layer, raster=raster), planes)))
    sums = np.zeros((len(study.zones), 2))
    for reading in readings:
        sums[reading.zones] += reading.sums
    total, weight = sums.T
    known = weight > 0
    if not known.any():
        study.feedback.warn(tr("Step covariate '{name}' has no value on the map, and was not used.", name=name))
        return Covariate(name, 0.0, 0.0), np.zeros(len(known))
    if (missing := 1 - weight.sum() / study.zones.weight.sum()) > 1e-6:
        message = tr(
            "'{name}' has no value in {percent:.2g}% of the cells. They took their zone's typical value.",
            name=name,
            percent=100 * missing,
        )
        study.feedback.warn(message)
    means = total / np.where(known, weight, 1)
    if not known.all():
        places = study.zones.centre.round(3) * study.grid.spacing()
        means[~known] = means[known][KDTree(places[known]).query(places[~known])[1]]
    ends = np.array([reading.ends for reading in readings])
    return Covariate(name, float(np.nanmin(ends)), float(np.nanmax(ends))), means


def _keep_band(layer: Aligned, planes: Planes, tile: Tile) -> _Reading:
    suspects: set[Suspect] = set()
    plane = layer.read(tile.window, suspects)[0]
    planes.put(tile.window, plane)
    values = plane.ravel()[tile.cell]
    gap = np.isnan(values)
    weight = np.where(gap, 0, tile.weight)
    sums = np.column_stack([tile.total(weight * np.where(gap, 0, values)), tile.total(weight)])
    return _Reading(tile.zones, sums, (np.fmin.reduce(values), np.fmax.reduce(values)), suspects)
