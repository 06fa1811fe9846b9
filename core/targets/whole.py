"""Whole numbers for the targets. Each count is rounded up or down, and any run of targets keeps its sum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..numerics.runs import hashed_uniform, run_lengths, run_starts

HALF = 0.5 + np.pi * 1e-7  # off the exact halves that equal shares give, where rounding noise would decide
BITS = 20  # of a fraction, which count where parts are rounded


def rounding_order(zone: np.ndarray, target: np.ndarray, size: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The targets zone by zone, each with the zone of its largest part, and from west to east within that."""
    by_size = np.lexsort((size, target))
    last = by_size[np.diff(target[by_size], append=-1) != 0]
    main = np.full(len(places), -1)
    main[target[last]] = zone[last]
    return np.lexsort((*places.T[::-1], main))


def whole_counts(counts: Sequence[np.ndarray], order: np.ndarray, has_parts: bool) -> list[np.ndarray]:
    """Of separate counts, or of a total and then its parts."""
    return [*whole_parts(np.array(counts[1:]), order)] if has_parts else [_whole(own, order) for own in counts]


def _whole(counts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The counts are laid end to end, and each gets the whole numbers that fall in its stretch."""
    whole = np.floor(np.nan_to_num(counts))
    reached = np.floor(np.cumsum((np.nan_to_num(counts) - whole)[order]) + HALF)
    whole[order] += np.diff(reached, prepend=0)
    return np.where(np.isnan(counts), np.nan, whole)


def whole_parts(parts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """From parts × targets: their total, and then the parts, which add up to it in each target.

    The table is rounded one binary digit at a time, from the last (Doerr, Friedrich, Klein and Osbild 2006, Unbiased
    matrix rounding, arXiv cs/0604068). No entry, and no sum from the first target on, moves by a whole unit.
    """
    known = np.nan_to_num(parts)[:, order]
    whole = np.floor(known)
    table = np.diff(np.round(np.cumsum(known - whole, axis=1) * 2**BITS).astype(np.int64), prepend=0)
    table = np.vstack([-table.sum(axis=0), table])  # so each target's entries sum to nothing
    for digit in range(BITS):
        field, target = np.nonzero(table & 1)
        table[field, target] += _up_or_down(field, target, digit)
        table >>= 1
    rounded = np.empty(parts.shape)
    rounded[:, order] = whole + table[1:]
    return np.where(np.isnan(parts).any(axis=0), np.nan, np.vstack([rounded.sum(axis=0), rounded]))


def _up_or_down(field: np.ndarray, target: np.ndarray, seed: int) -> np.ndarray:
    """An odd entry is paired with another of its target, and the next of its field. Partners go opposite ways."""
    count, entries = len(field), np.arange(len(field))
    by_target, across = np.argsort(target, kind="stable"), entries.copy()
    across[by_target] = by_target[entries ^ 1]
    starts = run_starts(field)
    first, length = (np.repeat(each, run_lengths(starts, count)) for each in (starts, run_lengths(starts, count)))
    along = first + ((entries - first) ^ 1)
    paired = along < first + length
    alike = sparse.coo_array((np.ones(paired.sum()), (across[paired], along[paired])), shape=(count, count))
    own = connected_components(alike, directed=False)[1]
    other = own[across]
    return np.where((own < other) == (hashed_uniform(np.minimum(own, other), seed) < 0.5), 1, -1)
