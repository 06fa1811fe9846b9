"""The targets' values: a column for each field, or a row for each target and step."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..execution.feedback import Feedback
from ..inputs.features import Features
from ..inputs.vectorfile import free_name
from ..outputs.mapping import Mapped
from ..outputs.tables import MOST_COLUMNS, as_integers, with_columns, write_table
from ..study.zones import Zones, unique_names
from ..text import tr

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_SHEET_ROWS = 2**20 - 1
BATCH = 200_000  # rows held before they are written
NAMING_COLUMNS = 3
REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "noleap", "365_day")  # whose dates all exist


def check_wide_table(targets: Features, zones: Zones) -> None:
    if len(zones.fields) + len(targets.table.columns) > MOST_COLUMNS:
        message = tr(
            "OUTPUT_TARGETS cannot hold a column for each of {count:,} steps: use OUTPUT_SERIES in its place.",
            count=len(zones.fields),
        )
        raise InputError(message)


def write_wide_table(
    path: Path, targets: Features, mapped: Sequence[Mapped], is_whole: bool, feedback: Feedback
) -> None:
    found = [(m.field, suffix, values) for m in mapped for suffix, values in m.targets.items()]
    if len(found) + len(targets.table.columns) > MOST_COLUMNS:
        found = [column for column in found if not column[1]]
        feedback.warn(tr("OUTPUT_TARGETS has room only for the values: OUTPUT_SERIES also holds their limits."))
    found.sort(key=lambda column: bool(column[1]))  # a field's own name goes to its values
    names = unique_names([f"{field}_{suffix}" if suffix else field for field, suffix, _ in found])
    columns = [as_integers(values) if is_whole and not suffix else values for _, suffix, values in found]
    write_table(with_columns(targets, dict(zip(names, columns))), path, feedback)


class LongTable:
    """Written as the steps come, where the format can be appended to."""

    def __init__(self, path: Path, targets: Features, zones: Zones, feedback: Feedback) -> None:
        self.path, self.zones, self.count, self.feedback = path, zones, len(targets.table), feedback
        if path.suffix.lower() == ".xlsx" and self.count * len(zones.fields) > MOST_SHEET_ROWS:
            message = tr(
                "OUTPUT_SERIES has {rows:,} rows, more than a spreadsheet holds: end its name in .csv or .gpkg.",
                rows=self.count * len(zones.fields),
            )
            raise InputError(message)
        self._names = _naming_columns(targets)
        self._waiting: list[DataFrame] = []
        self._is_begun = False

    def add(self, mapped: Mapped) -> None:
        if len(self._waiting) * self.count >= BATCH and self.path.suffix.lower() in (".gpkg", ".csv"):
            self.flush()
        unknown = np.full(self.count, np.nan)
        columns = {name: mapped.targets.get(name, unknown) for name in ("covered", "sd", "lower", "upper")}
        when = {"date": self._date(mapped.band)} if self.zones.time else {"field": mapped.field}
        self._waiting.append(self._names.assign(**when, value=mapped.targets[""], **columns))

    def flush(self) -> None:
        import pandas

        write_table(pandas.concat(self._waiting, ignore_index=True), self.path, self.feedback, append=self._is_begun)
        self._waiting, self._is_begun = [], True

    def _date(self, step: int) -> str | datetime.date:
        """A true date in a GeoPackage, which QGIS's temporal controller needs; else ISO text."""
        time = self.zones.time
        if time is None or not time.dates:
            return self.zones.fields[step]
        label = time.labels[step]
        is_real = time.calendar.lower() in REAL_CALENDARS and min(time.dates)[0] > 1582
        if not is_real or self.path.suffix.lower() != ".gpkg":
            return label
        return (datetime.datetime if "T" in label else datetime.date).fromisoformat(label)


def _naming_columns(targets: Features) -> DataFrame:
    """Each target's row, from 1, and the first of its own texts and whole numbers that tell the targets apart."""
    import pandas

    taken = ["fid", "target", "date", "field", "value", "covered", "sd", "lower", "upper"]
    numbers = np.arange(1, len(targets.table) + 1)
    columns = {"target": numbers}
    for name, column in targets.table.items():
        is_name = column.dtype.kind in "iu" or all(isinstance(value, str) for value in column)
        is_numbering = name.rstrip("_") == "fid" and np.array_equal(column, numbers)
        if is_name and column.is_unique and not is_numbering and len(columns) <= NAMING_COLUMNS:
            is_taken = name.lower() in map(str.lower, [*taken, *columns])
            columns[free_name(f"target_{name}", [*taken, *columns]) if is_taken else name] = column.to_numpy()
    return pandas.DataFrame(columns)
