"""Values for target polygons. A piece is shared among targets by the area that it has in each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy import sparse

from ..job.options import Layer
from ..numerics import coverage
from ..numerics.coverage import Edges
from ..study.coordinates import no_overlap
from ..study.features import Features, only_polygons
from ..study.grid import Window
from ..study.prepare import Prepared
from ..study.shapes import CoarseCells, Polygons, to_cells, true_area
from ..study.study import Study
from ..study.tile import Tile
from ..text import tr
from .surface import Surface
from .whole import Quotas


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

    @classmethod
    def cut(cls, layer: Layer, prepared: Prepared) -> Targets:
        zones, grid, feedback = prepared.zones.shapes, prepared.study.grid, prepared.study.feedback
        features = Features.read(layer)
        polygons = to_cells(features.polygons(feedback), features.crs, grid)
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
        if not isinstance(prepared.zones.source, Features):
            unknown = prepared.zones.unknown[zone]
            gappy[unknown] = shapely.area(parts[unknown]) * Polygons(parts[unknown]).share_inside(grid)
        if prepared.masked:
            zones, parts = prepared.masked, only_polygons(shapely.intersection(parts, prepared.masked.polygons[zone]))
        return cls(features, zones, Polygons(parts), target, zone, share, gappy)

    def values(self, study: Study, surface: Surface, quotas: dict[Window, Quotas]) -> dict[str, np.ndarray]:
        """Columns by suffix: the value, the covered share, and limits if the surface has them."""

        def extra(window: Window) -> tuple:
            return self.parts.edges(window), self.zones.edges(window), quotas.get(window)

        count, draws = len(self.features.table), len(surface.draws)
        sums, errors = np.zeros((len(self.zone), 4)), np.zeros((count, draws))
        for parts, values in study.map(partial(_part_sums, surface, self.zone), extra):
            sums[parts] += values[:, :4]
            np.add.at(errors, self.target[parts], values[:, 4:])
        valued = ~np.isnan(sums[:, 0])
        amount, weight, cells, own = np.where(valued[:, None], sums, 0).T
        by_target = partial(np.bincount, self.target, minlength=count)
        covered = np.minimum(by_target(self.share * valued * np.fmin(cells / self.gappy, 1)), 1)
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
        if surface.draws or surface.noise:
            noise = None
            if surface.noise and surface.zone_noise is not None:
                given_zone = own * np.maximum(1 - own / surface.zone_noise[self.zone], 0)
                noise = by_target(given_zone * np.maximum(cells, 1) ** (1 - surface.noise.decay)) / divisor**2
            sd, lower, upper = surface.summarise(columns[""], np.nan_to_num(errors) / divisor[:, None], noise)
            floor, ceiling = surface.model.floor.min(), surface.model.ceiling.max()
            if not surface.is_mean:
                floor, ceiling = (0 if floor >= 0 else -np.inf), np.inf
            columns |= {
                "sd": sd,
                "lower": np.clip(lower, floor, columns[""]),
                "upper": np.clip(upper, columns[""], ceiling),
            }
        return columns


def _part_sums(
    surface: Surface, zone_of: np.ndarray, tile: Tile, parts: Edges, zones: Edges, quotas: Quotas | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each part: amount, weight, cells, the noise's variance, and each draw's error."""
    _, piece, fraction = tile.find(coverage.fractions(zones, *tile.window))
    whole = np.ones(len(tile))
    whole[piece] = fraction
    part, piece, fraction = tile.find(coverage.fractions(parts, *tile.window), zone_of)
    present, row = np.unique(part, return_inverse=True)
    share = sparse.csr_array((np.minimum(fraction / whole[piece], 1), (row, piece)), shape=(len(present), len(tile)))
    rate = surface.rate(tile, quotas)
    noise = tile.weight**2 * surface.noise.of(rate) if surface.noise else np.zeros(len(tile))
    columns = [share @ (tile.weight * rate), share @ tile.weight, share @ whole, share @ noise]
    columns += [share @ (tile.weight * (draw.predict(tile) - rate)) for draw in surface.draws]
    return present, np.column_stack(columns)
