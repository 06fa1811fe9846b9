"""What publishers write beside a figure, or in its place.

Sources: the US Census Bureau's notes on ACS estimate and annotation values, Eurostat's observation flags, and the
OpenStreetMap wiki on units and on the semicolon.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from enum import Enum, auto

from ..text import tr


class Mark(Enum):
    UNKNOWN = auto()
    DASH = auto()
    CONTROLLED = auto()
    OPEN_END = auto()
    FLAG = auto()
    LENGTH = auto()
    SEVERAL = auto()
    PERCENT = auto()

    @property
    def reading(self) -> str:
        return {
            Mark.UNKNOWN: tr("Such marks were read as unknown."),
            Mark.DASH: tr("A dash was read as unknown. If it means none in this table, replace it with 0."),
            Mark.CONTROLLED: tr("It marks a count without sampling error, and was read as a margin of 0."),
            Mark.OPEN_END: tr("It is the limit of an open class, and was read as that limit; the truth lies beyond."),
            Mark.FLAG: tr("The letters were taken as flags, such as p for provisional, and the figures were kept."),
            Mark.LENGTH: tr("Lengths with a unit were read in metres."),
            Mark.SEVERAL: tr("Several figures in one cell were read as their mean."),
            Mark.PERCENT: tr("Percentages were read as they stand (12% is 12). They are means, not counts."),
        }[self]


# The census's API gives these in place of its marks.
CENSUS_CODES = {-111_111_111 * digit: Mark.UNKNOWN for digit in (2, 3, 6, 8, 9)} | {-555_555_555: Mark.CONTROLLED}
_BLANK = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a"}
_UNKNOWN = (("0", math.nan),)
_DASHES = {"-", "--", "–", "—"}
_MARKS = re.compile(r"[xn…]|\.{1,3}|#[a-z/0]+[!?]|\*{1,3}|\((?:[bdnsx]|na)\)|\[[cuxz]\]|:[ a-z@|()]*")
_FLAGGED = re.compile(r"(.*\d) (?!bn$|in$)[(\[]?[bcdefinprsuz]{1,4}[)\]]?")  # but for billions and inches
_OPEN_END = re.compile(r"(\d[\d,.]*(?=\+)|\d+(?:,\d{3})+)[-+]")  # after other figures, a minus may be their sign
_MARGIN = re.compile(r"^(?:±|\+/-) ?")
_LENGTH = re.compile(r"(.*\d) ?(cm|km|m|met(?:er|re)s?|ft|feet|'|in|mi)")
_FEET_AND_INCHES = re.compile(r"(\d+)' ?(\d+(?:\.\d+)?)\"")
_METRES = {"cm": 0.01, "km": 1000, "ft": 0.3048, "feet": 0.3048, "'": 0.3048, "in": 0.0254, "mi": 1609.344}


@dataclass(frozen=True)
class Cell:
    """Its value is the sum of its figures, each times a factor. How they are spelled is for the column to say."""

    terms: tuple[tuple[str, float], ...]
    mark: Mark | None = None

    @classmethod
    def of(cls, written: str, is_measure: bool) -> Cell:
        """Only a measure, such as a height, may have a unit: after a count, m is for million."""
        written = " ".join(written.replace("−", "-").replace("\ufeff", "").split())
        text = _MARGIN.sub("", written.lower())
        if text in _BLANK:
            return BLANK
        if text in _DASHES or _MARKS.fullmatch(text):
            return cls(_UNKNOWN, Mark.DASH if text in _DASHES else Mark.UNKNOWN)
        if text == "*****":
            return cls((), Mark.CONTROLLED)
        if found := _FLAGGED.fullmatch(written):  # in small letters only: 20 C is a temperature
            return cls(((found[1], 1),), Mark.FLAG)
        if found := _OPEN_END.fullmatch(text):
            return cls(((found[1], 1),), Mark.OPEN_END)
        if text.endswith("%"):
            return cls(((text[:-1].strip(), 1),), Mark.PERCENT)
        return _measure(text) if is_measure else cls(((text, 1),))


BLANK, NO_FIGURE = Cell(_UNKNOWN), Cell(_UNKNOWN, Mark.UNKNOWN)


def _measure(text: str) -> Cell:
    items, terms = [item.strip() for item in text.split(";")], list[tuple[str, float]]()
    for item in items:
        if found := _FEET_AND_INCHES.fullmatch(item):
            terms += [(found[1], _METRES["ft"]), (found[2], _METRES["in"])]
        elif found := _LENGTH.fullmatch(item):
            terms.append((found[1], _METRES.get(found[2], 1)))
        else:
            terms.append((item, 1))
    mark = Mark.SEVERAL if len(items) > 1 else Mark.LENGTH if terms[0][0] != text else None
    return Cell(tuple((figure, factor / len(items)) for figure, factor in terms), mark)
