"""Finding a table's header among titles and labels, and naming its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

SEEN_ROWS = 200
_FIGURE = re.compile(r"[-+−±<>≤≥]? ?[.,]?\d[\d.,'’\s]*(e[-+]?\d+)? ?(%|[-+]|[a-z])?", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}|[^\W\d_A-Za-z]")
_YEAR = re.compile(r"(18|19|20|21)\d\d|\d\d?\.\d\d?\.\d{4}")
_NO_WORD = {"na", "nan", "null", "none"}  # which stand for a figure

Row = Sequence[Any]  # of texts and numbers; an empty text is nothing


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]  # of the columns, no two alike; empty for a column that holds nothing
    aliases: tuple[tuple[str, ...], ...]  # what each row of the header calls each column
    row: int  # the index of its main row. What follows is taken for data
    labels: int  # how many of those rows seem to belong to the header too


def is_figure(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.fullmatch(cell))


def find_header(rows: Sequence[Row]) -> Header:
    """From the first rows, which may be empty. The header is the fullest of those just above the first figures."""
    width = max(map(len, rows))
    rows = [[*row, *[""] * (width - len(row))] for row in rows]
    filled = [[column for column, cell in enumerate(row) if cell != ""] for row in rows]
    usual = median([len(columns) for columns in filled if len(columns) > 1] or [1])
    wide = [index for index, columns in enumerate(filled) if len(columns) >= max(usual / 2, min(usual, 2))]
    first = _first_data(rows, wide)
    block = _block_above(first, filled, min(filled[first])) or [first]
    block = [index for index in block if not str(rows[index][filled[index][0]]).endswith(":")] or block
    main = max(block, key=lambda index: (len(filled[index]), not any(map(is_figure, rows[index]))))

    texts = {index: [" ".join(str(cell).split()) for cell in rows[index]] for index in block}
    used = {column for index in wide if index >= main for column in filled[index]}
    spanned, names = _spanned(list(texts.values())), texts[main]
    if len({names[column] for column in used} - {""}) < len(used):  # so the other rows must tell the columns apart
        names = [" ".join(dict.fromkeys(filter(None, column))) for column in zip(*spanned)]
    names = [name or (_letters(column) if column in used else "") for column, name in enumerate(names)]
    aliases = tuple(tuple(filter(None, column)) for column in zip(*spanned))
    return Header(_distinct(names), aliases, main, block[-1] - main)


def _first_data(rows: list[list[Any]], wide: list[int]) -> int:
    """The first row with figures where the rows below have them; the first of all if the table has none."""
    body = wide[len(wide) // 3 :] if len(wide) > 2 else wide[-1:]
    counts = Counter(column for index in body for column, cell in enumerate(rows[index]) if is_figure(cell))
    columns = [column for column, count in counts.items() if count > len(body) / 3]

    def is_data(index: int) -> bool:
        cells = [rows[index][column] for column in columns]
        figures, words = sum(map(is_figure, cells)), sum(map(_is_word, cells))
        return figures >= max(words, 1) and not _are_years(rows, index, body, columns)

    data = list(filter(is_data, wide))
    last = _last_fact(rows, wide, data)
    return next((index for index in data if index > last), wide[0])


def _last_fact(rows: list[list[Any]], wide: list[int], data: list[int]) -> int:
    """Pairs such as "Year, 2022" may stand above the header. A gap or a wider row ends them, and more data follow."""
    last = -1
    for index, following in zip(wide, wide[1:]):
        if len(rows[index]) - rows[index].count("") > 2 or 2 * sum(row <= index for row in data) >= len(data):
            break
        is_new = following not in data and rows[following] not in rows[:following]
        if is_new and (following > index + 1 or len(rows[following]) - rows[following].count("") > 2):
            last = index
    return last


def _are_years(rows: list[list[Any]], index: int, body: list[int], columns: list[int]) -> bool:
    """Whether a row's figures are all dates that head their columns."""
    figures = [column for column in columns if is_figure(rows[index][column])]
    below = [rows[other][column] for other in body if other > index for column in figures]
    are_dates = all(_YEAR.fullmatch(str(rows[index][column])) for column in figures)
    return are_dates and not all(_YEAR.fullmatch(str(cell)) for cell in below)


def _block_above(first: int, filled: list[list[int]], margin: int) -> list[int]:
    """The rows that adjoin each other above the data. A lone cell at the margin is a title or a subheading."""
    block: list[int] = []
    for index in range(first - 1, -1, -1):
        if filled[index] and filled[index][-1] > margin:
            block.insert(0, index)
        elif block:
            break
    return block


def _spanned(block: list[list[str]]) -> list[list[str]]:
    """A merged cell holds its text once, and spans the columns to its right that have a name further down."""
    spanned = [list(row) for row in block]
    for number, row in enumerate(spanned):
        for column in range(1, len(row)):
            has_own_group = any(above[column] for above in block[:number])
            if not row[column] and not has_own_group and any(below[column] for below in block[number + 1 :]):
                row[column] = row[column - 1]
    return spanned


def _is_word(cell: Any) -> bool:
    return not is_figure(cell) and bool(_WORD.search(cell)) and cell.lower() not in _NO_WORD


def _letters(column: int) -> str:
    """As a spreadsheet names it."""
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Namesakes get their letters. A semicolon is left out, because it separates fields in Processing."""
    names = [name.replace(";", ",") for name in names]
    counts = Counter(filter(None, names))
    return tuple(f"{name} ({_letters(column)})" if counts[name] > 1 else name for column, name in enumerate(names))
