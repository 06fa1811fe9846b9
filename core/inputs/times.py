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

from .datenames import Date, dates_in_labels, dates_in_numbers

_UNITS = re.compile(r"\s*[A-Za-z]+\s+since\s+\S.*", re.IGNORECASE)
_MONTHS = {"month": 1, "year": 12}
_CALENDARS = {"360": "360_day", "365": "noleap", "366": "all_leap"}  # as the IRI Data Library names them
MIDNIGHT = (0, 0, 0)


@dataclass(frozen=True)
class TimeAxis:
    values: tuple[float, ...]
    units: str  # such as 'days since 2020-01-01'
    calendar: str = "standard"
    bounds: tuple[tuple[float, float], ...] = ()  # of each step's period, if the file says

    @classmethod
    def of(cls, values: Any, units: Any, calendar: Any = None, bounds: Any = ()) -> TimeAxis | None:
        """None unless these are times. A few may repeat, as an hour does when summer time ends."""
        numbers, calendar = np.ravel(values), str(calendar or "standard")
        if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
            return None
        if 2 * len(np.unique(numbers)) <= len(numbers):  # the members of an ensemble, or levels
            return None
        if not _UNITS.fullmatch(str(units)):
            return cls.of_dates(dates_in_numbers(numbers))
        periods = np.asarray(bounds).tolist() if np.shape(bounds) == (len(numbers), 2) else []
        return cls(tuple(numbers.tolist()), str(units), _CALENDARS.get(calendar, calendar), tuple(map(tuple, periods)))

    @classmethod
    def of_names(cls, names: Sequence[str]) -> TimeAxis | None:
        """From names of bands or fields that differ in nothing but a date."""
        return cls.of_dates(dates_in_labels(names))

    @classmethod
    def of_dates(
        cls, dates: Sequence[Date], calendar: str = "proleptic_gregorian", periods: Sequence[tuple[Date, Date]] = ()
    ) -> TimeAxis | None:
        if not dates:
            return None
        import cftime

        moments = [*dates, *(end for period in periods for end in period)]
        units = f"{'seconds' if any(any(date[3:]) for date in moments) else 'days'} since {_iso(min(dates)[:3])}"
        for own in (calendar, "360_day"):  # only the second has a 30 February
            with suppress(ValueError):
                numbers = cftime.date2num([cftime.datetime(*date, calendar=own) for date in moments], units, own)
                return cls.of(numbers[: len(dates)], units, own, numbers[len(dates) :].reshape(-1, 2))
        return None

    @cached_property
    def dates(self) -> tuple[Date, ...]:
        """To the nearest second. Empty if the units or the calendar are unknown."""
        return self._dates(self.values)

    @cached_property
    def periods(self) -> tuple[tuple[Date, Date], ...]:
        """The start and the end of each step. Empty unless the file gives each a length."""
        if not self.bounds or not (np.isfinite(self.bounds).all() and np.diff(self.bounds).all()):
            return ()
        ends = self._dates(np.sort(self.bounds).ravel().tolist())
        return tuple(zip(ends[::2], ends[1::2]))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """ISO dates, with the time of day only if a day has several steps."""
        if not self.dates:
            return tuple(f"{value:.10g} {self.units}" for value in self.values)
        is_daily = len({date[:3] for date in self.dates}) == len(set(self.dates))
        return tuple(_iso(date[:3] if is_daily else date) for date in self._named_dates)

    @property
    def _named_dates(self) -> tuple[Date, ...]:
        """Whole days that are stamped at their end go by their start: January's rain is not that of 1 February."""
        starts = tuple(start for start, _ in self.periods)
        at_end = (
            date == end and start[3:] == end[3:] == MIDNIGHT for date, (start, end) in zip(self.dates, self.periods)
        )
        return starts if len(set(starts)) == len(self.dates) and all(at_end) else self.dates

    def in_fixed_units(self) -> TimeAxis:
        """Without months or years as the unit, which other software cannot turn into dates."""
        return (self.of_dates(self.dates, self.calendar, self.periods) if self._months_per_unit else None) or self

    @property
    def _months_per_unit(self) -> int:
        return _MONTHS.get(self.units.split()[0].lower().removesuffix("s"), 0)

    def _dates(self, values: Sequence[float]) -> tuple[Date, ...]:
        import cftime

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of years before the first
                if self._months_per_unit:
                    origin = cftime.num2date(0, f"days {self.units.split(None, 1)[1]}", self.calendar.lower())
                    moments = [_months_after(origin, value * self._months_per_unit) for value in values]
                else:
                    moments = cftime.num2date(values, self.units, self.calendar.lower())
        except (ValueError, OverflowError, TypeError):
            return ()
        rounded = (moment + datetime.timedelta(seconds=0.5) for moment in moments)
        return tuple((at.year, at.month, at.day, at.hour, at.minute, at.second) for at in rounded)


def _months_after(origin: Any, months: float) -> Any:
    """In months of the calendar, which is what such files mean, and not in twelfths of a mean year."""

    def whole(count: int) -> Any:
        year, month = divmod(12 * origin.year + origin.month - 1 + count, 12)
        first = origin.replace(year=year, month=month + 1, day=1)
        return first.replace(day=min(origin.day, first.daysinmonth))

    count, part = divmod(round(months, 4), 1)
    return whole(int(count)) + (whole(int(count) + 1) - whole(int(count))) * part


def _iso(date: tuple[int, ...]) -> str:
    return "{:04}-{:02}-{:02}".format(*date) + ("T{:02}:{:02}:{:02}".format(*date[3:]) if date[3:] else "")
