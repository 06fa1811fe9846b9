"""A text file whose rows have a place: two columns of coordinates, or one of well-known text.

It is read like any table of values, and copied as a plain CSV file, from which GDAL makes the shapes.
"""

from __future__ import annotations

import csv
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

from ..errors import InputError
from ..job.joined import TEXT_ENDINGS
from ..job.options import Layer
from ..tables.header import SEEN_ROWS, is_figure
from ..tables.table import Decimals, under_header
from ..tables.text import Text
from ..tables.totals import names_a_total
from ..text import tr
from .coordinates import Bounds

_PAIRS = (  # x and y, as a whole name without case or punctuation; the first pair that a table has is taken
    (r"(decimal|intpt)?(lon|lng|long|longitude)(dd|deg|wgs84)?", r"(decimal|intpt)?(lat|latitude)(dd|deg|wgs84)?"),
    (r"(point|coord)?x(coord|coordinate)?|east|easting", r"(point|coord)?y(coord|coordinate)?|north|northing"),
    (r".+(lon|lng|longitude)", r".+(lat|latitude)"),
)
_SHAPE = re.compile(
    r"(?:SRID=(\d+);)?(\w*(?:POINT|STRING|CURVE|POLYGON|SURFACE|COLLECTION|TIN)[ ZM]*(?:\([A-Z\s(]*-?\d|EMPTY))", re.I
)
_COORDINATE = re.compile(r"([-+−]?)(\d*[.,]?\d+(?:e[-+]?\d+)?|\d+\.) ?°? ?([NSEW]?)", re.I)
_NO_PLACE = {"", "na", "n/a", "nan", "null", "none", "-"}
_SHAPE_COLUMN = "finescale_shape"


@dataclass(frozen=True)
class Plain:
    layer: Layer  # the copy
    decimals: Decimals
    options: tuple[tuple[str, str], ...] = (
        ("GEOM_POSSIBLE_NAMES", _SHAPE_COLUMN),
        ("KEEP_GEOM_COLUMNS", "NO"),
        ("HEADERS", "YES"),
        ("MAX_LINE_SIZE", "-1"),
    )


_copies: ContextVar[tuple[Path, dict[Layer, Plain]]] = ContextVar("copies")


@contextmanager
def copies_in(folder: Path) -> Iterator[None]:
    """Where the copies of a run are kept, so that each is made once."""
    token = _copies.set((folder, {}))
    try:
        yield
    finally:
        _copies.reset(token)


def is_table(path: str) -> bool:
    return path.lower().endswith(TEXT_ENDINGS)


def plain_copy(layer: Layer) -> Plain | None:
    """None for another format."""
    if not is_table(layer.path) or not os.path.isfile(layer.path):
        return None
    folder, made = _copies.get()
    if (file := Layer(layer.path, layer.name, encoding=layer.encoding)) not in made:
        made[file] = _copy(file, folder / f"table-{len(made)}.csv")
    plain = made[file]
    return replace(plain, layer=replace(layer, path=plain.layer.path, layer=None, crs=layer.crs or plain.layer.crs))


