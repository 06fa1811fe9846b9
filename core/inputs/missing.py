"""The rule for missing values, in rasters and fields alike.

What a file declares is missing. Beyond that, a value is a code if it lies far outside all the others, at either end.
How far depends on how much it looks like one, and on whether it is repeated:

- spelled like a code (-999, 9999.9, -8888, 65535, 1e20): twice the next value; ten times if it is single and positive;
- a short code that is often data too (-99, 255): the same, among values of more than one kind;
- any other value must be repeated, and ten times the others' range away; a hundred times at the upper end.

Producers with several reasons for a gap count down from a code: MODIS from 32767, 65535 or 255, surveys from 9999. So
the few whole numbers below a code are spelled like one too, and such a run counts as one repeated value.

Where real data can look the same, the value is kept and only doubted. So an amount's peak, such as a capital, stays,
and so do zero and the two values of a mask. The factors are round numbers, set wide apart on purpose: neighbouring
extremes of even a Zipf distribution differ by two.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

HUGE = 1e30  # beyond this a value is a code whatever the others are, such as -3.4e38
RUN = 8  # codes in a row; the leaf area index of MODIS has the most, from 248 to 255
TAIL = RUN + 3  # distinct values kept from each end
STRIDE = 61  # a prime, so that a sample of a window does not follow its columns

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 16) for part in range(5) if whole + part > 2]
_REPEATED_DIGITS = [float(str(digit) * length) for digit in range(1, 9) for length in range(4, 11)]
_TYPE_LIMITS = [2.0**bits - less for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
_SPELLED = np.r_[_NINES, np.subtract.outer(_TYPE_LIMITS, np.arange(RUN - 1)).ravel(), [10.0**n for n in range(19, 31)]]
_BELOW_NINES = np.subtract.outer(10.0 ** np.arange(3, 11) - 1, np.arange(RUN)).ravel()
_SPELLED_IF_ODD = np.r_[_REPEATED_DIGITS, _BELOW_NINES]  # negative, or an average ten times the next
_SPELLED_IF_NEGATIVE = 10.0 ** np.arange(9, 19)
_SHORT = (-99, -128, -127, 99, 127, *range(256 - RUN, 256))

Seen = tuple[float, int]  # a value, and a number for its place, so that one cell read twice is not a repeat


class Verdict(IntEnum):
    DATA = 0
    DOUBTFUL = 1  # kept, and warned about
    LIKELY = 2  # a code, unless the file has another way to mark its gaps
    CERTAIN = 3


@dataclass(frozen=True)
class Declared:
    """What a file says is missing, in its stored numbers."""

    codes: tuple[float, ...] = ()
    lowest: float = -np.inf
    highest: float = np.inf

    @classmethod
    def of(cls, attributes: Mapping[str, Any], nodata: float | None, with_range: bool = True) -> Declared:
        """From the attributes of the CF conventions and their usual misspellings, as numbers or as GDAL's text."""
        named = {name.lower().replace("_", ""): value for name, value in attributes.items()}

        def numbers(*names: str) -> list[float]:
            return [number for name in names if name in named for number in numbers_in(named[name])]

        codes = numbers("fillvalue", "missingvalue", "fmissingvalue", "codemissingvalue", "nodatavalue")
        codes += [] if nodata is None else [nodata]
        if not with_range:
            return cls(tuple(dict.fromkeys(codes)))
        ends = numbers("validrange")
        lowest, highest = ends if len(ends) == 2 and ends[0] < ends[1] else (-np.inf, np.inf)
        return cls(
            tuple(dict.fromkeys(codes)), max([lowest, *numbers("validmin")]), min([highest, *numbers("validmax")])
        )

    def gaps(self, stored: np.ndarray) -> np.ndarray:
        is_float = stored.dtype.kind == "f"
        gap = ~(np.abs(stored) < HUGE) if is_float else np.zeros(stored.shape, bool)
        own = stored.dtype.type if is_float else float  # -9999.9 as a double is not the float that the file holds
        for code in self.codes:
            if abs(code) < HUGE:
                gap |= stored == (int(code) if not is_float and float(code).is_integer() else own(code))
        if self.lowest > -HUGE:
            gap |= stored < own(self.lowest)
        if self.highest < HUGE:
            gap |= stored > own(self.highest)
        return gap


