"""Which zones and targets meet, and how much they share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..vectors.parts import batches
from .areas import Regions, Shares

BATCH_CORNERS = 100_000
# What lies on a border is moved this far to either side, and counts half on each. Census borders follow roads.
NUDGES = np.array([[np.pi, np.e], [-np.pi, -np.e]]) * 1e-7


@dataclass(frozen=True)
class Overlay:
    """Pairs, ordered by zone and then by target. Sizes are areas in the plane, or for points, shares of a target."""

    zone: np.ndarray
    target: np.ndarray
    size: np.ndarray
    zone_size: np.ndarray
    target_size: np.ndarray

    @classmethod
    def of_polygons(cls, zones: Regions, targets: np.ndarray, feedback: Feedback) -> Overlay:
        """The side with the more intricate borders is indexed, and the other goes past it."""
        corners = [shapely.get_num_coordinates(polygons) for polygons in (zones.polygons, targets)]
        swapped = corners[1].mean() > corners[0].mean()
        regions, shapes = (Regions(targets), zones.polygons) if swapped else (zones, targets)
        found = []
        for batch in batches(corners[not swapped], BATCH_CORNERS):
            shares = regions.shared_areas(shapes[batch])
            found.append((shares.region, shares.shape + batch.start, shares.size))
            feedback.advance(batch.stop / len(shapes))
        region, shape, size = map(np.concatenate, zip(*found))
        zone, target = (shape, region) if swapped else (region, shape)
        order = np.lexsort((target, zone))
        return cls(zone[order], target[order], size[order], zones.area, shapely.area(targets))

    @classmethod
    def of_points(cls, zones: Regions, targets: np.ndarray) -> Overlay:
        places, owner = shapely.get_coordinates(targets, return_index=True)
        hits = [points_in(zones, shapely.points(places + nudge)) for nudge in NUDGES]
        zone, point = np.concatenate([hit.region for hit in hits]), np.concatenate([hit.shape for hit in hits])
        sides = sum(np.bincount(hit.shape, minlength=len(places)) > 0 for hit in hits)  # one, on the outer border
        keys, pair = np.unique(zone * len(targets) + owner[point], return_inverse=True)
        size = np.bincount(pair, 1 / (sides * np.bincount(owner)[owner])[point])
        return cls(*np.divmod(keys, len(targets)), size, zones.area, np.ones(len(targets)))

    def by_zone(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.zone, values, len(self.zone_size))

    def by_target(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.target, values, len(self.target_size))


def points_in(regions: Regions, points: np.ndarray) -> Shares:
    point, region = regions.tree.query(points)
    inside = shapely.contains_xy(regions.polygons[region], *shapely.bounds(points)[point, :2].T)
    return Shares(region, point, np.ones(len(point))).where(inside)
