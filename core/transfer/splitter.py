"""The share of each point, line or polygon that lies in a zone, and in a zone and a target together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..geometry.polygons import only_polygons
from ..numerics.runs import expand
from ..vectors.parts import LINES, POINTS, POLYGONS
from .areas import SLIVER, Regions, Shares
from .overlay import points_in
from .plane import Plane
from .sieve import UNSURE, Sieve


class Splitter:
    def __init__(self, plane: Plane, zones: Regions, targets: Regions, features: int) -> None:
        self._plane, self._zones, self._targets = plane, zones, targets
        self._sieves = [Sieve.of(regions.polygons, plane, features) for regions in (zones, targets)]

    def split(self, shapes: np.ndarray, dimension: int) -> tuple[Shares, Shares]:
        """In the zones; and in zone and target together, as region ``zone * targets + target``. Points come singly."""
        zones, targets, measured = self._zones, self._targets, _Shapes(shapes, dimension, self._plane)
        in_zones, in_targets = map(measured.within, (zones, targets), self._sieves)
        in_targets = in_targets.where(np.argsort(in_targets.shape, kind="stable"))
        count = np.bincount(in_targets.shape, minlength=len(shapes))
        first, count = (np.cumsum(count) - count)[in_zones.shape], count[in_zones.shape]
        z, t = in_zones.where(np.repeat(np.arange(len(first)), count)), in_targets.where(expand(first, count))
        share = z.size * t.size  # right if the shape is wholly in either
        cut = np.flatnonzero(np.maximum(z.size, t.size) < 1 - SLIVER)
        parts = shapely.intersection(shapes[z.shape[cut]], targets.polygons[t.region[cut]])
        if dimension == POLYGONS:
            parts = only_polygons(parts)
        share[cut] = measured.share(z.shape[cut], shapely.intersection(parts, zones.polygons[z.region[cut]]))
        return in_zones, Shares(z.region * len(targets.polygons) + t.region, z.shape, share)


@dataclass(frozen=True)
class _Shapes:
    shapes: np.ndarray
    dimension: int
    plane: Plane

    def within(self, regions: Regions, sieve: Sieve) -> Shares:
        owner = sieve.owners(self.shapes)
        sure, unsure = np.flatnonzero(owner >= 0), np.flatnonzero(owner == UNSURE)
        found = _Shapes(self.shapes[unsure], self.dimension, self.plane).overlaid(regions)
        return Shares(
            np.append(owner[sure], found.region).astype(np.int64),
            np.append(sure, unsure[found.shape]),
            np.append(np.ones(len(sure)), found.size),
        )

    def overlaid(self, regions: Regions) -> Shares:
        if self.dimension == POINTS:
            return points_in(regions, self.shapes)
        if self.dimension == POLYGONS:
            found = regions.shared_areas(self.shapes)
            return Shares(found.region, found.shape, found.size / shapely.area(self.shapes)[found.shape])
        line, region = regions.tree.query(self.shapes)
        meets = shapely.intersects(regions.polygons[region], self.shapes[line])
        line, region = line[meets], region[meets]
        share = np.ones(len(line))
        cut = ~shapely.contains_properly(regions.polygons[region], self.shapes[line])
        share[cut] = self.share(line[cut], shapely.intersection(self.shapes[line[cut]], regions.polygons[region[cut]]))
        return Shares(region, line, share)

    def share(self, shape: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """A line's parts come without what it covers twice, so its whole is taken in the same way."""
        wholes = self.shapes[shape]
        if self.dimension == LINES:
            doubled = ~shapely.is_simple(wholes)
            wholes[doubled] = shapely.union_all(wholes[doubled, None], axis=1)
        part, whole = (self.plane.sizes(shapes, self.dimension) for shapes in (parts, wholes))
        return np.where(part > SLIVER * whole, part / np.where(whole > 0, whole, 1), 0)