def numbers_in(value: Any) -> list[float]:
    if isinstance(value, str):
        return [float(text) for text in re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", value)]
    return [float(number) for number in np.ravel(value)] if np.asarray(value).dtype.kind in "iuf" else []


def tails(values: np.ndarray, top: int = 0, left: int = 0) -> set[Seen]:
    """The lowest and highest values of a window, each in up to two places. Those of several windows may be united.

    A sample tells where the tails begin, so that only a few values have to be sorted.
    """
    flat = values.ravel()
    distinct, counts = np.unique(flat[:: STRIDE if flat.size > 4096 else 1], return_counts=True)
    distinct, counts = distinct[~np.isnan(distinct)], counts[~np.isnan(distinct)]
    if len(distinct) > 2 * TAIL:
        outer = (flat <= distinct[TAIL - 1]) | (flat >= distinct[-TAIL])
        counts[TAIL:-TAIL] = 0
    else:
        outer = ~np.isnan(flat)
    seen: set[Seen] = set()
    for value in distinct[counts > TAIL]:
        outer &= flat != value
        seen |= {(float(value), -1), (float(value), -2)}
    index = np.flatnonzero(outer)
    index = index[np.argsort(flat[index], kind="stable")]
    found, first, counts = np.unique(flat[index], return_index=True, return_counts=True)
    ends = np.r_[:TAIL, -TAIL:0] if len(found) > 2 * TAIL else np.arange(len(found))
    index = index[np.r_[first[ends], (first + counts - 1)[ends]]]
    row, column = np.divmod(index, values.shape[-1])
    return seen | set(zip(flat[index].tolist(), (((row + top) << 32) + column + left).tolist()))


def judge(seen: Iterable[Seen], may_peak: bool, scale: float = 1, offset: float = 0) -> dict[float, Verdict]:
    """The values that are not plain data. `may_peak` is for amounts, of which one place can hold nearly all."""
    counts = Counter(value for value, _ in seen)
    values = sorted(counts, key=lambda value: value * scale)
    stored = {value: _as_stored(value, scale, offset) for value in values}
    verdicts: dict[float, Verdict] = {}
    for sign in (-1, 1, -1):  # a code at one end may hide one at the other
        ranked = [value for value in values[::sign] if verdicts.get(value, Verdict.DATA) < Verdict.LIKELY]
        for size in range(min(RUN, len(ranked)), 0, -1):
            others, group = [stored[value] for value in ranked[:-size]], ranked[-size:]
            is_run = size > 1 and bool(others) and _is_run([stored[value] for value in group])
            found = {v: _verdict(stored[v], is_run or counts[v] > 1, others, sign, may_peak) for v in group}
            if min(found.values()) >= (Verdict.DOUBTFUL if is_run or size == 1 else Verdict.CERTAIN):
                verdicts |= dict.fromkeys(group, max(found.values())) if is_run else found
                break
    return verdicts


def _is_run(values: list[float]) -> bool:
    return max(values) - min(values) < RUN and all(value.is_integer() for value in values)


def _as_stored(value: float, scale: float, offset: float) -> float:
    if (scale, offset) == (1, 0):
        return value
    stored = (value - offset) / scale
    return float(round(stored)) if abs(stored - round(stored)) < 0.02 else stored


def _verdict(value: float, is_repeated: bool, others: list[float], sign: int, may_peak: bool) -> Verdict:
    """For a value below (`sign` -1) or above (1) the `others`, of which the last is the nearest."""
    if not others:
        return Verdict.CERTAIN if _is_spelled(value, False) and (value < 0 or value > 1e18) else Verdict.DATA
    size, nearest = sign * value, sign * others[-1]
    gap, extent = size - nearest, abs(others[-1] - others[0])
    if size > 0 and (sign < 0 or (any(others) and gap > extent)):
        is_odd = value < 0 or (not may_peak and nearest < size / 10)
        if nearest < size / (2 if is_repeated or sign < 0 else 10) and _is_spelled(value, is_odd):
            return Verdict.CERTAIN
        if size > 1e15 and nearest < size / 1e6:
            return Verdict.CERTAIN
        if value in _SHORT and sign < 0 and nearest < size / (2 if is_repeated else 10):
            return Verdict.LIKELY
        if value in _SHORT and is_repeated and len(others) > 1 and nearest < size / (10 if value == 99 else 2):
            return Verdict.DOUBTFUL if value < 255 and may_peak else Verdict.LIKELY
    spread = extent if len(others) > 2 else max(abs(other) for other in others)
    if not is_repeated or not 0 < 10 * spread < gap:
        is_stray = not may_peak and len(others) > 2 and value.is_integer() and _stands_apart(value, others)
        return Verdict.DOUBTFUL if is_stray else Verdict.DATA
    if sign < 0:
        return Verdict.LIKELY if value < 0 else Verdict.DATA if may_peak else Verdict.DOUBTFUL
    if gap > 100 * max(spread, abs(nearest)):
        return Verdict.DOUBTFUL if may_peak else Verdict.LIKELY
    return Verdict.DATA if may_peak else Verdict.DOUBTFUL


def _stands_apart(value: float, others: list[float]) -> bool:
    """As -1 does among incomes, and -9 or 5000 among ages."""
    lowest, highest = min(others), max(others)
    return lowest > 0 and (value > 100 * highest or (value < 0 and lowest > min(-10 * value, highest - lowest)))


def _is_spelled(value: float, is_odd: bool) -> bool:
    codes = np.r_[_SPELLED, _SPELLED_IF_ODD if is_odd else [], _SPELLED_IF_NEGATIVE if value < 0 else []]
    if 0 < value < 1e19 and f"{value:.0f}".rstrip("0") == "1" and value.is_integer():
        return False  # a round billion is data, though 999,999,999 becomes one in single precision
    return bool((codes == abs(value)).any() or (codes.astype(np.float32).astype(float) == abs(value)).any())
