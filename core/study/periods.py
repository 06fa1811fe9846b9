"""Which bands of a dated raster overlap which steps.

A step or a band is a period if its file has bounds. Without them, the spacing of the dates tells: products stamp a day,
a month or a year at its start, its middle or its end, and a composite of several days at its start.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..inputs.datenames import Date
from ..inputs.times import MIDNIGHT, TimeAxis

Weights = dict[int, float]  # by the position of a band
DAY = 86_400
MONTH, YEAR = 27, 358  # the fewest days between two stamps
UNEVEN = 1.4  # times the usual gap; a dekad has 8 to 11 days, and MODIS's last composite of a year 5 for 8


def overlaps(steps: TimeAxis, bands: TimeAxis) -> list[Weights]:
    """For each step, how much of it each band covers. A step that is a moment takes the band of that moment."""
    clock = _Clock("360_day" in (steps.calendar.lower(), bands.calendar.lower()))
    start, end = _band_periods(bands, clock)
    at_moment = defaultdict[Date, list[int]](list)
    for position, date in enumerate(bands.dates):
        at_moment[date].append(position)
    found = []
    for date, first, last in zip(steps.dates, *_step_periods(steps, clock)):
        if first == last and (same := at_moment[date]):
            found.append({same.pop(0) if len(same) > 1 else same[0]: 1.0})  # a repeated hour takes the next
            continue
        if first == last:
            weight = (start <= first) & (first < end)
        else:
            shared = np.minimum(end, last) - np.maximum(start, first)
            weight = np.where(start == end, (first <= start) & (start < last), shared.clip(0))
        found.append({int(position): float(weight[position]) for position in np.flatnonzero(weight)})
    return found


def _step_periods(time: TimeAxis, clock: _Clock) -> np.ndarray:
    """Rows: start and end, which are the same for a moment. Steps far apart may be single scenes."""
    if time.periods:
        return clock.of_periods(time.periods)
    gap = np.median(gaps) if (gaps := clock.gaps(time.dates)).size else 0
    if gap >= YEAR and {date[1:3] for date in time.dates} <= {(1, 1), (12, 31)}:
        return clock.containing(time.dates, 1)
    if MONTH <= gap <= 32 and gaps.min() >= MONTH:
        return clock.containing(time.dates, 2)
    if all(date[3:] == MIDNIGHT for date in time.dates) and len(set(time.dates)) == len(time.dates):
        return clock.containing(time.dates, 3)
    return np.tile(clock.seconds(time.dates), (2, 1))


def _band_periods(time: TimeAxis, clock: _Clock) -> np.ndarray:
    if time.periods:
        return clock.of_periods(time.periods)
    gaps = clock.gaps(time.dates)
    for parts, least in ((1, YEAR), (2, MONTH)):
        if gaps.size and gaps.min() >= least and len({date[:parts] for date in time.dates}) == gaps.size + 1:
            return clock.containing(time.dates, parts)
    if len({date[:3] for date in time.dates}) < gaps.size + 1:
        return np.tile(clock.seconds(time.dates), (2, 1))
    start, end = clock.containing(time.dates, 3)
    usual = np.median(gaps) if gaps.size > 1 else 1
    if usual < 2 or np.mean((gaps < usual * UNEVEN) & (gaps > usual / UNEVEN)) < 0.75:
        return np.array([start, end])
    following = np.append(np.unique(start), np.inf)[np.searchsorted(np.unique(start), start, "right")]
    return np.array([start, np.where(following - start < usual * UNEVEN * DAY, following, start + round(usual) * DAY)])


class _Clock:
    """Seconds that compare dates of any two calendars."""

    def __init__(self, has_even_months: bool) -> None:
        self.has_even_months = has_even_months

    def seconds(self, dates: Sequence[Sequence[int]]) -> np.ndarray:
        year, month, day, hour, minute, second = np.array(dates, np.int64).T
        months = 12 * (year - 1970) + month - 1
        first = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        days = 30 * months + np.minimum(day, 30) if self.has_even_months else first + day
        return (DAY * days + 3600 * hour + 60 * minute + second).astype(float)

    def gaps(self, dates: Sequence[Date]) -> np.ndarray:
        """In days, between the different dates."""
        return np.diff(np.sort(self.seconds(list(set(dates))))) / DAY

    def of_periods(self, periods: Sequence[tuple[Date, Date]]) -> np.ndarray:
        return np.array([self.seconds(ends) for ends in zip(*periods)])

    def containing(self, dates: Sequence[Date], parts: int) -> np.ndarray:
        """The year, month or day of each date, for 1, 2 or 3 of its leading parts."""
        starts = np.array([(*date[:parts], *(1, 1, 1, 0, 0, 0)[parts:]) for date in dates])
        start = self.seconds(starts.tolist())
        starts[:, parts - 1] += 1
        return np.array([start, start + DAY if parts == 3 else self.seconds(starts.tolist())])
