"""How each zone is shared among the targets, and the values that follow from that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import slivers
from .areas import SLIVER
from .overlay import Overlay
from .weights import Weights

NOISE = 1e-6  # of a share; so near to the whole is the whole
TOUCH = 1e-3  # of the smaller of a zone and a target; borders that were drawn twice overlap by less


@dataclass(frozen=True)
class Crosswalk:
    overlay: Overlay
    share: np.ndarray  # of its zone that each pair holds
    weight: np.ndarray  # of each pair in its target's averages
    zone_weight: np.ndarray  # that the shares are of; infinite for a zone that gives nothing
    by_size: np.ndarray  # the zones that had no weight to go by
    is_firm: np.ndarray  # the pairs that hold more than slivers of the weights

    @classmethod
    def of(cls, overlay: Overlay, weights: Weights | None, keep_totals: bool) -> Crosswalk:
        zone, size, zone_size = overlay.zone, overlay.size, overlay.zone_size
        weight, zone_weight = _without_slivers(overlay, weights) if weights else (size, zone_size)
        in_targets = overlay.by_zone(weight)
        if keep_totals:
            is_real = size > TOUCH * np.minimum(zone_size[zone], overlay.target_size[overlay.target])
            meets = overlay.by_zone(is_real & ~overlay.deciding_slivers(size, zone)) > 0
            zone_size, zone_weight = (np.where(meets, sums, np.inf) for sums in (overlay.by_zone(size), in_targets))
        else:  # a zone that the targets cover gives them all, though a curved border was measured twice
            is_covered = np.abs(overlay.by_zone(size) - zone_size) < NOISE * zone_size
            zone_weight = np.where(
                is_covered & (np.abs(in_targets - zone_weight) < TOUCH * zone_weight), in_targets, zone_weight
            )
        by_size = (zone_weight <= 0) & (overlay.by_zone(size) > 0)
        zone_weight = np.where(by_size, zone_size, zone_weight)
        share = np.where(by_size[zone], size, weight) / zone_weight[zone]
        is_firm = weights.pair > (1 + NOISE) * weights.thin_pair if weights else np.ones(len(size), bool)
        # Only a target with nothing else goes without them, so that an average stays exact otherwise.
        is_firm |= by_size[zone] | (overlay.by_target(is_firm) > 0)[overlay.target]
        return cls(overlay, share, weight, zone_weight, by_size, is_firm)

    @property
    def placed(self) -> np.ndarray:
        """The share of each zone that the targets receive; above 1 where they overlap."""
        share = self.overlay.by_zone(self.share)
        return np.where(np.abs(share - 1) < NOISE, 1, share)

    def covered(self, known: np.ndarray) -> np.ndarray:
        """The share of each target that lies in these zones."""
        overlay = self.overlay
        share = _ratio(overlay.ground(known), overlay.target_size)
        return np.where(share > 1 - NOISE, 1, np.nan_to_num(share))

    def counts(self, values: np.ndarray) -> np.ndarray:
        share, meets = self.shares(~np.isnan(values))
        return np.where(meets, self.overlay.by_target(share * np.nan_to_num(values)[self.overlay.zone]), np.nan)

    def margins(self, margins: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Unknown for a target that receives a value without a margin. Of estimates of zero only the largest margin
        counts, as the US Census Bureau prescribes for sums."""
        overlay, (share, meets) = self.overlay, self.shares(~np.isnan(values))
        shared = np.where(share > 0, share * margins[overlay.zone], 0)
        shared[overlay.deciding_slivers(np.isnan(shared), overlay.target)] = 0
        is_zero, largest = (values[overlay.zone] == 0) & ~np.isnan(shared), np.zeros(len(meets))
        np.maximum.at(largest, overlay.target[is_zero], shared[is_zero])
        return np.where(meets, np.sqrt(overlay.by_target(np.where(is_zero, 0, shared**2)) + largest**2), np.nan)

    def shares(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's share of a known count, and the targets that meet one.

        A target that meets them only in slivers does not: what those hold stays with the zone's other targets.
        """
        if (key := known.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = self._shares(known)
        return self._last[key]

    @cached_property
    def _last(self) -> dict[bytes, tuple[np.ndarray, np.ndarray]]:
        """A count's values, margins and limits need the same shares, and most counts are known in the same zones."""
        return {}

    def _shares(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        overlay, share = self.overlay, self.share * known[self.overlay.zone]
        size = overlay.size * known[overlay.zone]
        meets = overlay.by_target(size * ~overlay.deciding_slivers(size, overlay.target)) > 0
        kept = share * meets[overlay.target]
        return kept * np.nan_to_num(_ratio(overlay.by_zone(share), overlay.by_zone(kept)))[overlay.zone], meets

    def influence(self, known: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        """Each pair's part in its target's average over the `known` zones; NaN where nothing counts in a target."""
        overlay = self.overlay

        def solid(weight: np.ndarray) -> np.ndarray:
            weight = weight * known[overlay.zone]
            return weight * ~overlay.deciding_slivers(weight, overlay.target)

        if counts is None:
            weight = solid(self.weight * self.is_firm)
            is_empty = (overlay.by_target(weight) == 0)[overlay.target]
            weight = np.where(is_empty, solid(overlay.size * self.by_size[overlay.zone]), weight)
        else:
            weight = solid(self.share * np.nan_to_num(counts)[overlay.zone] * self.is_firm)
        return _ratio(weight, overlay.by_target(weight)[overlay.target])

    def means(self, values: np.ndarray, influence: np.ndarray) -> np.ndarray:
        sums = self.overlay.by_target(influence * np.nan_to_num(values)[self.overlay.zone])
        return np.where(self.overlay.by_target(influence) > 0, sums, np.nan)


def _without_slivers(overlay: Overlay, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each pair and each zone. Slivers are left out in the zones where they would decide."""
    decided, dust = slivers.decide(weights.thin_zone, weights.zone), SLIVER * weights.zone
    firm = (weights.pair - weights.thin_pair) * (weights.zone - weights.thin_zone > dust)[overlay.zone]
    pair = np.where(decided[overlay.zone], firm * (firm > dust[overlay.zone]), weights.pair)
    outside = weights.zone - overlay.by_zone(weights.pair)  # negative where targets overlap
    thin_outside = decided * (weights.thin_zone - overlay.by_zone(weights.pair - pair))
    pair = pair * ~overlay.deciding_slivers(pair, overlay.zone)
    zone = overlay.by_zone(pair) + outside - thin_outside.clip(0, outside.clip(0))
    return pair, zone * (zone > dust)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
