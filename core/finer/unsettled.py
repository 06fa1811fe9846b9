"""How much of a set's variance is left once the finer polygons are known too.

Each polygon, and what they leave of each zone, then acts as a zone of its own. The variances with and without that are
compared on even ground, where they depend on areas alone. Polygons that overlap another are not counted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..study.cover import Cover
from ..study.overlay import Overlay
from ..study.tile import Tile
from ..uncertainty.scatter import dispersion, share


@dataclass(frozen=True)
class Blocks:
    """Areas are in cells. The arrays have a row for each polygon, or for each zone."""

    overlay: Overlay
    live: np.ndarray  # the parts of polygons that count
    decay: float
    area: np.ndarray  # of the polygons
    around: np.ndarray  # and of the zones that they lie in
    whole: np.ndarray  # of the zones
    rest: np.ndarray
    doubt: np.ndarray  # the variance of the rest's amount, from polygons that cross the zone's border

    @classmethod
    def of(cls, overlay: Overlay, known: np.ndarray, decay: float) -> Blocks:
        live, whole = known[overlay.owner], shapely.area(overlay.zones.polygons)
        of_parts = shapely.area(overlay.parts.polygons) * live
        area = overlay.total(of_parts)
        around = overlay.total(of_parts * whole[overlay.zone]) / np.maximum(area, 1e-300)
        crossing = _variance(of_parts, area[overlay.owner], around[overlay.owner], decay)
        taken, doubt = (np.bincount(overlay.zone, each, len(whole)) for each in (of_parts, crossing))
        return cls(overlay, live, decay, area, around, whole, np.maximum(whole - taken, 0), doubt)

    def of_sets(self, sets: Overlay) -> np.ndarray:
        """Rows: the shares of the variance from sharing out, and of that from the zones' levels."""
        ours, area, whole = self.overlay, shapely.area(sets.parts.polygons), self.whole[sets.zone]
        part, other = shapely.STRtree(ours.parts.polygons).query(sets.parts.polygons)
        both = self.live[other] & (sets.zone[part] == ours.zone[other])
        part, other = part[both], other[both]
        common = shapely.area(shapely.intersection(sets.parts.polygons[part], ours.parts.polygons[other]))
        outside = area * (1 - share(np.bincount(part, common, len(area)), area))
        rest = self.rest[sets.zone]
        after = sets.total(
            _variance(outside, rest, whole, self.decay) + share(outside, rest) ** 2 * self.doubt[sets.zone]
        )
        pairs, pair = np.unique(sets.owner[part] * np.int64(ours.count) + ours.owner[other], return_inverse=True)
        owner, polygon = np.divmod(pairs, ours.count)
        inside = _variance(np.bincount(pair, common), self.area[polygon], self.around[polygon], self.decay)
        after += np.bincount(owner, inside, sets.count)
        before, free = (
            sets.total(_variance(area, whole, whole, self.decay)),
            share(sets.total(outside), sets.total(area)),
        )
        return np.array([np.where(before > 0, share(after, before), free**2), free**2])

    def of_cells(self, cover: Cover) -> OfCells:
        def left(block: np.ndarray, zone: np.ndarray) -> np.ndarray:
            one = np.ones(len(block))
            return share(_variance(one, np.maximum(block, 2), zone, self.decay), _variance(one, zone, zone, self.decay))

        in_rest = np.where(self.rest < self.whole, left(self.rest, self.whole), 1)
        return OfCells(cover, self.area > 0, left(self.area, self.around) * (self.area > 1 + 1e-6), in_rest)


@dataclass(frozen=True)
class OfCells:
    cover: Cover
    known: np.ndarray
    in_polygon: np.ndarray
    in_rest: np.ndarray  # of each zone

    def __call__(self, tile: Tile) -> np.ndarray:
        members = self.cover.matrix(tile)
        free = np.maximum(1 - members @ self.known, 0)
        return np.array([members @ self.in_polygon + free * tile.spread(self.in_rest), free**2])


def _variance(area: np.ndarray, block: np.ndarray, zone: np.ndarray, decay: float) -> np.ndarray:
    """Of the amount in a part of a block whose own amount is known."""
    spanned, relative = share(area, block), np.maximum(share(block, zone), 1e-12)
    return (block * spanned * (1 - spanned)) ** 2 * dispersion(spanned, decay) * relative**-decay
