"""Which keys are surely the same."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import Any

_WRAPPED = re.compile(r"""="(.*)"|'(\d+)|(\d+)[.,]0""")  # ways of a spreadsheet to keep zeros, and of making floats
_IGNORED = re.compile(r"[\s\u0300-\u036f\u200b\ufeff\xad]")
_PLAIN = str.maketrans("łøđðıħ’‘`´ʼ‐‑–—", "loddih'''''----")  # letters whose stroke is no accent to Unicode
_PREFIXED = re.compile(r"(.*[a-z][-_:.]?|)(\d+)")
# A code that shares its cell: before its name, as in "0117 Österåker" and "DEA:Köln", or last as in "A,NR,DE13".
_CODE_AMONG = re.compile(r"(\w*\d\w*)[-–:\s]+[^\W\d]{2}.*|(\w+) ?: ?[^\W\d]{2}\D*|\S+,([A-Z]\w*)")
NEARLY = 0.9  # of another count, to be as good. Set by hand


def key_text(value: Any) -> str:
    """Empty for no key."""
    if value is None or value != value:
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def folded(key: str) -> str:
    """Without case, accents and spaces."""
    if key.isascii() and key.isalnum():
        return key.lower()
    if wrapped := _WRAPPED.fullmatch(key):
        key = "".join(filter(None, wrapped.groups()))
    return _IGNORED.sub("", unicodedata.normalize("NFKD", key.casefold().translate(_PLAIN)))


class Keys:
    """A column, by its different keys."""

    def __init__(self, values: Collection[Any]) -> None:
        self.is_text = any(isinstance(value, str) for value in values)
        self.texts = [value.strip() if isinstance(value, str) else key_text(value) for value in values]  # for speed
        self.filled = len(self.texts) - self.texts.count("")
        self.distinct = [key for key in dict.fromkeys(self.texts) if key]

    @cached_property
    def folded(self) -> dict[str, str]:
        return {key: folded(key) for key in self.distinct}

    @cached_property
    def extracted(self) -> dict[str, str]:
        """The folded code in each cell that holds more than it. Empty unless most do."""
        found = {key: among for key in self.distinct if (among := _CODE_AMONG.fullmatch(key))}
        if len(found) <= len(self.distinct) / 2:
            return {}
        return {key: folded("".join(among.groups(""))) for key, among in found.items()}

    @property
    def codes(self) -> dict[str, str]:
        return self.folded | self.extracted

    @cached_property
    def numbers(self) -> dict[str, dict[str, str]]:
        """For each prefix, and for none: the number in each key that has it, without leading zeros."""
        numbers = defaultdict[str, dict[str, str]](dict)
        for key, plain in self.codes.items():
            if found := _PREFIXED.fullmatch(plain):
                numbers[found[1]][key] = found[2].lstrip("0") or "0"
        return dict(numbers)

    @cached_property
    def gists(self) -> set[str]:
        """Two columns without any of these in common have no match."""
        numbers = (number for each in self.numbers.values() for number in each.values())
        return {*self.folded.values(), *self.extracted.values(), *numbers}

    @cached_property
    def are_codes(self) -> bool:
        """As opposed to names, which two zones may share."""
        return sum(map(len, self.numbers.values())) > len(self.distinct) / 2

    @cached_property
    def counts_up(self) -> bool:
        """Whether they may just number the rows, and so would match any other such column."""
        numbers = [int(number[:12]) for each in self.numbers.values() for number in each.values()]
        return self.are_codes and min(numbers) <= 1 and max(numbers) <= len(self.texts) + 1


def match(zones: Keys, rows: Keys) -> dict[str, str]:
    """The zones' key for each key of the table that has one.

    Each step takes what the last has left, and passes over a spelling that would fit two zones.
    """
    found: dict[str, str] = {}

    def take(of_zones: dict[str, str], of_rows: dict[str, str]) -> None:
        taken, counts = set(found.values()), Counter(of_zones.values())
        free = {plain: key for key, plain in of_zones.items() if counts[plain] == 1 and key not in taken}
        found.update({key: free[plain] for key, plain in of_rows.items() if plain in free and key not in found})

    take(*({key: key for key in keys.distinct} for keys in (zones, rows)))
    take(zones.folded, rows.folded)
    if zones.extracted and rows.extracted:  # "1 North" must not pass for "1 South"
        return found
    if zones.extracted or rows.extracted:
        take(zones.codes, rows.codes)
    take(*_without_prefixes(zones, rows))
    return found


def _without_prefixes(zones: Keys, rows: Keys) -> tuple[dict[str, str], dict[str, str]]:
    """The numbers of each side. Only one side may lose a prefix.

    A prefix tells the kind of an area, and a table may hold several kinds, such as states and counties. The one that
    matches most zones is taken. Any that matches nearly as many is too, so that their rows show as repeated keys.
    """
    kinds = [("", "")] + [("", prefix) for prefix in rows.numbers if prefix]
    for prefix, each in zones.numbers.items():
        if prefix and len(each) > len(zones.distinct) / 2:
            kinds += [(prefix, prefix), (prefix, "")]
    known = {own: set(zones.numbers.get(own, {}).values()) for own in {own for own, _ in kinds}}
    shared = {(own, other): len(known[own].intersection(rows.numbers.get(other, {}).values())) for own, other in kinds}
    best = max(shared, key=shared.__getitem__)
    alike = [other for (own, other), count in shared.items() if own == best[0] and count >= NEARLY * shared[best]]
    of_rows = {key: number for other in alike for key, number in rows.numbers.get(other, {}).items()}
    return zones.numbers.get(best[0], {}), of_rows
