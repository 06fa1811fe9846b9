"""What a file's units, names and valid range say about the values that its quantity can take."""

from __future__ import annotations

import math
import re

Range = tuple[float | None, float | None]  # None is no bound
SIGNED: Range = (None, None)
AMOUNT: Range = (0.0, None)
SHARE: Range = (0.0, 1.0)
PERCENT: Range = (0.0, 100.0)
INDEX: Range = (-1.0, 1.0)

_TEMPERATURE_UNITS = re.compile(r"(°|deg(rees?)?)?[ _.]?(c|f|k|celsius|centigrade|fahrenheit|kelvins?)")
_DERIVED = re.compile(
    r"anomal|change|growth|trend|tendenc|(?<!normali.ed )\bdiff|departure|balance|displacement|(east|north|up)ward|"
    r"\b(chg|net|minus|log|ln|of normal|inflation)\b"
)
_BY_UNITS = (
    (r"%|percent(age)?|pct", (PERCENT,)),
    (r"\(?0 ?(-|to) ?1\)?|fraction|proportion", (SHARE,)),
    (r"(mm|pp[mb]v?|[µμu]g|g ?/ ?kg|t ?/ ?ha)\b.*", (AMOUNT,)),
)
_PERCENT_WORDS = r"%|\b(pct|perc|percent|percentage)\b"
_BY_WORDS = (
    (_PERCENT_WORDS, (PERCENT,)),
    (r"\b(nd[a-z]i|evi)\b|normali.ed difference", (INDEX, SIGNED)),
    (r"\b(share|fraction|frac|proportion|probability|prevalence|albedo)\b|\(0 ?- ?1\)", (SHARE, PERCENT)),
    (
        r"precip|\b(pr|prcp|ppt|rain|rainfall|snowfall|depth|thickness|concentration|content|density|speed|humidity|"
        r"income|price|rent|wage|salary|age|yield|biomass)\b",
        (AMOUNT,),
    ),
)
_TEMPERATURE_WORDS = re.compile(r"\b(temperature|tas(min|max)?|tmin|tmax|tmean|tavg|t2m|lst|sst)\b")


def stated_ranges(units: str, words: str, valid: tuple[float, float] = (-math.inf, math.inf)) -> tuple[Range, ...]:
    """The likeliest first; the values must still bear one out. Empty if the file says nothing."""
    units, words = units.strip().lower(), re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)|_", " ", words).lower()
    if _TEMPERATURE_UNITS.fullmatch(units):
        return (SIGNED,)
    if _DERIVED.search(words):  # the change of a percentage is no percentage
        return ()
    if not units and _TEMPERATURE_WORDS.search(words) and not re.search(_PERCENT_WORDS, words):
        return (SIGNED,)
    low, high = (round(end, 3) for end in valid)
    declared: list[Range] = [(low, high)] if high in (1, 100) and low >= -1 else []
    by_units = [own for pattern, ranges in _BY_UNITS if re.fullmatch(pattern, units) for own in ranges]
    by_words = next((ranges for pattern, ranges in _BY_WORDS if re.search(pattern, words)), ())
    return (*declared, *(by_units or by_words)) or ((AMOUNT,) if low == 0 else ())
