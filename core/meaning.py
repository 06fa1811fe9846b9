"""What a field seems to hold, by its name and values. The dialogs guess by this, and the engine warns by it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate

MOST_CLASSES = 45  # CORINE, among the most detailed legends of land cover, has 44
NAME = re.compile(r"name|naam|navn|nom|nazwa|label|(^|_)nm", re.IGNORECASE)  # of a field of names
_RATE = re.compile(
    r"(^|[^a-z])(rate|ratio|pct|perc|percent\w*|share|dens\w*|mean|avg|median|per|income|price|rent|salary|wage|index)"
    r"($|[^a-z])|%|popdens|km2|km²"
)
_KEY = re.compile(
    r"(^|[^a-z])((geo|object|f|o|g|u|gis)?id|code?|cd|key|fips|zip|zcta|postcode|plz|insee|ags|ine|tractce)\d*$|"
    r"^(id|code?|cd)[^a-z]"
)
_CLASS = re.compile(r"(^|[^a-z])(f?class|classe|clase|type|tipo|kind|categor\w*|land_?(use|cover)|zoning|uso)[\d_]*$")


def _words(field: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field).lower()


def looks_like_a_rate(field: str, known: Sequence[float]) -> bool:
    is_fractional = 2 * sum(value % 1 != 0 for value in known) > len(known)
    return bool((is_fractional and min(known) >= 0 and max(known) <= 100) or _RATE.search(_words(field)))


def is_named_like_a_key(field: str) -> bool:
    return bool(_KEY.search(_words(field)))


def looks_like_a_key(field: str, known: Sequence[float]) -> bool:
    """Whole numbers that never repeat, and are named like a key, count up, or all start with the same digits."""
    if any(value % 1 or value < 0 for value in known) or len(set(known)) < len(known):
        return False
    low, span = min(known), max(known) - min(known)
    return is_named_like_a_key(field) or (len(known) >= 10 and span <= max(len(known) - 1, 0.02 * low * (low >= 1e4)))


def looks_like_classes(field: str, known: Sequence[float]) -> bool:
    """Whole numbers that mostly repeat, and are named like a class or a code, or are spread unlike a count."""
    tally = Counter(known)
    if 2 * len(tally) > len(known) or any(value % 1 for value in tally):
        return False
    is_too_steady = 2 < len(tally) <= len(known) / 5 and min(tally) >= 10  # chance alone gives such counts more values
    return is_too_steady or bool(_CLASS.search(_words(field))) or is_named_like_a_key(field) or are_codes(tally)


def are_codes(tally: Mapping[float, int]) -> bool:
    """From how often each whole number occurs.

    A count of things, such as bus stops, also has few values. But those follow on one another from the lowest, and grow
    rarer towards the highest.
    """
    if not 2 < len(tally) <= min(MOST_CLASSES, sum(tally.values()) / 20):
        return False
    values = sorted(tally)
    values = values[1:] if values[0] == 0 else values  # any share may be empty
    counts = [tally[value] for value in values]
    most = max(counts)
    sides = counts[counts.index(most) :: -1], counts[counts.index(most) :]
    # Chance moves a count by about its root; four times that is no chance.
    rises = any(
        count - least > 4 * math.sqrt(count) + 0.02 * most
        for side in sides
        for count, least in zip(side, accumulate(side, min))
    )
    common = [value for value in values if tally[value] >= most / 5]
    follow_on = common[-1] - common[0] < 2 * len(common) and values[0] <= max(1, values[-1] - values[0])
    return not (follow_on and not rises and counts[-1] < most / 2)
