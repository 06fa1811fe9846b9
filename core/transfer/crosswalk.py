"""How each zone is shared among the targets, and the values that follow from that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .overlay import Overlay
from .weights import Weights

NOISE = 1e-6  # of a share; so near to the whole is the whole
TOUCH = 1e-3  # of the smaller of a zone and a target; borders that were drawn twice overlap by less
HALF = 0.5 + np.pi * 1e-7  # off the exact halves that equal shares give, where rounding noise would decide


@dataclass(frozen=True)
class Crosswalk:
    overlay: Overlay
    share: np.ndarray  # of its zone that each pair holds
    weight: np.ndarray  # of each pair in its target's averages
    by_size: np.ndarray  # the zones that had no weight to go by

    @classmethod
    def of(cls, overlay: Overlay, weights: Weights | None, keep_totals: bool) -> Crosswalk:
        zone, size, zone_size = overlay.zone, overlay.size, overlay.zone_size
        weight, zone_weight = (weights.pair, weights.zone) if weights else (size, zone_size)
        in_targets = overlay.by_zone(weight)
        if keep_totals:
            is_real = size > TOUCH * np.minimum(zone_size[zone], overlay.target_size[overlay.target])
            meets = overlay.by_zone(is_real) > 0
            zone_size, zone_weight = (np.where(meets, sums, np.inf) for sums in (overlay.by_zone(size), in_targets))
        else:  # a zone that the targets cover gives them all, though a curved border was measured twice
            is_covered = np.abs(overlay.by_zone(size) - zone_size) < NOISE * zone_size
            zone_weight = np.where(
                is_covered & (np.abs(in_targets - zone_weight) < TOUCH * zone_weight), in_targets, zone_weight
            )
        by_size = (zone_weight <= 0) & (overlay.by_zone(size) > 0)
        share = np.where(by_size[zone], size, weight) / np.where(by_size, zone_size, zone_weight)[zone]
        return cls(overlay, share, weight, by_size)

    @property
    def placed(self) -> np.ndarray:
        """The share of each zone that the targets receive; above 1 where they overlap."""
        share = self.overlay.by_zone(self.share)
        return np.where(np.abs(share - 1) < NOISE, 1, share)

    def covered(self, known: np.ndarray) -> np.ndarray:
        """The share of each target that lies in these zones."""
        overlay = self.overlay
        share = _ratio(overlay.by_target(overlay.size * known[overlay.zone]), overlay.target_size)
        return np.where(share > 1 - NOISE, 1, np.nan_to_num(share))

    def counts(self, values: np.ndarray) -> np.ndarray:
        sums = self.overlay.by_target(self.share * np.nan_to_num(values)[self.overlay.zone])
        return np.where(self.covered(~np.isnan(values)) > 0, sums, np.nan)

    def margins(self, margins: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Unknown for a target that receives a value without a margin."""
        shared = np.where(
            (self.share > 0) & ~np.isnan(values)[self.overlay.zone], self.share * margins[self.overlay.zone], 0
        )
        return np.where(self.covered(~np.isnan(values)) > 0, np.sqrt(self.overlay.by_target(shared**2)), np.nan)

    def influence(self, known: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        """Each pair's part in its target's average over the `known` zones; NaN where nothing counts in a target."""
        overlay = self.overlay
        weight = (self.weight if counts is None else self.share * np.nan_to_num(counts)[overlay.zone]) * known[
            overlay.zone
        ]
        if counts is None:
            is_empty = (overlay.by_target(weight) == 0)[overlay.target]
            weight = np.where(is_empty, overlay.size * (known & self.by_size)[overlay.zone], weight)
        return _ratio(weight, overlay.by_target(weight)[overlay.target])

    def means(self, values: np.ndarray, influence: np.ndarray) -> np.ndarray:
        sums = self.overlay.by_target(influence * np.nan_to_num(values)[self.overlay.zone])
        return np.where(self.overlay.by_target(influence) > 0, sums, np.nan)

    def rounding_order(self, places: np.ndarray) -> np.ndarray:
        """The targets zone by zone, each with the zone that covers most of it, and from west to east within that."""
        overlay = self.overlay
        by_size = np.lexsort((overlay.size, overlay.target))
        last = by_size[np.diff(overlay.target[by_size], append=-1) != 0]
        main = np.full(len(overlay.target_size), -1)
        main[overlay.target[last]] = overlay.zone[last]
        return np.lexsort((*places.T[::-1], main))


def whole_numbers(counts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The counts are laid end to end, and each gets the whole numbers that fall in its stretch.

    So each is rounded up or down, and any run of them keeps its sum: all, and the targets that nest in one zone.
    """
    whole = np.floor(np.nan_to_num(counts))
    reached = np.floor(np.cumsum((np.nan_to_num(counts) - whole)[order]) + HALF)
    whole[order] += np.diff(reached, prepend=0)
    return np.where(np.isnan(counts), np.nan, whole)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0)
