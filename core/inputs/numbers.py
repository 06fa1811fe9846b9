"""A column of a table as numbers. Text is read only where the whole column leaves no doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.feedback import Feedback
from ..tables.table import Decimals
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


@dataclass(frozen=True)
class Origin:
    """The layer or table that a column comes from."""

    name: str
    decimals: Decimals = Decimals()
    takes_mark: bool = False  # whether DECIMAL_MARK applies to it

    def with_mark(self, mark: str) -> Origin:
        return replace(self, decimals=replace(self.decimals, given=mark), takes_mark=True)


def _spelling(group: str, decimal: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d{{2}})+[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_SPELLINGS = {".": _spelling(",", "."), ",": _spelling(".", ",")}


def read_numbers(
    column: Sequence[Any] | np.ndarray,
    origin: Origin | str,
    field: str,
    feedback: Feedback,
    holds: Holds = Holds.COUNTS,
) -> np.ndarray:
    """Floats, NaN for unknown."""
    origin = Origin(origin) if isinstance(origin, str) else origin
    values, reader = np.asarray(column), _Reader(origin, field, feedback, holds)
    if values.dtype.kind in "iufb":
        return reader.without_codes(values.astype(float))
    if values.dtype.kind not in "OU":
        message = tr("Field '{field}' of '{layer}' holds no numbers: choose another.", field=field, layer=origin.name)
        raise InputError(message)
    cells = [value if isinstance(value, (int, float)) else "" if value is None else str(value) for value in values]
    texts = (cell for cell in dict.fromkeys(cells) if isinstance(cell, str))
    numbers = reader.parse({text: Cell.of(text, holds in (Holds.MEANS, Holds.MEASURES)) for text in texts})
    if any("%" in text for text in numbers) and (plain := [cell for cell in cells if not isinstance(cell, str)]):
        raise reader.misfit(str(plain[0]))  # a workbook holds 12% as 0.12
    return reader.without_codes(np.array([numbers[c] if isinstance(c, str) else c for c in cells], float))


@dataclass(frozen=True)
class _Reader:
    origin: Origin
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
            raise self.misfit(plain[0])
        numbers = self._settled(self._readings(cells))
        for mark, texts in marked.items():
            if texts and (mark != Mark.PERCENT or self.is_amount):
                self.feedback.warn(f"{self._found(texts)}. {mark.reading}")
        return numbers

    def _settled(self, readings: dict[str, dict[str, float]]) -> dict[str, float]:
        """Where both decimal marks fit and differ, two of three signs must agree: the table's other figures, its
        separator, and what one would expect, which is whole counts and fractions for anything else."""
        first, last, decimals = [*readings.values()][0], [*readings.values()][-1], self.origin.decimals
        text = next((text for text in first if abs(first[text] - last[text]) > 0), None)
        if text is None:
            return first
        if decimals.given or any(map(_OF_THE_CENSUS.search, first)):  # which groups its thousands by commas
            return readings[decimals.given or "."]
        expected = next(mark for mark in readings if (mark in text) != (self.holds == Holds.COUNTS))
        if decimals.shown == expected:
            return readings[expected]
        doubt = tr("which could be {first:.10g} or {second:.10g}", first=first[text], second=last[text])
        advice = tr("remove its thousands separator, or add a fourth decimal.")
        advice = tr("set DECIMAL_MARK.") if self.origin.takes_mark else advice
        if decimals.usual not in (expected, decimals.shown) or not decimals.usual:
            raise InputError(f"{self._found([text])}, {doubt}: {advice}")
        taken = tr("It was read as {value:.10g}. If that is wrong,", value=readings[decimals.usual][text])
        self.feedback.warn(f"{self._found([text])}, {doubt}. {taken} {advice}")
        return readings[decimals.usual]

    def _readings(self, cells: dict[str, Cell]) -> dict[str, dict[str, float]]:
        """One for each decimal mark that fits all cells."""
        readings, misfits = {}, list[str]()
        for decimal, pattern in _SPELLINGS.items():
            failed = {
                text: None for text, cell in cells.items() if not all(pattern.fullmatch(f) for f, _ in cell.terms)
            }
            if failed:
                misfits = [text for text in misfits if text in failed] or list(failed)
            else:
                readings[decimal] = {text: _value(cell, decimal) for text, cell in cells.items()}
        if not readings:
            raise self.misfit(misfits[0])
        return readings

    def misfit(self, text: str) -> InputError:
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
            "Field '{field}' of '{layer}' holds {values}",
            field=self.field,
            layer=self.origin.name,
            values=some_of(shown),
        )


def _value(cell: Cell, decimal: str) -> float:
    digits = (re.sub(rf"[^\de+\-{decimal}]", "", figure).replace(",", ".") for figure, _ in cell.terms)
    return sum(float(figure) * factor for figure, (_, factor) in zip(digits, cell.terms))
