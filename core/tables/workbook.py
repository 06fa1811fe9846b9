"""The sheets of an XLSX, XLS or ODS file as rows of cells."""

from __future__ import annotations

import datetime
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

from ..errors import InputError, ResourceError
from ..job.options import Layer
from ..job.values import suggestion
from ..text import tr
from .limits import MOST_CELLS, MOST_UNPACKED_MB, check_cells, check_megabytes

_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip, and Microsoft's older container
_SPAN = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z\d]+:([A-Z]+)(\d+)"')
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>/]*>')


def is_workbook(layer: Layer) -> bool:
    """By its content, since offices give a workbook the ending of a CSV file and the other way round."""
    with open(layer.path, "rb") as file:
        return file.read(4) in _STARTS


def sheets(layer: Layer, most_rows: int | None = None) -> Iterator[tuple[str, list[tuple[int, list[Any]]]]]:
    """The name and the numbered rows of the sheet that the layer names, else of each visible one."""
    try:
        import python_calamine as calamine
    except ImportError:
        message = tr("Reading a workbook needs a package that this engine lacks: run 'Install the engine' again.")
        raise ResourceError(message) from None
    try:
        _check_size(layer)
        with open(layer.path, "rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet and sheet.visible == calamine.SheetVisibleEnum.Visible
        ]
        if layer.layer and layer.layer not in book.sheet_names:
            hint = suggestion(layer.layer, names)
            raise InputError(tr("'{path}' has no sheet '{name}'. {hint}", path=layer.path, name=layer.layer, hint=hint))
        for name in [layer.layer] if layer.layer else names:
            sheet = book.get_sheet_by_name(name)
            check_cells(layer.name, (sheet.total_height + 1) * (sheet.total_width + 1))
            rows = sheet.to_python(skip_empty_area=False, nrows=most_rows)
            yield name, [(number, [plain_cell(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        message = tr(
            "Cannot read the workbook '{name}' ({reason}): save it again as XLSX, ODS or CSV, without a password.",
            name=layer.name,
            reason=error,
        )
        raise InputError(message) from None


def plain_cell(cell: Any) -> str | float:
    """A number or a text; an empty text for nothing."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell if cell == cell else ""
    if isinstance(cell, int):
        return int(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    return "" if cell is None else str(cell).strip()


def _check_size(layer: Layer) -> None:
    """Before anything is unpacked. The reader makes room for the box around a sheet's cells, however few they are."""
    if not zipfile.is_zipfile(layer.path):
        return
    with zipfile.ZipFile(layer.path) as archive:
        check_megabytes(layer.name, sum(member.file_size for member in archive.infolist()), MOST_UNPACKED_MB)
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            with archive.open(name) as sheet:
                check_cells(layer.name, _cells(sheet))


def _cells(sheet: IO[bytes]) -> int:
    """As the sheet says; but if that is too many, without those that are only formatted."""
    part, corners = sheet.read(2**20), [(0, 0)]
    if (span := _SPAN.search(part)) and (stated := _column(span[1]) * int(span[2])) <= MOST_CELLS:
        return stated
    while part:
        if found := _FILLED.findall(part):
            corners.append((max(map(_column, {letters for letters, _ in found})), int(found[-1][1])))
        if (cells := max(corners)[0] * corners[-1][1]) > MOST_CELLS:
            return cells
        part = sheet.read(2**20)
    return max(corners)[0] * corners[-1][1]


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
