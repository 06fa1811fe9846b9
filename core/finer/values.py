"""Reading the finer values. A point stands for its cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ..errors import InputError
from ..execution.digest import some_of
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from ..inputs.features import Features
from ..inputs.numbers import Holds
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..study.overlay import Overlay
from ..study.prepare import Prepared
from ..text import tr
from ..uncertainty.sets import Sums

MOSTLY = 0.9  # of a polygon must be on the map. Coasts that were drawn twice differ by less than the rest


@dataclass(frozen=True)
class Finer:
    """The arrays have a row for each feature."""

    features: Features
    values: np.ndarray  # fields × features
    overlay: Overlay
    cells: np.ndarray | None  # × (row, column), if they are points
    overlapping: np.ndarray
    is_seen: np.ndarray  # whether the method itself is given a value there

    @classmethod
    def read(cls, layer: Layer, job: Disaggregation, prepared: Prepared) -> Finer:
        grid, feedback = prepared.study.grid, prepared.study.feedback
        if len(job.finer_field) != (fields := len(prepared.zones.fields) - len(job.part_fields)):
            message = tr(
                "FINER_FIELD needs one field of '{name}' for each of the {count:,} fields or bands of the zones, in "
                "the same order.",
                name=layer.name,
                count=fields,
            )
            raise InputError(message)
        features, holds = Features.read(layer), Holds.MEANS if job.is_mean else Holds.COUNTS
        values = np.array([features.numbers(field, feedback, holds) for field in job.finer_field])
        if np.isnan(values).all():
            message = tr(
                "Field '{field}' of '{name}' holds no values: choose another FINER_FIELD.",
                field=job.finer_field[0],
                name=features.name,
            )
            raise InputError(message)
        values[:, _copies(features, values)] = np.nan  # a row that a join has doubled tells nothing new
        cells, overlapping, is_seen = None, *np.zeros((2, values.shape[1]), bool)
        if _are_points(features, job.is_mean):
            cells = _cells(features, grid)
            shapes = Polygons(shapely.box(*cells.T[::-1], *cells.T[::-1] + 1))
            shapes.polygons[shapely.is_missing(shapes.polygons)] = shapely.Polygon()
            if points := getattr(job, "points", None):
                is_seen = np.isin(cells @ [1, 1j], _cells(Features.read(points), grid) @ [1, 1j])
        else:
            shapes = Polygons.of(features.polygons(feedback), features.crs, grid)
            used = np.flatnonzero(~np.isnan(values).all(axis=0))
            overlapping[used] = shapes.take(used).overlapping()
        return cls(features, values, Overlay.cut(shapes, features, prepared), cells, overlapping, is_seen)

    @cached_property
    def zone(self) -> np.ndarray:
        """That which holds most of each feature."""
        zone, by_size = np.zeros(self.overlay.count, int), np.argsort(self.overlay.share, kind="stable")
        zone[self.overlay.owner[by_size]] = self.overlay.zone[by_size]
        return zone

    def on_map(self, field: int, sums: Sums, prepared: Prepared) -> np.ndarray:
        """The field's values; NaN where the map has nothing to compare one with."""
        values = self.values[field]
        is_off = ~np.isnan(values) & (np.isnan(sums.value) | (sums.covered < (MOSTLY if self.cells is None else 0)))
        if is_off.any():
            message = tr(
                "{count:,} of the features of '{name}' ({features}) were left out, as the map has nothing to compare "
                "them with. A point must lie on a mapped cell, and a polygon to nine tenths in the zones.",
                count=is_off.sum(),
                name=self.features.name,
                features=some_of([self.features.label(row) for row in np.flatnonzero(is_off)[:4]]),
            )
            prepared.study.feedback.warn(message)
        return np.where(is_off, np.nan, values)


def _copies(features: Features, values: np.ndarray) -> np.ndarray:
    from pandas import DataFrame

    return np.asarray(DataFrame(values.T).assign(shape=shapely.to_wkb(features.geometry)).duplicated())


def _are_points(features: Features, is_mean: bool) -> bool:
    shapes = features.geometry[shapely.get_num_coordinates(features.geometry) > 0]
    dimensions = shapely.get_dimensions(shapes)
    if (dimensions == 2).any() and not (dimensions == 0).any():
        return False
    if (shapely.get_num_coordinates(shapes) > 1).any():
        message = tr(
            "Layer '{name}' must hold either polygons or single points: split it by the kind of geometry, or with "
            "'Multipart to singleparts'.",
            name=features.name,
        )
        raise InputError(message)
    if not is_mean:
        message = tr(
            "Layer '{name}' holds points, but a count belongs to an area: give polygons as FINER, or set QUANTITY to "
            "mean if the values are averages.",
            name=features.name,
        )
        raise InputError(message)
    return True


def _cells(features: Features, grid: Grid) -> np.ndarray:
    """NaN for a point that has no place on the grid's plane."""
    places = np.column_stack(features.locate(grid)[::-1])
    return np.floor(np.where(np.isfinite(places).all(axis=1, keepdims=True), places, np.nan))
