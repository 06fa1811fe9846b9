"""The time axis of a series, as the CF conventions (4.4) state it and cftime reads it."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

Date = tuple[int, int, int, int, int, int]  # from the year to the second; of any calendar
_UNITS = re.compile(r"\s*[A-Za-z]+\s+since\s+\S.*", re.IGNORECASE)
# 2020-01-31, X2020.01.31, ndvi_2020_01_31 or 20200131, each perhaps with a time of day; and the month 2020-01.
# Only years from 1700 to 2399 count, or the census code B01001001 would be a date.
_DAY = re.compile(
    r"(?<!\d)(?P<year>1[7-9]\d\d|2[0-3]\d\d)(?P<mark>[-._/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
    r"(?:[T ._](?P<hour>\d\d)[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d))?)?(?!\d)"
)
_MONTH = re.compile(r"(?<!\d)(?P<year>1[7-9]\d\d|2[0-3]\d\d)[-._/](?P<month>\d\d)(?![-._/]?\d)")


@dataclass(frozen=True)
class TimeAxis:
    values: tuple[float, ...]
    units: str  # such as 'days since 2020-01-01'
    calendar: str = "standard"
    bounds: tuple[tuple[float, float], ...] = ()  # of each step's period, if the file says

    @classmethod
    def of(cls, values: Any, units: Any, calendar: Any = None, bounds: Any = ()) -> TimeAxis | None:
        """None unless these are times, and all different."""
        numbers = np.ravel(values)
        if not _UNITS.fullmatch(str(units)) or numbers.dtype.kind not in "iuf":
            return None
        if not np.isfinite(numbers).all() or len(np.unique(numbers)) < len(numbers):
            return None
        periods = np.asarray(bounds).tolist() if np.shape(bounds) == (len(numbers), 2) else []
        return cls(tuple(numbers.tolist()), str(units), str(calendar or "standard"), tuple(map(tuple, periods)))

    @classmethod
    def of_names(cls, names: Sequence[str]) -> TimeAxis | None:
        """From names of bands or fields that differ in nothing but a date."""
        found = [match for name in names if (match := _DAY.search(name) or _MONTH.search(name))]
        if len(found) < len(names) or len({_beside(match) for match in found}) != 1:
            return None
        import cftime

        dates = [_date(match) for match in found]
        if all(match.re is _MONTH and date[1] == (date[0] + 1) % 100 for match, date in zip(found, dates)):
            return None  # seasons, such as 2010-11
        units = f"{'seconds' if any(any(date[3:]) for date in dates) else 'days'} since {_iso(min(dates)[:3])}"
        for calendar in ("proleptic_gregorian", "360_day"):  # only the second has a 30 February
            with suppress(ValueError):
                moments = [cftime.datetime(*date, calendar=calendar) for date in dates]
                return cls.of(cftime.date2num(moments, units, calendar), units, calendar)
        return None

    @cached_property
    def dates(self) -> tuple[Date, ...]:
        """To the nearest second. Empty if cftime cannot tell, as for 'months since' in a calendar of unequal months."""
        import cftime

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of years before the first
                moments = cftime.num2date(self.values, self.units, self.calendar.lower())
        except (ValueError, OverflowError):
            return ()
        rounded = (moment + datetime.timedelta(seconds=0.5) for moment in moments)
        return tuple((at.year, at.month, at.day, at.hour, at.minute, at.second) for at in rounded)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """ISO dates, with the time of day only if a day has several steps."""
        if not self.dates:
            return tuple(f"{value:.10g} {self.units}" for value in self.values)
        is_daily = len({date[:3] for date in self.dates}) == len(self.dates)
        return tuple(_iso(date[:3] if is_daily else date) for date in self.dates)


def _beside(match: re.Match[str]) -> str:
    """The rest of a name. Earth Engine puts a running number before it."""
    return re.sub(r"^\d+_", "", match.string[: match.start()]) + match.string[match.end() :]


def _date(match: re.Match[str]) -> Date:
    parts = match.groupdict()
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    return int(parts["year"]), int(parts["month"]), int(parts.get("day") or 1), hour, minute, second


def _iso(date: tuple[int, ...]) -> str:
    return "{:04}-{:02}-{:02}".format(*date) + ("T{:02}:{:02}:{:02}".format(*date[3:]) if date[3:] else "")
