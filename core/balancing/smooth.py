"""The smoothest surface with given means in the zones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from ..execution.codec import storable
from ..execution.executors import release_memory
from ..geometry.grid import Window
from ..models.fit import Model
from ..models.terms import Field
from ..numerics.runs import run_starts
from ..numerics.smoothest import Cells, smoothest
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile

MOST_NODES = 3_000_000  # a larger grid is solved on blocks of cells; the surface is smooth, so little is lost


@storable("partial field")
@dataclass(frozen=True)
class PartialField:
    field: Field
    reached: np.ndarray  # 1, or NaN for a zone of unknown value that touches no known one

    def predict(self, tile: Tile) -> np.ndarray:
        return self.field.predict(tile) * tile.spread(self.reached)


def smooth_surface(
    study: Study,
    means: np.ndarray,
    non_negative: bool,
    zero_outside: bool = False,
    tolerance: float = 1e-3,
    nodes: float = MOST_NODES,
    weighting: Model | None = None,
) -> tuple[PartialField, bool]:
    """The smoothest surface with these zone means (NaN: any), by the pieces' weights times the `weighting` rate.

    Each node belongs to the zone that has most of its weight, as in Tobler's lattice; balancing settles the rest.
    """
    extent = study.extent
    if study.is_sample:  # several sampled cells to a node, or the surface would fall apart
        nodes = min(nodes, study.pieces / 10)
    step = math.ceil(math.sqrt(extent.height * extent.width / nodes))
    shape = max(2, math.ceil(extent.height / step)), max(2, math.ceil(extent.width / step))
    with study.feedback.stage("", 0.2, one_pass=True):
        owner, weight = _owners(study, step, shape, weighting)
    inside = weight >= 0
    island, islands = ndimage.label(inside)
    known = (owner >= 0) & ~np.isnan(means[owner])
    inside &= np.isin(island, island[known])
    # A zone's parts on separate islands each keep the zone's mean, or one island could absorb any amount.
    groups, group = np.unique(np.where(known, owner * np.int64(islands + 1) + island, -1)[inside], return_inverse=True)
    order = np.argsort(group, kind="stable")
    row, column = (along[order].astype(np.int32) for along in np.nonzero(inside))
    rows = np.linspace(0, shape[0], 9)
    aspect = [width / height for height, width in (study.grid.spacing(extent.top + step * at) for at in rows)]
    weight = np.where(known, weight / weight.max(), 0)[row, column]
    cells = Cells.on_grid(group[order], row, column, weight, np.interp(row, rows, aspect).clip(0.01, 100), zero_outside)
    goal = np.where(groups < 0, np.nanmean(means), means[groups // (islands + 1)])
    del island, known, order, weight  # the solver needs the room
    release_memory()
    values, converged = smoothest(cells, goal, non_negative, tolerance, study.feedback.advance)
    del cells
    surface = np.zeros(shape)
    surface[row, column] = values
    nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    reached = np.ones(len(means))
    reached[owner[(owner >= 0) & ~inside]] = np.nan
    reached[owner[(owner >= 0) & inside]] = 1
    lattice = Lattice(extent.top + (step - 1) / 2, extent.left + (step - 1) / 2, step, *shape)
    return PartialField(Field(lattice, surface[tuple(nearest)]), np.where(np.isnan(means), reached, 1)), converged


def _owners(study: Study, step: int, shape: tuple[int, int], weighting: Model | None) -> tuple[np.ndarray, np.ndarray]:
    """Each node's zone (-1: none) and that zone's weight in it (-1: the node is outside all zones)."""
    parts = study.map(partial(_node_weights, study.extent, step, shape[1], len(study.zones), weighting), idle=True)
    key, weight, idle = map(np.concatenate, zip(*parts))
    key, weight = _summed(key, weight)
    node, zone = np.divmod(key, len(study.zones))
    starts = run_starts(node)
    heaviest = np.repeat(np.maximum.reduceat(weight, starts), np.diff(starts, append=len(node)))
    winners = np.flatnonzero(weight >= heaviest * (1 - 1e-6))  # the last of equals, whatever rounding says
    owners, weights = np.full(shape[0] * shape[1], -1, np.int32), np.full(shape[0] * shape[1], -1.0)
    weights[idle] = 0
    owners[node[winners]], weights[node[winners]] = zone[winners], weight[winners]
    return owners.reshape(shape), weights.reshape(shape)


def _node_weights(extent: Window, step: int, width: int, zones: int, weighting: Model | None, tile: Tile) -> tuple:
    def node(row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return ((row - extent.top) // step).astype(np.int64) * width + (column - extent.left) // step

    row, column = np.divmod(tile.idle, tile.window.width)
    weight = tile.weight * np.nan_to_num(weighting.predict(tile)) if weighting and len(tile) else tile.weight
    key = node(*tile.position) * zones + np.repeat(tile.zones, tile.lengths)
    starts = run_starts(key)
    idle = np.unique(node(row + tile.window.top, column + tile.window.left))
    return *_summed(key[starts], np.add.reduceat(weight, starts)), idle


def _summed(key: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(key, kind="stable")
    starts = run_starts(key[order])
    return key[order[starts]], np.add.reduceat(values[order], starts)
