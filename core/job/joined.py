"""The parameters of a table that holds the zones' values."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

from ..errors import InputError
from ..text import tr
from .options import Kind, Layer, option

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz")
TABLE_ENDINGS = (*TEXT_ENDINGS, ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class DecimalMark(IntEnum):
    AUTO = 0
    POINT = 1
    COMMA = 2

    @property
    def character(self) -> str:
        return ("", ".", ",")[self]


# fmt: off
def table_option() -> Any:
    return option(
        Kind.SHEET, tr("Table of values"),
        tr("A spreadsheet or CSV file with a row for each zone, if the zones do not hold the values themselves. Its "
           "columns can then be chosen like their fields."))


def zone_key_option() -> Any:
    return option(
        Kind.FIELD, tr("Key of the zones"), tr("The field with the codes or names that the table uses. Empty: found."),
        parent="INPUT", advanced=True)


def table_key_option() -> Any:
    return option(
        Kind.FIELD, tr("Key of the table"), tr("The column with the zones' codes or names. Empty: found."),
        parent="TABLE", advanced=True)


def decimal_mark_option() -> Any:
    return option(
        Kind.CHOICE, tr("Decimal mark"),
        tr("Of the zones' values, where they are text. It is needed only if they leave doubt, as 1.234 does."),
        DecimalMark.AUTO, advanced=True, choices={
            DecimalMark.AUTO: tr("Automatic"), DecimalMark.POINT: tr("Point (1,234.5)"),
            DecimalMark.COMMA: tr("Comma (1.234,5)")})
# fmt: on


def check_table(zones: Layer | None, table: Layer | None, *keys: str | None) -> None:
    if table and not zones:
        raise InputError(tr("TABLE is joined to polygons: choose them for INPUT, or clear it."))
    if any(keys) and not table:
        raise InputError(tr("ZONE_KEY and TABLE_KEY join a table to the zones: set TABLE, or clear them."))
