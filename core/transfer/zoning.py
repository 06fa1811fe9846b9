"""The zones of a transfer as a study, so that their values are judged by the same code as the methods'.

Each zone is a single piece. The study's grid only gives the zones' places a unit: nothing is put on it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..execution.workspace import Workspace
from ..inputs.quantity import Range
from ..study.bounds import Bounds
from ..study.problem import Problem
from ..study.study import HeldTiles, Study, ZoneTable
from ..study.tile import Tile
from ..study.zones import Zones
from .crosswalk import Crosswalk
from .layers import Layers

CELLS = 1000  # on the grid's longer side


@dataclass(frozen=True)
class Zoning:
    """Arrays that go in have the layer's order. The study has one of its own, so that shuffled rows change nothing."""

    study: Study
    zones: Zones
    order: np.ndarray
    zone: np.ndarray  # of each pair, in the study

    @classmethod
    def of(cls, zones: Zones, layers: Layers, crosswalk: Crosswalk, workspace: Workspace) -> Zoning:
        grid, polygons = layers.plane.grid(CELLS), layers.regions.polygons
        column, row = np.nan_to_num(grid.to_cells(*shapely.bounds(shapely.centroid(polygons))[:, :2].T))
        cells = layers.regions.area / abs(grid.transform.determinant)
        order = np.lexsort(np.round([cells, row, column], 4))
        count, centre = len(order), np.column_stack([row, column])[order]
        table = ZoneTable(
            cells[order], np.ones(count), cells[order], centre, np.zeros((count, 0)), (), crosswalk.by_size[order]
        )
        study = Study(grid, grid.window, table, (), (), HeldTiles(()), (0,), (), workspace, is_sample=True)
        return cls(study, zones, order, np.argsort(order)[layers.overlay.zone]).weighted(crosswalk.zone_weight)

    def weighted(self, weight: np.ndarray) -> Zoning:
        """The zones keep their areas."""
        weight, table = np.nan_to_num(weight[self.order], posinf=0), self.study.zones
        held = np.flatnonzero(weight > 0)
        tile = Tile(self.study.grid.window, held, np.arange(len(held)), np.zeros(len(held), int), weight[held])
        table = replace(table, weight=weight, squares=weight**2 / np.maximum(table.cells, 1e-12))
        return replace(self, study=replace(self.study, zones=table, source=HeldTiles((tile,))))

    def of_count(self, values: np.ndarray, variance: np.ndarray | None = None) -> Problem:
        weight = np.where(self.study.zones.weight > 0, self.study.zones.weight, np.nan)
        variance = np.nan_to_num(variance[self.order] / weight**2) if variance is not None and variance.any() else None
        source = replace(self.zones, values=values[None, self.order], rows=self.order)
        return Problem(self.study, values[self.order] / weight, variance, False, source=source)

    def of_mean(self, values: np.ndarray, stated: tuple[Range, ...]) -> Problem:
        bounds = Bounds.of([values], stated)
        rate = np.where(self.study.zones.weight > 0, bounds.clipped(values[self.order]), np.nan)
        return Problem(self.study, rate, None, True, bounds.lower or None, bounds.upper, bounds=bounds)
