"""A column of a table as numbers. Text is read only where the whole column leaves no doubt."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.feedback import Feedback
from ..text import tr

UNKNOWN = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "-", "--", "–", "—", "x", ".", "..", "...", ":", "*"}
# The last six are the annotation values of the US Census Bureau.
CODES = (
    -999,
    -9999,
    -99999,
    -999999,
    -9999999,
    -32768,
    -2147483648,
    -222222222,
    -333333333,
    -555555555,
    -666666666,
    -888888888,
    -999999999,
)


def _spelling(group: str, decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d{{2}})+[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(",", "."), ",": _spelling(".", ",")}


def read_numbers(column: Sequence[Any] | np.ndarray, layer: str, field: str, feedback: Feedback) -> np.ndarray:
    """Floats, NaN for unknown."""
    values = np.asarray(column)
    if values.dtype.kind in "iufb":
        numbers = values.astype(float)
    elif values.dtype.kind in "OU":
        numbers = _parse(["" if value is None else str(value) for value in values], layer, field, feedback)
    else:
        raise InputError(tr("Field '{field}' of '{layer}' holds no numbers: choose another.", field=field, layer=layer))
    coded = np.isin(numbers, CODES) | (np.abs(numbers) > 1e30)
    if coded.any() and (np.abs(numbers[coded]).max() > 1e30 or not (numbers[~coded] < numbers[coded].max() / 10).any()):
        message = tr(
            "Field '{field}' of '{layer}' holds {value:.10g}, which looks like a code for a missing value: set it to "
            "NULL.",
            field=field,
            layer=layer,
            value=numbers[coded][0],
        )
        raise InputError(message)
    return numbers


def _parse(cells: list[str], layer: str, field: str, feedback: Feedback) -> np.ndarray:
    texts = [" ".join(cell.replace("−", "-").replace("\ufeff", "").lower().split()) for cell in cells]
    given = {text: cell for text, cell in zip(texts, cells) if text not in UNKNOWN}
    percent = [text for text in given if text.endswith("%")]
    readings: list[dict[str, float]] = []
    misfits = [text for text in given if percent and not text.endswith("%")]
    for decimal, pattern in _SPELLINGS.items() if not misfits else ():
        bare = {text: text.removesuffix("%").strip() for text in given}
        if failed := [text for text in given if not pattern.fullmatch(bare[text])]:
            misfits = [text for text in misfits if text in failed] or failed
        else:
            kept = re.compile(rf"[^\de+\-{decimal}]")
            readings.append({text: float(kept.sub("", bare[text]).replace(",", ".")) for text in given})
    if not readings:
        message = tr(
            "Field '{field}' of '{layer}' holds '{value}', which is not a number written like the others: correct it, "
            "or set it to NULL.",
            field=field,
            layer=layer,
            value=given[misfits[0]],
        )
        raise InputError(message)
    for text in given:
        if readings[0][text] != readings[-1][text]:
            message = tr(
                "Field '{field}' of '{layer}' holds '{value}', which could be {first:.10g} or {second:.10g}: convert "
                "the field to a number, or remove the thousands separators.",
                field=field,
                layer=layer,
                value=given[text],
                first=readings[0][text],
                second=readings[-1][text],
            )
            raise InputError(message)
    if percent:
        feedback.warn(
            tr(
                "Field '{field}' holds percentages, read as they stand (12% is 12). Make sure that QUANTITY is mean.",
                field=field,
            )
        )
    return np.array([readings[0].get(text, np.nan) for text in texts], float)
