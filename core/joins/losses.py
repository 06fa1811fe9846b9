"""What a join loses without a word: zones without a row, rows without a zone, and keys that repeat."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from ..text import tr
from .keys import folded

MOST_NAMED, MOST_SUMS = 10, 4
MOST_COMPARED = 5000  # zones among which a near key is sought; for time


@dataclass(frozen=True)
class Rows:
    """Some rows of a table."""

    keys: Sequence[str]
    values: Mapping[str, Sequence[float]]  # of the columns that hold numbers; NaN is unknown

    def described(self) -> dict[str, object]:
        sums = (f"{name}: {_sum(values):,.12g}" for name, values in self.values.items())
        return {"count": len(self.keys), "keys": listed(self.keys), "sums": "; ".join(islice(sums, MOST_SUMS)) or "–"}


def _sum(values: Sequence[float]) -> float:
    return math.fsum(value for value in values if value == value)


def listed(keys: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(keys))
    return ", ".join(f"'{key[:60]}'" for key in distinct[:MOST_NAMED]) + ", …" * (len(distinct) > MOST_NAMED)


def unmatched(table: str, layer: str, zones: Sequence[str], rows: Rows) -> Iterator[str]:
    """Warnings of the keys of zones that have no row, and of the rows that have no zone."""
    if zones:
        yield tr(
            "The joined table '{table}' has nothing for {count:,} of the features of '{layer}', such as {keys}. "
            "If it should, check its spelling, spaces and encoding.",
            count=len(zones),
            keys=listed(zones),
            layer=layer,
            table=table,
        )
    if rows.keys:
        message = tr(
            "{count:,} rows of the joined table '{table}', such as {keys}, match no feature of '{layer}'. Their "
            "sum ({sums}) is not on the map.",
            **rows.described(),
            layer=layer,
            table=table,
        )
        yield message + alike(zones, rows.keys)


def alike(zones: Sequence[str], rows: Sequence[str]) -> str:
    """A further sentence, if there is anything to suggest."""
    near = "; ".join(islice(_near(zones, rows), MOST_NAMED))
    return near and " " + tr("These look alike, but were not joined: {pairs}.", pairs=near)


def _near(zones: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """Names only: any two codes look alike."""
    of_rows = {folded(key): key for key in rows[:MOST_COMPARED] if not key[-1:].isdigit()}
    for zone in filter(None, zones[: 3 * MOST_NAMED]):
        plain = folded(zone)
        holding = [other for other in of_rows if min(len(plain), len(other)) > 3 and (plain in other or other in plain)]
        for other in (difflib.get_close_matches(plain, of_rows, 1, 0.75) or holding)[:1]:
            yield f"'{of_rows[other][:60]}' ≈ '{zone[:60]}'"
