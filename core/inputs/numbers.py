"""A column of a table as numbers. Text is read only where the whole column leaves no doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.feedback import Feedback
from ..text import tr
from .marks import BLANK, CENSUS_CODES, NO_FIGURE, Cell, Mark
from .missing import HUGE, Verdict, judge, tails

_OF_THE_CENSUS = re.compile(r"^(\*{2,}|\(X\)|N)$|^\+/-|,\d{3}[-+]$")
_BOUNDED = re.compile(r"\s*(?:[<>≤≥]=?\s*\d|\d[\d,.]*\s*[-–]\s*\d)")  # <5, or 1-4


class Holds(Enum):
    COUNTS = auto()  # of which one feature may hold nearly all
    MARGINS = auto()  # or variances
    MEANS = auto()
    MEASURES = auto()  # of a covariate's features: counts, or heights with a unit


def _spelling(group: str, decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d{{2}})+[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(",", "."), ",": _spelling(".", ",")}


def read_numbers(
    column: Sequence[Any] | np.ndarray, layer: str, field: str, feedback: Feedback, holds: Holds = Holds.COUNTS
) -> np.ndarray:
    """Floats, NaN for unknown."""
    values, reader = np.asarray(column), _Reader(layer, field, feedback, holds)
    if values.dtype.kind in "iufb":
        return reader.without_codes(values.astype(float))
    if values.dtype.kind not in "OU":
        raise InputError(tr("Field '{field}' of '{layer}' holds no numbers: choose another.", field=field, layer=layer))
    texts = ["" if value is None else str(value) for value in values]
    numbers = reader.parse(
        {text: Cell.of(text, holds in (Holds.MEANS, Holds.MEASURES)) for text in dict.fromkeys(texts)}
    )
    return reader.without_codes(np.array([numbers[text] for text in texts], float))


@dataclass(frozen=True)
class _Reader:
    layer: str
    field: str
    feedback: Feedback
    holds: Holds

    @property
    def is_amount(self) -> bool:
        return self.holds != Holds.MEANS

    def parse(self, cells: dict[str, Cell]) -> dict[str, float]:
        """The number for each text."""
        if self.holds != Holds.MARGINS:
            cells = {text: NO_FIGURE if cell.mark == Mark.CONTROLLED else cell for text, cell in cells.items()}
        marked = {mark: [text for text, cell in cells.items() if cell.mark == mark] for mark in Mark}
        if marked[Mark.PERCENT] and (plain := [t for t, cell in cells.items() if not cell.mark and cell != BLANK]):
            raise self._misfit(plain[0])
        readings = self._readings(cells)
        if any(map(_OF_THE_CENSUS.search, cells)):
            readings = readings[:1]  # which groups its thousands by commas
        for text in cells:
            if abs(readings[0][text] - readings[-1][text]) > 0:
                advice = tr(
                    "which could be {first:.10g} or {second:.10g}: remove its thousands separator, or add a fourth "
                    "decimal.",
                    first=readings[0][text],
                    second=readings[-1][text],
                )
                raise InputError(f"{self._found([text])}, {advice}")
        for mark, texts in marked.items():
            if texts and (mark != Mark.PERCENT or self.is_amount):
                self.feedback.warn(f"{self._found(texts)}. {mark.reading}")
        return readings[0]

    def _readings(self, cells: dict[str, Cell]) -> list[dict[str, float]]:
        """One for each decimal mark that fits all cells."""
        readings, misfits = [], list[str]()
        for decimal, pattern in _SPELLINGS.items():
            failed = {
                text: None for text, cell in cells.items() if not all(pattern.fullmatch(f) for f, _ in cell.terms)
            }
            if failed:
                misfits = [text for text in misfits if text in failed] or list(failed)
            else:
                readings.append({text: _value(cell, decimal) for text, cell in cells.items()})
        if not readings:
            raise self._misfit(misfits[0])
        return readings

    def _misfit(self, text: str) -> InputError:
        if _BOUNDED.match(text):  # as unknown, a small count that was kept secret would be predicted like any other
            advice = tr("which stands for a range: replace it with a number in that range, such as its middle.")
        else:
            advice = tr(
                "which is not a number written like the others: correct it, or set it to NULL if it is unknown."
            )
        return InputError(f"{self._found([text])}, {advice}")

    def without_codes(self, numbers: np.ndarray) -> np.ndarray:
        for code, meaning in CENSUS_CODES.items():
            mark = meaning if self.holds == Holds.MARGINS else Mark.UNKNOWN
            if (found := (numbers == code) | (numbers == float(np.float32(code)))).any():
                numbers[found] = 0 if mark == Mark.CONTROLLED else np.nan
                self.feedback.warn(f"{self._found([code])}. {mark.reading}")
        verdicts = judge(tails(numbers), self.is_amount)
        verdicts |= dict.fromkeys(numbers[np.abs(numbers) > HUGE].tolist(), Verdict.CERTAIN)
        for value, verdict in sorted(verdicts.items()):
            is_short = value >= -255 if self.is_amount else 0 < value <= 255
            if verdict < (Verdict.CERTAIN if is_short else Verdict.LIKELY):
                reading = tr(
                    "far from all its other values. It was taken as data: if it marks missing values, set it to NULL."
                )
            elif self.is_amount and 0 < value < HUGE:  # if it is a true count after all, most of the total would go
                advice = tr("which looks like a code for a missing value: if it is one, set it to NULL.")
                raise InputError(f"{self._found([value])}, {advice}")
            else:
                numbers[numbers == value] = np.nan
                reading = tr("which looks like a code for a missing value. It was read as unknown.")
            self.feedback.warn(f"{self._found([value])}, {reading}")
        return numbers

    def _found(self, values: Iterable[str | float]) -> str:
        shown = [f"'{value.strip()}'" if isinstance(value, str) else f"{value:.10g}" for value in values]
        return tr(
            "Field '{field}' of '{layer}' holds {values}", field=self.field, layer=self.layer, values=some_of(shown)
        )


def _value(cell: Cell, decimal: str) -> float:
    digits = (re.sub(rf"[^\de+\-{decimal}]", "", figure).replace(",", ".") for figure, _ in cell.terms)
    return sum(float(figure) * factor for figure, (_, factor) in zip(digits, cell.terms))
