"""Reading BRACKET_LIMITS."""

from __future__ import annotations

import math
import re

from ..errors import InputError
from ..text import tr

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d\d0")  # a thousand to some readers, and one to others


def read_limits(text: str | None, fields: tuple[str, ...]) -> tuple[float, ...]:
    """The lower limit of each bracket. Between semicolons, a comma is the decimal mark."""
    if not (text or fields):
        return ()
    if not (text and len(fields) > 1):
        raise InputError(tr("A median needs at least two BRACKET_FIELDS, and their lower limits in BRACKET_LIMITS."))
    for name in fields:
        if [other.lower() for other in fields].count(name.lower()) > 1:
            raise InputError(tr("'{field}' is listed twice among the fields: keep one.", field=name))
    words = [word for word in re.split(r"\s*;\s*" if ";" in text else r"[\s,]+", text.strip(" []()")) if word]
    limits = tuple(map(_number, words))
    if len(limits) != len(fields):
        message = tr(
            "BRACKET_LIMITS has {limits} numbers ('{text}') for {fields} brackets. Give the lower limit of each, "
            "without thousands separators. The last bracket is open and has no upper limit.",
            limits=len(limits),
            text=text,
            fields=len(fields),
        )
        raise InputError(message)
    if any(low >= high for low, high in zip(limits, limits[1:])):
        raise InputError(tr("BRACKET_LIMITS must rise ('{text}'): list the brackets from the lowest up.", text=text))
    return limits


def _number(word: str) -> float:
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number) or _GROUPED.fullmatch(word):
        message = tr("BRACKET_LIMITS cannot hold '{word}': write plain numbers, such as 0,10000,25000.", word=word)
        raise InputError(message)
    return number
