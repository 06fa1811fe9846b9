"""Values for target polygons. A piece is shared among targets by the area that it has in each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy import sparse

from ..balancing.whole import Rounding
from ..geometry import coverage
from ..geometry.cells import CoarseCells
from ..geometry.coverage import Edges
from ..geometry.grid import Window
from ..geometry.polygons import doubled_area, only_polygons
from ..geometry.shapes import Polygons, true_area
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from ..job.options import Layer
from ..study.prepare import Prepared
from ..study.study import Study
from ..study.tile import Tile
from ..text import tr
from ..uncertainty.owner import Parts
from .painter import Surface


@dataclass(frozen=True)
class Targets:
    """The targets cut by the zones into parts."""

    features: Features
    zones: Polygons | CoarseCells
    parts: Polygons
    target: np.ndarray  # of each part
    zone: np.ndarray
    share: np.ndarray  # of its target's area that each part has on the grid
    gappy: np.ndarray  # the area in cells of a part that is mapped only where a covariate is; else NaN
    overlaps: np.ndarray  # whether a part's zone overlaps another

    @classmethod
    def cut(cls, layer: Layer, prepared: Prepared) -> Targets:
        zones, grid, feedback = prepared.zones.shapes, prepared.study.grid, prepared.study.feedback
        features = Features.read(layer)
        moved = Polygons.of(features.polygons(feedback), features.crs, grid)
        polygons = moved.polygons
        target, zone = shapely.STRtree(zones.polygons).query(polygons, predicate="intersects")
        # A target that is one of the zones gets that zone's value, whatever slivers of others overlap it.
        same = (np.abs(shapely.bounds(polygons)[target] - zones.bounds.T[zone]) < 1e-9).all(axis=1)
        same[same] = shapely.equals(polygons[target[same]], zones.polygons[zone[same]])
        keep = same | ~np.isin(target, target[same])
        target, zone = target[keep], zone[keep]
        shapely.prepare(polygons)
        parts = zones.polygons[zone]
        crossed = ~same[keep] & ~shapely.covers(polygons[target], parts)
        parts[crossed] = only_polygons(shapely.intersection(polygons[target[crossed]], parts[crossed]))
        area = true_area(parts, grid) * Polygons(parts).share_inside(grid)
        if not area.any():
            raise no_overlap(features.name, features.crs, features.bounds)
        target, zone, parts, area = (values[area > 0] for values in (target, zone, parts, area))
        share, gappy = area / true_area(polygons, grid)[target], np.full(len(zone), np.nan)
        if moved.shown is not None:
            share *= moved.shown[target]
        if not isinstance(prepared.zones.source, Features):
            cutter = prepared.cutter
            trimmed = (cutter.trimmed if cutter.hidden is None else cutter.trimmed | cutter.hidden)[zone]
            gappy[trimmed] = shapely.area(parts[trimmed]) * Polygons(parts[trimmed]).share_inside(grid)
        if prepared.masked:
            zones, parts = prepared.masked, only_polygons(shapely.intersection(parts, prepared.masked.polygons[zone]))
        return cls(features, zones, Polygons(parts), target, zone, share, gappy, prepared.cutter.overlapping[zone])

    def values(self, study: Study, surface: Surface, quotas: Mapping[Window, Rounding]) -> dict[str, np.ndarray]:
        """Columns by suffix: the value, the covered share, and limits if the surface has them."""

        def extra(window: Window) -> tuple:
            return self.parts.edges(window), self.zones.edges(window), quotas.get(window)

        count, uncertainty = len(self.features.table), surface.uncertainty
        sums = np.zeros((0, 0))  # as wide as the first tile shows the moments to be
        errors = np.zeros((count, len(uncertainty.draws) if uncertainty else 0))
        for parts, values in study.map(partial(_part_sums, surface, self.zone), extra):
            sums = sums if sums.size else np.zeros((len(self.zone), values.shape[1] - errors.shape[1]))
            sums[parts] += values[:, : sums.shape[1]]
            np.add.at(errors, self.target[parts], np.nan_to_num(values[:, sums.shape[1] :]))
        valued = ~np.isnan(sums[:, 0])
        sums[~valued] = 0
        amount, weight, cells = sums.T[:3]
        by_target = partial(np.bincount, self.target, minlength=count)
        covered = np.minimum(by_target(self.share * valued * np.fmin(cells / self.gappy, 1)) * self._once(valued), 1)
        divisor = by_target(weight) if surface.is_mean else np.ones(count)
        divisor[(covered < 1e-9) | (divisor == 0)] = np.nan
        columns = {"": by_target(amount) / divisor, "covered": np.where(covered > 1 - 1e-6, 1, covered)}
        if (partly := (columns["covered"] < 0.99).sum()) > 0:
            study.feedback.warn(
                tr(
                    "{count:,} targets are not wholly covered by zones with a value: see their covered share.",
                    count=partly,
                )
            )
        if uncertainty:
            limits = uncertainty.of_sets(columns[""], divisor, Parts(self.target, self.zone, sums[:, 3:], errors))
            columns |= dict(zip(("sd", "lower", "upper"), limits))
        return columns

    def _once(self, valued: np.ndarray) -> np.ndarray:
        """For each target, the ground under its parts over their sum."""
        count, twice = len(self.features.table), valued & self.overlaps
        if not twice.any():
            return np.ones(count)
        area = np.bincount(self.target, shapely.area(self.parts.polygons) * valued, count)
        return 1 - doubled_area(self.parts.polygons[twice], self.target[twice], count) / np.where(area > 0, area, 1)


def _part_sums(
    surface: Surface, zone_of: np.ndarray, tile: Tile, parts: Edges, zones: Edges, quotas: Rounding | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each part: amount, weight, cells, and the sums that its limits need."""
    _, piece, fraction = tile.find(coverage.fractions(zones, *tile.window))
    whole = np.ones(len(tile))
    whole[piece] = fraction
    part, piece, fraction = tile.find(coverage.fractions(parts, *tile.window), zone_of)
    fraction = fraction * ~np.isin(piece, tile.hidden)
    present, row = np.unique(part, return_inverse=True)
    share = sparse.csr_array((np.minimum(fraction / whole[piece], 1), (row, piece)), shape=(len(present), len(tile)))
    rate = surface.rate(tile, quotas)
    columns = [share @ (tile.weight * rate), share @ tile.weight, share @ whole]
    if surface.uncertainty:
        columns += [share @ column for column in surface.uncertainty.columns(tile)]
    return present, np.column_stack(columns)