def _copy(layer: Layer, path: Path) -> Plain:
    text = Text.open(layer)
    header, rows = under_header(layer.name, text.rows(), is_text=True)
    first = list(islice(rows, SEEN_ROWS))
    columns = _places(layer, header.names, [row for _, row in first])
    kept = [number for number, name in enumerate(header.names) if name and [number] != columns]
    place, systems = _placer(layer, header.names, columns), set[str]()
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL)
        writer.writerow([*(header.names[number] for number in kept), _SHAPE_COLUMN])
        waiting = []  # rows without a place, which are footnotes unless a feature follows
        for number, (line, row) in enumerate(chain(first, rows)):
            try:
                shape, system = place(row)
            except ValueError as error:
                if number < header.labels or _is_remark(row):
                    continue
                raise InputError(tr("Line {line:,}: {fault}", line=line, fault=error)) from None
            if shape or not (number < header.labels or names_a_total(row)):
                waiting.append([*(row[column] for column in kept), shape])
                systems.add(system)
            if shape or not _is_remark(row):
                writer.writerows(waiting)
                waiting.clear()
    if len(systems := systems - {""}) > 1:
        raise InputError(tr("The shapes of '{name}' are in several CRSs: bring them into one.", name=layer.name))
    with suppress(FileNotFoundError):
        shutil.copyfile(os.path.splitext(layer.path)[0] + ".prj", path.with_suffix(".prj"))
    with suppress(FileNotFoundError):
        types = next(csv.reader([Path(os.path.splitext(layer.path)[0] + ".csvt").read_text(errors="replace")]))
        types = [kind if re.match("(?i)int|real|date|time|json", kind) else "String" for kind in types]
        path.with_suffix(".csvt").write_text(",".join(types[number] for number in kept if number < len(types)))
    copy = Layer(str(path), crs=f"EPSG:{systems.pop()}" if systems else None)
    return Plain(copy, Decimals.of(([row[n] for n in kept if n not in columns] for _, row in first), text.separator))


def _is_remark(row: list[str]) -> bool:
    """A total or a footnote."""
    cells = [cell for cell in row if cell]
    return names_a_total(row) or (row[0] != "" and row[-1] == "" and not any(map(is_figure, cells)))


def _places(layer: Layer, names: tuple[str, ...], rows: list[list[str]]) -> list[int]:
    """One column or two. A shape wins over a point, which is often just its centre."""
    for number, name in enumerate(names):
        if name.upper() == "WKT" or any(_SHAPE.match(row[number]) for row in rows):
            return [number]
    plain = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    for pair in _PAIRS:
        x, y = ([number for number, name in enumerate(plain) if re.fullmatch(pattern, name)] for pattern in pair)
        if len(x) == len(y) == 1:
            return x + y
    message = tr(
        "Table '{name}' has no columns that place its rows (it has {columns}): name two 'longitude' and 'latitude', or "
        "'x' and 'y', or add one of well-known text. A table of values for boundaries belongs in TABLE.",
        name=layer.name,
        columns=", ".join(filter(None, names[:20])),
    )
    raise InputError(message)


def _placer(layer: Layer, names: tuple[str, ...], columns: list[int]) -> Callable[[list[str]], tuple[str, str]]:
    """For a row: its well-known text and the EPSG code in it, if any."""

    def read(pattern: re.Pattern[str], row: list[str], column: int) -> re.Match[str]:
        if found := (pattern.match if pattern is _SHAPE else pattern.fullmatch)(row[column]):
            return found
        message = tr(
            "Column '{column}' of '{name}' holds '{value}', which cannot be read as a place: write plain numbers such "
            "as -3.25, or plain well-known text.",
            column=names[column],
            name=layer.name,
            value=row[column][:60],
        )
        raise ValueError(message)

    def place(row: list[str]) -> tuple[str, str]:
        if any(row[column][:5].lower() in _NO_PLACE for column in columns):
            return "", ""
        if len(columns) == 1:
            found = read(_SHAPE, row, columns[0])
            return found.string[found.start(2) :], found[1] or ""
        x, y = (_coordinate(*read(_COORDINATE, row, column).groups()) for column in columns)
        return f"POINT ({x} {y})", ""

    return place


def _coordinate(sign: str, figure: str, side: str) -> float:
    return float(figure.replace(",", ".")) * (-1 if sign in ("-", "−") or side.upper() in ("S", "W") else 1)


def assumed_crs(bounds: Bounds) -> str | None:
    """For a format that names no CRS: coordinates that can be degrees are taken as WGS 84."""
    west, south, east, north = bounds
    return "EPSG:4326" if max(-west, east) <= 360 and max(-south, north) <= 90.01 else None
