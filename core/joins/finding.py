"""Finding the field and the column that join a table to the zones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError
from ..text import tr
from .keys import Keys, folded, match

# Set by hand. A key matches at least half of the shorter side; another that matches nearly as many is a rival.
ENOUGH, NEARLY = 0.5, 0.9
_ROW_NUMBER = re.compile(r"(ogc_|finescale_)?fid_?|o(bject)?id(_\d+)?|index")


@dataclass(frozen=True)
class Pair:
    field: str
    column: str
    zones: Keys
    rows: Keys

    @cached_property
    def matches(self) -> dict[str, str]:
        return match(self.zones, self.rows)

    @cached_property
    def count(self) -> int:
        """Of the zones' keys that have a row."""
        return len(set(self.matches.values()))

    @property
    def may_be_chance(self) -> bool:
        return self.zones.counts_up or self.rows.counts_up

    def agrees_with(self, other: Pair) -> bool:
        """Whether it gives the rows to the same zones, as far as both match them."""
        of_zones = set(zip(self.zones.texts, other.zones.texts))
        of_rows = {(self.matches.get(a), other.matches.get(b)) for a, b in zip(self.rows.texts, other.rows.texts)}
        both = [keys for keys in of_rows if None not in keys]
        return sum(keys in of_zones for keys in both) >= NEARLY * len(both)


def find_pair(fields: Mapping[str, Keys], columns: Mapping[str, Keys], layer: str, table: str) -> Pair:
    """Codes and names come before numbers that count up from 1. A file's own row numbers are never a key."""
    pairs = [
        Pair(field, column, zones, rows)
        for field, zones in fields.items()
        if len(fields) == 1 or not (zones.counts_up and _ROW_NUMBER.fullmatch(field.lower()))
        for column, rows in columns.items()
        if not zones.gists.isdisjoint(rows.gists)
    ]
    pairs = sorted((pair for pair in pairs if pair.count), key=_rank, reverse=True)
    if len(fields) == len(columns) == 1 and pairs:
        return pairs[0]
    enough = [pair for pair in pairs if pair.count >= ENOUGH * min(len(pair.zones.texts), _filled(pair.rows))]
    firm = [pair for pair in enough if not pair.may_be_chance] or enough
    if not firm:
        raise _no_key(pairs, fields, columns, layer, table)
    best = firm[0]
    for rival in (pair for pair in firm[1:] if pair.count >= NEARLY * best.count and not pair.agrees_with(best)):
        if _rank(rival)[1] >= _rank(best)[1]:
            message = tr(
                "Table '{table}' can be joined to '{layer}' in two ways that disagree: by its '{column}' and their "
                "'{field}', or by '{other_column}' and '{other_field}'. Choose in ZONE_KEY and TABLE_KEY.",
                table=table,
                layer=layer,
                column=best.column,
                field=best.field,
                other_column=rival.column,
                other_field=rival.field,
            )
            raise InputError(message)
    return next(pair for pair in enough if pair is best or (pair.count > best.count and pair.agrees_with(best)))


def _rank(pair: Pair) -> tuple[int, bool]:
    return pair.count, folded(pair.field) == folded(pair.column)


def _filled(keys: Keys) -> int:
    return sum(map(bool, keys.texts))


def _no_key(
    pairs: list[Pair], fields: Mapping[str, Keys], columns: Mapping[str, Keys], layer: str, table: str
) -> InputError:
    def examples(side: Mapping[str, Keys]) -> str:
        likely = sorted((name for name in side if side[name].distinct), key=lambda name: -len(side[name].distinct))
        shown = (f"{name}: '{side[name].distinct[len(side[name].distinct) // 2][:30]}'" for name in likely[:4])
        return ", ".join(shown) or "–"

    message = tr(
        "The keys of table '{table}' (such as {rows}) do not match those of '{layer}' (such as {zones}). Give both "
        "the same codes or names, and if need be choose them in ZONE_KEY and TABLE_KEY.",
        table=table,
        rows=examples(columns),
        layer=layer,
        zones=examples(fields),
    )
    if pairs:
        best = pairs[0]
        message += " " + tr(
            "The nearest are its '{column}' and their '{field}', which match in {count:,}.",
            column=best.column,
            field=best.field,
            count=best.count,
        )
    return InputError(message)
