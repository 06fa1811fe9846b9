"""A median from the counts of brackets. It is linear within its bracket, and unknown in the last, which is open."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.normal import half_width
from .crosswalk import Crosswalk
from .limits import Limits

DUST = 1e-9  # of a target's count


@dataclass(frozen=True)
class Distribution:
    """Each target's, over the brackets."""

    limits: np.ndarray  # the lower ones
    total: np.ndarray  # NaN where there is nobody
    below: np.ndarray  # limits × targets: the share of the total

    @classmethod
    def of(cls, limits: np.ndarray, counts: np.ndarray) -> Distribution:
        """From brackets × targets."""
        total = np.where(counts.sum(axis=0) > 0, counts.sum(axis=0), np.nan)
        return cls(limits, total, (np.cumsum(counts, axis=0) - counts) / total)

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        """Infinite in the open bracket. Where empty brackets lie at just that share, it is their middle."""
        share, targets = np.clip(share, 2 * DUST, 1 - 2 * DUST), np.arange(len(self.total))

        def within(bracket: np.ndarray) -> np.ndarray:
            is_open, bracket = bracket == len(self.limits) - 1, bracket.clip(0, len(self.limits) - 2)
            start, end = self.below[bracket, targets], self.below[bracket + 1, targets]
            place = ((share - start) / np.maximum(end - start, 1e-300)).clip(0, 1)
            value = self.limits[bracket] + place * np.diff(self.limits)[bracket]
            return np.where(is_open, np.where(share > end + DUST, np.inf, self.limits[-1]), value)

        return np.mean([within((self.below < share + dust).sum(axis=0) - 1) for dust in (-DUST, DUST)], axis=0)

    def between(self, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The median's limits, if the share below it may be off by this margin (Woodruff 1952, JASA 47, 635–646)."""
        return self.quantile(0.5 - margin), self.quantile(0.5 + margin)

    def margin(self, of_brackets: np.ndarray) -> np.ndarray:
        """Of the share below the median, from independent margins of the counts."""
        shares = np.diff(self.below, axis=0, append=1)
        under = ((0.5 - self.below) / np.maximum(shares, DUST)).clip(0, 1)  # of each bracket
        return np.sqrt(np.sum(((under - 0.5) * of_brackets) ** 2, axis=0)) / self.total


def median_columns(
    lower_limits: np.ndarray,
    given: np.ndarray,
    margins: np.ndarray | None,
    error_level: float,
    used: Crosswalk,
    limits: Limits,
) -> dict[str, np.ndarray]:
    """By suffix; not finite where the open bracket hides them. `given` and `margins` are brackets × zones."""
    found = Distribution.of(lower_limits, np.array([used.counts(counts) for counts in given]))
    median, variance = found.quantile(0.5), _of_sharing(found, given, used, limits)
    columns = {"": median, "covered": used.covered(~np.isnan(given[0]))}
    with np.errstate(invalid="ignore"):  # of two infinities
        if margins is not None:
            margin = found.margin(np.array([used.margins(*each) for each in zip(margins, given)]))
            columns["moe"] = np.diff(found.between(margin), axis=0)[0] / 2
            variance += np.nan_to_num(margin / half_width(error_level)) ** 2
        below, above = found.between(np.sqrt(variance))
        columns["sd"] = np.where(np.isinf(above), median - below, (above - below) / 2)
    lower, upper = found.between(half_width(limits.level) * np.sqrt(variance))
    return columns | {"lower": np.minimum(lower, lower_limits[-1]), "upper": upper}


def _of_sharing(found: Distribution, given: np.ndarray, used: Crosswalk, limits: Limits) -> np.ndarray:
    """The variance of the share below each median, from sharing out the zones.

    The share below a limit is an average like any other. The limit that is nearest to halving a target speaks for it.
    """
    total, overlay = given.sum(axis=0), used.overlay
    shares = np.cumsum(given, axis=0)[:-1] / np.where(total > 0, total, np.nan)
    nearest, variance = np.abs(np.nan_to_num(found.below[1:]) - 0.5).argmin(axis=0), np.zeros(len(found.total))
    weighted = limits.weighted(total)
    for limit in np.unique(nearest[~np.isnan(found.total)]):
        sd = weighted.of_mean(shares[limit], ((0.0, 1.0),), used, found.below[1 + limit])[0]
        variance = np.where(nearest == limit, sd**2, variance)
    # Each member also falls on either side by chance.
    drawn = np.nan_to_num(total)[overlay.zone] * used.share * (1 - used.share).clip(0)
    return variance + overlay.by_target(drawn) / 4 / found.total**2
