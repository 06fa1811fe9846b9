"""Which zones and targets meet, and how much they share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.polygons import doubled_area, only_polygons
from ..vectors.parts import batches
from . import slivers
from .areas import Regions, Shares, intersections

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
    zones: Regions
    targets: np.ndarray | None = None  # if they are polygons
    metres: float | None = None  # in a unit of the plane, if the targets' borders may be those of the zones redrawn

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
        return cls(zone[order], target[order], size[order], zones.area, shapely.area(targets), zones, targets)

    @classmethod
    def of_points(cls, zones: Regions, targets: np.ndarray) -> Overlay:
        places, owner = shapely.get_coordinates(targets, return_index=True)
        hits = [points_in(zones, shapely.points(places + nudge)) for nudge in NUDGES]
        zone, point = np.concatenate([hit.region for hit in hits]), np.concatenate([hit.shape for hit in hits])
        sides = sum(np.bincount(hit.shape, minlength=len(places)) > 0 for hit in hits)  # one, on the outer border
        keys, pair = np.unique(zone * len(targets) + owner[point], return_inverse=True)
        size = np.bincount(pair, 1 / (sides * np.bincount(owner)[owner])[point])
        return cls(*np.divmod(keys, len(targets)), size, zones.area, np.ones(len(targets)), zones)

    def by_zone(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.zone, values, len(self.zone_size))

    def by_target(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.target, values, len(self.target_size))

    def deciding_slivers(self, weight: np.ndarray, group: np.ndarray) -> np.ndarray:
        """The slivers among the pairs, where the weight of their `group`, a zone or a target, rests on them."""
        found = np.zeros(len(self.size), bool)
        if self.targets is None or self.metres is None:
            return found
        small = (weight > 0) & slivers.are_small(self.size, self.zone_size[self.zone], self.target_size[self.target])
        whole = np.bincount(group, weight)
        pairs = np.flatnonzero(small & slivers.decide(np.bincount(group, weight * small), whole)[group])
        shapes = self.zones.polygons[self.zone[pairs]], self.targets[self.target[pairs]]
        found[pairs] = slivers.are_thin(*shapes, self.metres)
        return found & slivers.decide(np.bincount(group, weight * found), whole)[group]

    def ground(self, known: np.ndarray) -> np.ndarray:
        """The size of each target's part in these zones. Where they overlap, it counts once."""
        pairs = np.flatnonzero((known & self.zones.overlapping)[self.zone])
        size, key = self.by_target(self.size * known[self.zone]), pairs.tobytes()
        if self.targets is not None and pairs.size and key not in self._doubled:
            parts = only_polygons(
                intersections(self.zones.polygons[self.zone[pairs]], self.targets[self.target[pairs]])
            )
            self._doubled[key] = doubled_area(parts, self.target[pairs], len(size))
        return size - self._doubled.get(key, 0)

    @cached_property
    def _doubled(self) -> dict[bytes, np.ndarray]:
        """By the pairs, which most fields have in common."""
        return {}


def points_in(regions: Regions, points: np.ndarray) -> Shares:
    point, region = regions.tree.query(points)
    inside = shapely.contains_xy(regions.polygons[region], *shapely.bounds(points)[point, :2].T)
    return Shares(region, point, np.ones(len(point))).where(inside)
