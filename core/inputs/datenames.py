"""Dates in the names of bands, fields and files, and in numbers that spell them."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

Date = tuple[int, int, int, int, int, int]  # from the year to the second; of any calendar

_YEAR = r"(?<!\d)(?P<year>1[7-9]\d\d|2[0-3]\d\d)"  # in other years, the census code B01001001 would be a date
_MM, _DD = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>0[1-9]|[12]\d|3[01])"
_TIME = r"(?P<hour>[01]\d|2[0-3])(?:[:.]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d))?)?"
# 2020-01-31, X2020.01.31, ndvi_2020_01_31 or 20200131, each perhaps with a time of day
_DAY = re.compile(rf"{_YEAR}(?P<mark>[-._/]?){_MM}(?P=mark){_DD}(?:[T ._]?(?=\d\d[:.]?\d\d){_TIME})?(?!\d)")
_HOUR = re.compile(rf"{_YEAR}(?P<mark>[-._/]?){_MM}(?P=mark){_DD}(?:[T ._]|-S|_t)?{_TIME}(?!\d)")  # 2020013106
_DAY_OF_YEAR = re.compile(rf"(?:A|doy){_YEAR}(?P<ordinal>[0-3]\d\d)(?:0{{6}})?(?!\d)")  # as NASA writes it
_MONTH = re.compile(rf"{_YEAR}[-._/]{_MM}(?![-._/]?\d)")
_PLAIN = (_DAY, _HOUR, _DAY_OF_YEAR, _MONTH)
# A user who gives files as a series has said that they are one, so their names may be less plain.
_RECENT = r"(?P<year>19\d\d|20\d\d)"
_DOUBTFUL = tuple(
    re.compile(rf"(?<!\d){pattern}(?!\d)")
    for pattern in (
        rf"{_DD}[-._]{_MM}[-._]{_RECENT}",
        rf"{_MM}[-._]{_DD}[-._]{_RECENT}",
        rf"{_MM}[-._]{_RECENT}",
        rf"{_RECENT}[-._]?(?P<ordinal>[0-3]\d\d)",
        rf"{_RECENT}[-._]?{_MM}",
        _RECENT,
    )
)


def dates_in_labels(names: Sequence[str]) -> list[Date]:
    """Empty unless the names differ in a date, and in nothing else."""
    for pattern in _PLAIN:
        found = [match for name in names if (match := pattern.search(name))]
        dates = [_date(match) for match in found]
        if len(set(dates)) == len(names) and len({_beside(match) for match in found}) == 1:
            are_seasons = pattern is _MONTH and all(month == (year + 1) % 100 for year, month, *_ in dates)  # 2010-11
            return [] if are_seasons else dates
    return []


def dates_in_file_names(names: Sequence[str]) -> tuple[list[Date], bool]:
    """The first date that tells them apart, and whether it could be read otherwise.

    A later date is often that on which the file was made.
    """
    choices = [
        (found[0].start(), rank, dates)
        for rank, pattern in enumerate(_PLAIN + _DOUBTFUL)
        for found in zip(*map(pattern.finditer, names))
        if len(set(dates := [_date(match) for match in found])) == len(names)
    ]
    _, rank, dates = min(choices, default=(0, 0, []))
    return dates, rank >= len(_PLAIN)


def dates_in_numbers(numbers: np.ndarray) -> list[Date]:
    """202001, 20200131 or 2020013106. A fraction of a day may follow, as CDO writes it."""
    found = [re.fullmatch(rf"{_YEAR}{_MM}(?:{_DD}(?:{_TIME})?)?", str(int(number))) for number in numbers]
    if not all(found):
        return []
    dates = [_date(match) for match in found if match]
    seconds = [min(round(number % 1 * 86400), 86399) for number in numbers.tolist()]
    return [(*date[:3], s // 3600, s // 60 % 60, s % 60) if s else date for date, s in zip(dates, seconds)]


def _beside(match: re.Match[str]) -> str:
    """The rest of a name. Earth Engine puts a running number before it."""
    return re.sub(r"^\d+_", "", match.string[: match.start()]) + match.string[match.end() :]


def _date(match: re.Match[str]) -> Date:
    parts = {name: int(text) for name, text in match.groupdict().items() if text and name != "mark"}
    year, month, day = parts["year"], parts.get("month", 1), parts.get("day", 1)
    if "ordinal" in parts:
        year, month, day = (datetime.date(year, 1, 1) + datetime.timedelta(parts["ordinal"] - 1)).timetuple()[:3]
    return year, month, day, parts.get("hour", 0), parts.get("minute", 0), parts.get("second", 0)
