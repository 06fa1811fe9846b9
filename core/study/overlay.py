"""Other polygons on a study's pieces. A piece is shared among them by the area that it has in each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import shapely
from scipy import sparse

from ..geometry import coverage
from ..geometry.cells import CoarseCells
from ..geometry.coverage import Edges
from ..geometry.grid import Window
from ..geometry.polygons import doubled_area, only_polygons
from ..geometry.shapes import Polygons, true_area
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from .prepare import Prepared
from .study import Study
from .tile import Tile

R = TypeVar("R")


class Shares(NamedTuple):
    parts: np.ndarray  # those that a tile holds
    matrix: sparse.csr_array  # these × its pieces
    cells: np.ndarray  # the area of each piece


@dataclass(frozen=True)
class Overlay:
    """The polygons, cut by the zones into parts."""

    count: int
    zones: Polygons | CoarseCells
    parts: Polygons
    owner: np.ndarray  # of each part
    zone: np.ndarray
    share: np.ndarray  # of its owner's area that each part has on the grid
    gappy: np.ndarray  # the area in cells of a part that is mapped only where a covariate is; else NaN
    overlaps: np.ndarray  # whether a part's zone overlaps another

    @classmethod
    def cut(cls, moved: Polygons, features: Features, prepared: Prepared) -> Overlay:
        """`moved` are the features' polygons on the grid."""
        zones, grid, polygons = prepared.zones.shapes, prepared.study.grid, moved.polygons
        owner, zone = shapely.STRtree(zones.polygons).query(polygons, predicate="intersects")
        # A polygon that is one of the zones gets that zone's value, whatever slivers of others overlap it.
        same = (np.abs(shapely.bounds(polygons)[owner] - zones.bounds.T[zone]) < 1e-9).all(axis=1)
        same[same] = shapely.equals(polygons[owner[same]], zones.polygons[zone[same]])
        keep = same | ~np.isin(owner, owner[same])
        owner, zone = owner[keep], zone[keep]
        shapely.prepare(polygons)
        parts = zones.polygons[zone]
        crossed = ~same[keep] & ~shapely.covers(polygons[owner], parts)
        parts[crossed] = only_polygons(shapely.intersection(polygons[owner[crossed]], parts[crossed]))
        area = true_area(parts, grid) * Polygons(parts).share_inside(grid)
        if not area.any():
            raise no_overlap(features.name, features.crs, features.bounds)
        owner, zone, parts, area = (values[area > 0] for values in (owner, zone, parts, area))
        share, gappy = area / true_area(polygons, grid)[owner], np.full(len(zone), np.nan)
        if moved.shown is not None:
            share *= moved.shown[owner]
        if not isinstance(prepared.zones.source, Features):
            cutter = prepared.cutter
            trimmed = (cutter.trimmed if cutter.hidden is None else cutter.trimmed | cutter.hidden)[zone]
            gappy[trimmed] = shapely.area(parts[trimmed]) * Polygons(parts[trimmed]).share_inside(grid)
        if prepared.masked:
            zones, parts = prepared.masked, only_polygons(shapely.intersection(parts, prepared.masked.polygons[zone]))
        return cls(len(polygons), zones, Polygons(parts), owner, zone, share, gappy, prepared.cutter.overlapping[zone])

    def map(
        self, study: Study, function: Callable[..., R], arguments: Callable[[Window], tuple] = lambda _: ()
    ) -> Iterator[R]:
        """``function(tile, shares, *arguments(window))`` for each tile."""

        def extra(window: Window) -> tuple:
            return self.parts.edges(window), self.zones.edges(window), *arguments(window)

        return study.map(partial(_visit, function, self.zone), extra)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Parts to polygons."""
        return np.bincount(self.owner, values, self.count)

    def covered(self, valued: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The share of each polygon that has a value, from the parts that have one and their mapped area."""
        covered, twice = self.total(self.share * valued * np.fmin(cells / self.gappy, 1)), valued & self.overlaps
        if twice.any():
            area = self.total(shapely.area(self.parts.polygons) * valued)
            doubled = doubled_area(self.parts.polygons[twice], self.owner[twice], self.count)
            covered *= 1 - doubled / np.where(area > 0, area, 1)
        return np.where(covered > 1 - 1e-6, 1, covered)


def _visit(function: Callable[..., R], zone_of: np.ndarray, tile: Tile, parts: Edges, zones: Edges, *more: Any) -> R:
    _, piece, fraction = tile.find(coverage.fractions(zones, *tile.window))
    whole = np.ones(len(tile))
    whole[piece] = fraction
    part, piece, fraction = tile.find(coverage.fractions(parts, *tile.window), zone_of)
    fraction = fraction * ~np.isin(piece, tile.hidden)
    present, row = np.unique(part, return_inverse=True)
    matrix = sparse.csr_array((np.minimum(fraction / whole[piece], 1), (row, piece)), shape=(len(present), len(tile)))
    return function(tile, Shares(present, matrix, whole), *more)
