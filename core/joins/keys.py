"""Which keys are surely the same."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

_WRAPPED = re.compile(r"""="(.*)"|'(\d+)|(\d+)[.,]0""")  # ways of a spreadsheet to keep zeros, and of making floats
_IGNORED = re.compile(r"[\s\u0300-\u036f\u200b\ufeff\xad]")
_PLAIN = str.maketrans("łøđðıħ’‘`´ʼ‐‑–—", "loddih'''''----")  # letters whose stroke is no accent to Unicode
_PREFIXED = re.compile(r"(.*[a-z][-_:.]?|)(\d+)")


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

    def __init__(self, values: Iterable[Any]) -> None:
        self.texts = [key_text(value) for value in values]
        self.distinct = [key for key in dict.fromkeys(self.texts) if key]

    @cached_property
    def folded(self) -> dict[str, str]:
        return {key: folded(key) for key in self.distinct}

    @cached_property
    def numbers(self) -> dict[str, dict[str, str]]:
        """For each prefix, and for none: the number in each key that has it, without leading zeros."""
        numbers = defaultdict[str, dict[str, str]](dict)
        for key, plain in self.folded.items():
            if found := _PREFIXED.fullmatch(plain):
                numbers[found[1]][key] = found[2].lstrip("0") or "0"
        return dict(numbers)

    @cached_property
    def gists(self) -> set[str]:
        """Two columns without any of these in common have no match."""
        return {*self.folded.values(), *(number for each in self.numbers.values() for number in each.values())}

    @cached_property
    def counts_up(self) -> bool:
        """Whether they may just number the rows, and so would match any other such column."""
        numbers = [int(number[:12]) for each in self.numbers.values() for number in each.values()]
        return len(numbers) > len(self.distinct) / 2 and min(numbers) <= 1 and max(numbers) <= len(self.texts) + 1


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
    for own, other in _prefixes(zones, rows):
        take(zones.numbers[own], rows.numbers[other])
    return found


def _prefixes(zones: Keys, rows: Keys) -> Sequence[tuple[str, str]]:
    """The one pair that matches most. Only one side may lose a prefix, and only one that most of its codes have, or
    the codes of a table's states and counties would be mixed up."""

    def usual(keys: Keys) -> list[str]:
        return [prefix for prefix, each in keys.numbers.items() if len(each) > sum(map(len, keys.numbers.values())) / 2]

    def shared(pair: tuple[str, str]) -> int:
        return len(set(zones.numbers[pair[0]].values()).intersection(rows.numbers[pair[1]].values()))

    pairs = [(prefix, prefix) for prefix in usual(zones)] + [("", prefix) for prefix in usual(rows)]
    pairs += [(prefix, "") for prefix in usual(zones)]
    pairs = [(own, other) for own, other in pairs if own in zones.numbers and other in rows.numbers]
    return sorted(pairs, key=shared, reverse=True)[:1]
