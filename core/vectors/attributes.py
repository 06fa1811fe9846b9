"""The numbers and classes of a layer that comes in chunks. Each column is judged as a whole, in a pass of its own."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.feedback import Feedback
from ..inputs.numbers import Holds, Origin, read_numbers
from ..text import tr
from .stream import Stream

MOST_CLASSES = 60  # each is a covariate
EXTREMES = 50  # of a column's values at each end, each up to twice: enough to tell a code for a missing value
NO_CLASS = "NULL"


@dataclass(frozen=True)
class Amounts:
    field: str
    readings: dict[Any, float]  # of texts, and of numbers that do not stand for themselves

    @classmethod
    def of(cls, stream: Stream, wanted: str, feedback: Feedback) -> Amounts:
        field = stream.field(wanted)
        texts: Counter[str] = Counter()
        extremes, empty = np.zeros(0), 0
        for values in stream.column(field):
            if isinstance(next((value for value in values if value is not None), 0), (int, float, Decimal)):
                numbers = np.array(values, float)
                extremes = np.sort(np.append(extremes, numbers[~np.isnan(numbers)]))
                extremes = np.delete(extremes, 2 + np.flatnonzero(extremes[2:] == extremes[:-2]))
                extremes = np.delete(extremes, slice(EXTREMES, -EXTREMES))
                empty += int(np.isnan(numbers).sum())
            else:
                texts.update(str(value) for value in values if value is not None)
                empty += values.count(None)
        given = np.array([*texts, *(text for text in texts if texts[text] > 1)], object) if texts else extremes
        read = read_numbers(given, Origin(stream.name, stream.decimals), field, feedback, Holds.MEASURES)
        if np.isnan(read).all():
            raise InputError(
                tr("'{field}' of '{name}' has no values: check the field or the join.", field=field, name=stream.name)
            )
        if empty or np.isnan(read).any():
            feedback.warn(
                tr(
                    "Some features of '{name}' have no value in '{field}'. They add nothing.",
                    name=stream.name,
                    field=field,
                )
            )
        return cls(field, {value: number for value, number in zip(given.tolist(), read.tolist()) if value != number})

    def read(self, values: list[Any]) -> np.ndarray:
        """Zero where there is no value."""
        if self.readings:
            values = [self.readings.get(value, value) for value in values]
        return np.nan_to_num(np.array(values, float))


def weight_amounts(stream: Stream, amounts: Amounts, values: list[Any]) -> np.ndarray:
    numbers = amounts.read(values)
    if (numbers < 0).any():
        message = tr(
            "Field '{field}' of '{name}' holds {value:g}, but a weight cannot be negative: set it to zero or NULL.",
            field=amounts.field,
            name=stream.name,
            value=numbers.min(),
        )
        raise InputError(message)
    return numbers


def class_name(value: Any) -> str:
    if value is None or value != value:
        return NO_CLASS
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return unicodedata.normalize("NFC", str(value).strip()) or NO_CLASS


def sorted_classes(names: set[str]) -> tuple[str, ...]:
    """Whole numbers by their size, then texts."""
    return tuple(sorted(names, key=lambda name: (0, int(name), name) if name.isdecimal() else (1, 0, name)))


def warn_of_twins(names: Iterable[str], field: str, layer: str, feedback: Feedback) -> None:
    """They are not merged, because the codes of soil and rock maps do differ in case alone."""
    alike = defaultdict[str, list[str]](list)
    for name in names:
        alike[re.sub(r"[\s_\u0300-\u036f]", "", unicodedata.normalize("NFKD", name)).casefold()].append(name)
    if twins := [own for own in alike.values() if len(own) > 1]:
        message = tr(
            "Field '{field}' of '{name}' has classes that differ only in case, accents or spacing: {classes}. They "
            "were kept apart: if they are one class, spell them alike.",
            field=field,
            name=layer,
            classes=some_of([" / ".join(f"'{name}'" for name in own) for own in twins]),
        )
        feedback.warn(message)


def find_classes(stream: Stream, wanted: str) -> tuple[str, ...]:
    field, names = stream.field(wanted), set()
    for values in stream.column(field):
        names |= set(map(class_name, values))
        if len(names) > MOST_CLASSES:
            raise too_many_classes(field, stream.name, MOST_CLASSES)
    return sorted_classes(names)


def too_many_classes(field: str, name: str, most: int) -> InputError:
    message = tr(
        "Field '{field}' of '{name}' has over {most} different values: choose a field of classes, or group them.",
        field=field,
        name=name,
        most=most,
    )
    return InputError(message)
