"""A table of values: named columns of cells, from a text file or a workbook."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

from ..errors import InputError
from ..job.options import Layer
from ..text import tr
from . import workbook
from .header import SEEN_ROWS, Header, find_header, is_figure
from .limits import check_cells, check_megabytes
from .text import Judge, Text

_DECIMALS = {  # figures that only one decimal mark can explain. One with two decimals may be a code, such as 101.02
    ".": re.compile(r"-?(\d{1,3}(,\d{3})+\.\d+|\d{1,3}(,\d{3}){2,}|0\.\d+|\d+\.\d(\d{3,})?) ?%?"),
    ",": re.compile(r"-?(\d{1,3}(\.\d{3})+,\d+|\d{1,3}(\.\d{3}){2,}|0,\d+|\d+,\d(\d|\d{3,})?) ?%?"),
}
_PROSE = re.compile(r":|^[*(\[]|^\w\)|(\S+ ){3}")
Numbered = tuple[int, list[Any]]


@dataclass(frozen=True)
class Decimals:
    """What a table tells of a column whose own figures leave doubt, as 1.234 does."""

    shown: str = ""  # the decimal mark of other cells, which may yet be dates or the numbers of footnotes
    usual: str = ""  # the one that goes with the file's separator
    given: str = ""  # by the user

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]], separator: str = "") -> Decimals:
        texts = {cell for row in rows for cell in row if isinstance(cell, str)}
        shown = [mark for mark, pattern in _DECIMALS.items() if any(map(pattern.fullmatch, texts))]
        return cls(shown[0] if len(shown) == 1 else "", {",": ".", ";": ","}.get(separator, ""))


@dataclass(frozen=True)
class Table:
    name: str
    columns: dict[str, Sequence[Any]]  # of texts and numbers; an empty text is nothing
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)  # further names of each
    labels: int = 0  # how many of the first rows seem to be labels
    decimals: Decimals = Decimals()
    code_page: str = ""  # where it had to be found out
    sheet: str = ""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def find(self, wanted: str) -> list[str]:
        """The columns that go by a name: by their own, else by a label; as it is written, else in any case."""
        for spell in (_spaced, lambda name: _spaced(name).casefold()):
            for names in ({name: (name,) for name in self.columns}, self.aliases):
                if found := [name for name, each in names.items() if spell(wanted) in map(spell, each)]:
                    return found
        return []


def _spaced(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def read_tables(layer: Layer, judge: Judge = lambda _: 0, most_rows: int | None = None) -> Iterator[Table]:
    """One for each sheet that holds anything. `judge` chooses among the code pages of a text that does not tell."""
    try:
        check_megabytes(layer.name, os.path.getsize(layer.path))
        is_workbook = workbook.is_workbook(layer)
    except OSError as error:
        raise InputError(tr("Cannot read '{path}': {reason}.", path=layer.path, reason=error.strerror)) from None
    if is_workbook:
        for sheet, rows in workbook.sheets(layer, most_rows):
            if any(cell != "" for _, row in rows for cell in row):
                yield replace(_table(layer.name, iter(rows)), sheet=sheet)
        return
    text = Text.open(layer, judge)
    table = _table(layer.name, islice(text.rows(), most_rows), text.separator)
    if text.guess:  # a dialog lists the columns without knowing the zones
        listed = {name: name.encode(text.encoding, "replace").decode(text.guess, "replace") for name in table.columns}
        aliases = {name: (*labels, listed[name]) for name, labels in table.aliases.items()}
        table = replace(table, aliases=aliases, code_page=text.encoding)
    yield table


def column_names(layer: Layer) -> list[str]:
    """Of all its sheets."""
    return list(dict.fromkeys(name for table in read_tables(layer, most_rows=SEEN_ROWS) for name in table.columns))


def under_header(name: str, rows: Iterator[Numbered], is_text: bool) -> tuple[Header, Iterator[Numbered]]:
    """The header, and the rows below it that hold anything, each with a cell for each of its columns."""
    first = list(islice(rows, SEEN_ROWS))
    if not any(cell != "" for _, row in first for cell in row):
        raise InputError(tr("Table '{name}' is empty: check the file.", name=name))
    header = find_header([row for _, row in first])
    width = len(header.names)
    written = max(len(row) for _, row in first[max(header.row - 1, 0) : header.row + header.labels + 1])
    reach = _reach([row for _, row in first[header.row + 1 :] if any(row)], written)

    def below() -> Iterator[Numbered]:
        for line, row in chain(first[header.row + 1 :], rows):
            spills = is_text and len(row) > written and any(row[reach:])  # also into a column that others leave empty
            if spills and (_PROSE.search(row[0]) or not any(map(is_figure, row))):
                row = [", ".join(row)]  # a note, in which the separator is punctuation
            elif spills:
                message = tr(
                    "Line {line:,} of '{name}' has more cells than the header ({cells}), so they may have shifted: put "
                    "any cell that holds the separator in quotation marks.",
                    line=line,
                    name=name,
                    cells=" | ".join(row)[:80],
                )
                raise InputError(message)
            if row.count("") < len(row):
                yield line, row if len(row) == width else [*row, *[""] * width][:width]

    return header, below()


def _reach(rows: list[list[Any]], written: int) -> int:
    """How many columns are filled, if most rows are as long as the header."""
    regular = [row for row in rows if len(row) == written]
    if len(regular) <= len(rows) / 2:
        return written
    return max(column + 1 for row in regular for column, cell in enumerate(row) if cell != "")


def _table(name: str, numbered: Iterator[Numbered], separator: str = "") -> Table:
    header, below = under_header(name, numbered, bool(separator))
    rows = []
    for _, row in below:
        rows.append(row)
        check_cells(name, len(rows) * len(row))
    cells = list(zip(*rows)) or [()] * len(header.names)
    columns: dict[str, Sequence[Any]] = {name: column for name, column in zip(header.names, cells) if name}
    aliases = {name: labels for name, labels in zip(header.names, header.aliases) if name}
    return Table(name, columns, aliases, header.labels, Decimals.of(rows[: 10 * SEEN_ROWS], separator))
