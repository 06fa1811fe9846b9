"""A column of a table as numbers. Text is read only where the whole column leaves no doubt."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.feedback import Feedback
from ..text import tr
from .missing import HUGE, Verdict, judge, tails

UNKNOWN = {"", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "-", "--", "–", "—", "x", ".", "..", "...", ":", "*"}


def _spelling(group: str, decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d{{2}})+[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(",", "."), ",": _spelling(".", ",")}


def read_numbers(
    column: Sequence[Any] | np.ndarray, layer: str, field: str, feedback: Feedback, is_amount: bool = True
) -> np.ndarray:
    """Floats, NaN for unknown. Codes for missing values are refused."""
    values = np.asarray(column)
    if values.dtype.kind in "iufb":
        numbers = values.astype(float)
    elif values.dtype.kind in "OU":
        numbers = _parse(["" if value is None else str(value) for value in values], layer, field, feedback)
    else:
        raise InputError(tr("Field '{field}' of '{layer}' holds no numbers: choose another.", field=field, layer=layer))
    verdicts = judge(tails(numbers), is_amount) | dict.fromkeys(numbers[np.abs(numbers) > HUGE], Verdict.CERTAIN)
    for value, verdict in sorted(verdicts.items(), key=lambda item: -item[1]):
        names = {"field": field, "layer": layer, "value": value}
        if verdict == Verdict.CERTAIN or (verdict == Verdict.LIKELY and abs(value) > 255):
            message = tr(
                "Field '{field}' of '{layer}' holds {value:.10g}, which looks like a code for a missing value: set it "
                "to NULL.",
                **names,
            )
            raise InputError(message)
        message = tr(
            "Field '{field}' of '{layer}' holds {value:.10g}, far from all its other values. It was taken as data: if "
            "it marks missing values, set it to NULL.",
            **names,
        )
        feedback.warn(message)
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
                "Field '{field}' holds percentages, read as they stand (12% is 12). They are means, not counts.",
                field=field,
            )
        )
    return np.array([readings[0].get(text, np.nan) for text in texts], float)
