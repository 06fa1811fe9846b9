"""Finding the field and the column that join a table to the zones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError
from ..text import tr
from .keys import NEARLY, Keys, folded, match
from .losses import alike, listed

ENOUGH = 0.5  # of the shorter side, for a key to match. Set by hand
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

    @cached_property
    def overlap(self) -> int:
        """About the most that `count` can be, and much quicker to find."""
        return len(self.zones.gists & self.rows.gists)

    @property
    def needed(self) -> float:
        return ENOUGH * min(len(self.zones.texts), self.rows.filled)

    @property
    def has_one_name(self) -> bool:
        return folded(self.field) == folded(self.column)

    @property
    def may_be_chance(self) -> bool:
        return self.zones.counts_up or self.rows.counts_up

    def disputed_by(self, other: Pair) -> list[str]:
        """The keys of those rows that the other gives to another zone."""
        if other is self:
            return []
        same, ours, theirs = set(zip(self.zones.texts, other.zones.texts)), self.matches, other.matches
        rows = zip(self.rows.texts, other.rows.texts)
        return list({a: None for a, b in rows if a in ours and b in theirs and (ours[a], theirs[b]) not in same})


def find_pair(
    fields: Mapping[str, Keys], columns: Mapping[str, Keys], layer: str, table: str
) -> tuple[Pair, list[str]]:
    """With what the other columns say against it.

    Codes and names come before numbers that count up from 1. A file's own row numbers are never a key.
    """
    pairs = [
        Pair(field, column, zones, rows)
        for field, zones in fields.items()
        if len(fields) == 1 or not (zones.counts_up and _ROW_NUMBER.fullmatch(field.lower()))
        for column, rows in columns.items()
    ]
    most = max((pair.overlap for pair in pairs), default=0)
    pairs = [pair for pair in pairs if pair.overlap >= max(min(pair.needed, most), 1)]
    pairs = sorted((pair for pair in pairs if pair.count), key=lambda p: (p.count, p.has_one_name), reverse=True)
    if len(fields) == len(columns) == 1 and pairs:
        return pairs[0], []
    enough = [pair for pair in pairs if pair.count >= pair.needed]
    firm = [pair for pair in enough if not pair.may_be_chance] or enough
    if not firm:
        raise _no_key(pairs, fields, columns, layer, table)
    best = firm[0]
    near = [pair for pair in firm if pair.count >= NEARLY * best.count and pair.has_one_name >= best.has_one_name]
    for rival in near[1:]:
        if len(rival.disputed_by(best)) > (1 - NEARLY) * rival.count:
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
    surest = next((pair for pair in near if pair.zones.are_codes), best)
    chosen = next(pair for pair in enough if not pair.disputed_by(surest))
    return chosen, list(filter(None, (_dispute(chosen, firm), _difference(chosen, fields, columns))))


def _dispute(chosen: Pair, others: list[Pair]) -> str | None:
    for other in others:
        if disputed := chosen.disputed_by(other):
            return tr(
                "By its '{column}' and their '{field}', {count:,} rows would go to other zones, such as {keys}.",
                column=other.column,
                field=other.field,
                count=len(disputed),
                keys=listed(disputed),
            )
    return None


def _difference(chosen: Pair, fields: Mapping[str, Keys], columns: Mapping[str, Keys]) -> str | None:
    """A text that both sides have under one name should agree, or the table may be of another region or level."""
    zone_of = {key: number for number, key in enumerate(chosen.zones.texts)}
    joined = [(zone_of[chosen.matches[key]], row) for row, key in enumerate(chosen.rows.texts) if key in chosen.matches]
    named = {folded(name): keys for name, keys in columns.items()}
    for field, zones in fields.items():
        if zones.is_text and field != chosen.field and (rows := named.get(folded(field))):
            both = [(zones.texts[zone], rows.texts[row]) for zone, row in joined[:: len(joined) // 200 + 1]]
            both = [texts for texts in both if all(texts)]
            differing = [texts for texts in both if not _one_holds_the_other(*map(folded, texts))]
            if len(differing) > len(both) / 2:
                own, other = differing[0]
                return tr("Their '{field}' differs, as '{own}' does from '{other}'.", field=field, own=own, other=other)
    return None


def _one_holds_the_other(a: str, b: str) -> bool:
    return a in b or b in a


def _no_key(
    pairs: list[Pair], fields: Mapping[str, Keys], columns: Mapping[str, Keys], layer: str, table: str
) -> InputError:
    def likely(side: Mapping[str, Keys]) -> dict[str, list[str]]:
        keys = [(name, each.distinct) for name, each in side.items() if each.distinct]
        return dict(sorted(keys, key=lambda named: -len(named[1]))[:4])

    def examples(side: Mapping[str, Keys]) -> str:
        shown = (f"{name}: '{keys[len(keys) // 2][:30]}'" for name, keys in likely(side).items())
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
    hints = (alike(zones[:3], rows) for zones in likely(fields).values() for rows in likely(columns).values())
    return InputError(message + max(hints, key=len, default=""))
