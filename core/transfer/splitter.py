"""The share of each point, line or polygon that lies in a zone, and in a zone and a target together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..geometry.polygons import only_polygons
from ..numerics.runs import expand
from ..vectors.ground import unit
from ..vectors.parts import LINES, POINTS, POLYGONS
from . import slivers
from .areas import SLIVER, Regions, Shares
from .overlay import points_in
from .plane import Plane
from .sieve import UNSURE, Sieve


@dataclass(frozen=True)
class Pieces(Shares):
    is_sliver: np.ndarray

    def weighed(self, weight: np.ndarray) -> np.ndarray:
        """Columns: each piece's part of its shape's weight, and the same for slivers only."""
        part = self.size * weight[self.shape]
        return np.column_stack([part, part * self.is_sliver])


class Splitter:
    def __init__(self, plane: Plane, zones: Regions, targets: Regions, features: int) -> None:
        self._plane, self._zones, self._targets = plane, zones, targets
        self._sieves = [Sieve.of(regions.polygons, plane, features) for regions in (zones, targets)]

    def split(self, shapes: np.ndarray, dimension: int) -> tuple[Pieces, Pieces]:
        """In the zones; and in zone and target together, as region ``zone * targets + target``. Points come singly."""
        zones, targets, measured = self._zones, self._targets, _Shapes(shapes, dimension, self._plane)
        in_zones, in_targets = map(measured.within, (zones, targets), self._sieves)
        in_targets = in_targets.where(np.argsort(in_targets.shape, kind="stable"))
        count = np.bincount(in_targets.shape, minlength=len(shapes))
        first, count = (np.cumsum(count) - count)[in_zones.shape], count[in_zones.shape]
        of_zone, of_target = np.repeat(np.arange(len(first)), count), expand(first, count)
        z, t = in_zones.where(of_zone), in_targets.where(of_target)
        share = z.size * t.size  # right if the shape is wholly in either
        cut = np.flatnonzero(np.maximum(z.size, t.size) < 1 - SLIVER)
        parts = shapely.intersection(shapes[z.shape[cut]], targets.polygons[t.region[cut]])
        if dimension == POLYGONS:
            parts = only_polygons(parts)
        share[cut] = measured.share(z.shape[cut], shapely.intersection(parts, zones.polygons[z.region[cut]]))
        thin, region = measured.slivers(in_zones, zones), z.region * len(targets.polygons) + t.region
        shared = Pieces(region, z.shape, share, thin[of_zone] | measured.slivers(in_targets, targets)[of_target])
        return Pieces(in_zones.region, in_zones.shape, in_zones.size, thin), shared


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

    def slivers(self, shares: Shares, regions: Regions) -> np.ndarray:
        """Of polygons, and the ends of lines that overshoot a border."""
        found, rows = np.zeros(len(shares.size), bool), np.flatnonzero(shares.size < slivers.SMALL)
        small, metres = shares.where(rows), unit(self.plane.crs)
        shapes, share, region = self.shapes[small.shape], small.size, small.region
        if self.dimension == LINES:
            side = np.minimum(shapely.length(shapes), np.sqrt(regions.area[region])) * metres
            found[rows] = share * shapely.length(shapes) * metres < slivers.widest(side)
        elif self.dimension == POLYGONS:
            may_be = slivers.are_small(share * shapely.area(shapes), shapely.area(shapes), regions.area[region])
            found[rows[may_be]] = slivers.are_thin(shapes[may_be], regions.polygons[region[may_be]], metres)
        return found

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
