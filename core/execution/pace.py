"""The time left, from the measured pace of a loop over like items. Nothing else tells it well enough to be shown."""

from __future__ import annotations

import time
from dataclasses import dataclass

LEAST_SHARE, LEAST_WAVES, LEAST_SECONDS = 0.1, 2, 2.0  # to be measured before the pace is trusted; set by hand
# The overviews and the report follow a run's last loop, and take from nothing to half its time. With this guess at
# them, the time left is within a factor of two as long as this share of the loop remains.
AFTER, LEAST_LEFT = 0.15, 0.2


@dataclass
class Pace:
    total: int
    width: int = 1  # items that end together, as a wave. The first wave includes a start, and is not measured
    ends_run: bool = False
    done: int = 0
    first: float = 0.0  # when the first wave had ended
    last: float = 0.0  # and the last whole one

    def tick(self) -> None:
        """An item is done."""
        self.done += 1
        if self.done % self.width == 0:
            self.last = time.monotonic()
            self.first = self.first or self.last

    def seconds_left(self) -> float | None:
        """Of the run if the loop ends it, else of the loop. None unless it is known."""
        done = self.done - self.done % self.width
        measured, seconds = done - self.width, self.last - self.first
        if measured < max(LEAST_WAVES * self.width, LEAST_SHARE * self.total) or seconds < LEAST_SECONDS:
            return None
        whole = seconds / measured * self.total
        left = whole * (1 - done / self.total) - (time.monotonic() - self.last)
        return left + AFTER * whole * self.ends_run if left > max(LEAST_LEFT * whole, LEAST_SECONDS) else None
