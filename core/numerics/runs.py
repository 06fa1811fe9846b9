"""Arrays of consecutive runs, and random numbers that belong to a cell rather than to an order of work."""

from __future__ import annotations

import numpy as np


def expand(first: np.ndarray, length: np.ndarray) -> np.ndarray:
    """``first[i], first[i] + 1, …`` for ``length[i]`` steps, joined."""
    offsets = (first - (np.cumsum(length) - length)).astype(first.dtype)
    values = np.repeat(offsets, length)
    values += np.arange(len(values), dtype=first.dtype)
    return values


def run_starts(*keys: np.ndarray) -> np.ndarray:
    """Where any key differs from the element before."""
    change = np.zeros(len(keys[0]), bool)
    change[:1] = True
    for key in keys:
        change[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(change)


def run_lengths(starts: np.ndarray, total: int) -> np.ndarray:
    return np.diff(starts, append=total)


def packed(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of the `np.repeat` that gives these values; the second is a single 1 if runs would not pay."""
    starts = run_starts(values)
    if 4 * len(starts) >= len(values):
        return values, np.ones(1, np.int32)
    return values[starts], run_lengths(starts, len(values)).astype(np.int32)


def running_sum(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A cumulative sum that begins anew with each run."""
    total = np.cumsum(values)
    return total - np.repeat(total[starts] - values[starts], run_lengths(starts, len(values)))


def hashed_uniform(index: np.ndarray, seed: int) -> np.ndarray:
    """A uniform number in (0, 1) for each index, by the SplitMix64 mixing function."""
    bits = index.astype(np.uint64)
    bits += np.uint64((seed * 0xD1342543DE82EF95 + 1) % 2**64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits >>= np.uint64(12)
    uniform = bits.view(np.int64) + 0.5
    uniform *= 2.0**-52
    return uniform
