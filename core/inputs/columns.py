"""Which columns of a table a job means, and which could be its key."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.joined import TABLE_ENDINGS
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..job.transfer import Transfer
from ..job.values import suggestion
from ..joins.keys import Keys, folded
from ..joins.losses import listed
from ..tables.header import is_figure
from ..tables.table import Table, read_tables
from ..tables.workbook import plain_cell
from ..text import tr
from .features import Features
from .vectorfile import find_field, read_attributes

KEY_ROWS = 200  # by which a column is judged before all of it is compared


def tables_of(layer: Layer, fields: dict[str, Keys], names: Sequence[str]) -> list[Table]:
    """The code page of a text is the one in which most of its words are the zones' names or the job's."""
    if not layer.path.lower().endswith(TABLE_ENDINGS):
        frame = read_attributes(layer)
        columns = {str(name): frame[name].to_numpy(object, na_value=None) for name in frame.columns}
        return [Table(layer.name, {name: list(map(plain_cell, cells)) for name, cells in columns.items()})]

    known = {key for keys in fields.values() for key in keys.distinct}
    plain = {key for keys in fields.values() for key in keys.folded.values()}

    def judge(text: str) -> int:
        cells = {cell.strip() for cell in re.split(r'[\t;|,"\r\n]', text) if not cell.isascii()}
        return 2 * (len(known & cells) + len(plain.intersection(map(folded, cells)))) + (not cells.isdisjoint(names))

    return list(read_tables(layer, judge))


def wanted_columns(names: Sequence[str], table: Table, features: Features) -> dict[str, str]:
    wanted = {}
    for name in names:
        found = [] if name in features.fields and name not in table.columns else table.find(name)
        if found:
            wanted[name] = _only(name, found, table)
        elif not is_field(features, name):
            message = tr(
                "Neither table '{table}' nor '{layer}' has a field '{field}'. {hint}",
                table=table.name,
                layer=features.name,
                field=name,
                hint=suggestion(name, [*table.columns, *features.fields]),
            )
            raise InputError(message + _shape_advice(table))
    if not wanted:
        message = tr(
            "None of the chosen fields is a column of '{table}': choose one, or clear TABLE. {hint}",
            table=table.name,
            hint=suggestion("", table.columns),
        )
        raise InputError(message + _shape_advice(table))
    if all(cell == "" for column in wanted.values() for cell in table.columns[column][table.labels :]):
        message = tr(
            "Table '{table}' has no values under {columns}. If they are formulas, open it in a spreadsheet and save "
            "it again, so that it holds their results.",
            table=table.name,
            columns=listed(list(wanted.values())),
        )
        raise InputError(message)
    return wanted


def _shape_advice(table: Table) -> str:
    """A further sentence, where the fault seems to be the file's and not the chosen name's."""
    if len(table.columns) == 1:
        return " " + tr("The table has one column only: save it as XLSX, or as CSV with commas or semicolons.")
    if any(map(is_figure, table.columns)):
        return " " + tr("If the table has no header, add a first row that names its columns.")
    return ""


def _only(name: str, found: list[str], table: Table) -> str:
    if len(found) > 1:
        hint = suggestion("", found)
        raise InputError(
            tr("Several columns of '{name}' go by '{field}'. {hint}", name=table.name, field=name, hint=hint)
        )
    return found[0]


def key_columns(job: Disaggregation | Transfer, table: Table) -> dict[str, Keys]:
    """TABLE_KEY, or those that could be it. The values themselves could match by chance."""
    if job.table_key:
        found = table.find(job.table_key) or [find_field(job.table_key, list(table.columns), table.name)]
        return {(name := _only(job.table_key, found, table)): Keys(table.columns[name])}
    names = [name for name in job.zone_fields if name != getattr(job, "zone_id_field", None)]
    values = {column for name in names for column in table.find(name)}
    return {name: Keys(cells) for name, cells in table.columns.items() if name not in values and may_be_key(cells)}


def may_be_key(cells: Sequence[Any] | np.ndarray) -> bool:
    """Fractions are measures."""
    return not any(isinstance(cell, float) and cell % 1 > 0 for cell in cells[:KEY_ROWS])


def is_field(features: Features, name: str) -> bool:
    with suppress(InputError):
        return bool(find_field(name, features.fields, features.name))
    return False
