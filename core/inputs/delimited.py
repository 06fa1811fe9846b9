"""A CSV file whose rows have a place: two columns of coordinates, or one of well-known text."""

from __future__ import annotations

import codecs
import os
import re
from functools import partial
from typing import Any

from ..errors import InputError
from ..job.options import Layer
from ..text import tr
from .coordinates import Bounds

_PAIRS = (  # x and y, as a whole name without case or punctuation; the first pair that a table has is taken
    (r"(decimal|intpt)?(lon|lng|long|longitude)(dd|deg|wgs84)?", r"(decimal|intpt)?(lat|latitude)(dd|deg|wgs84)?"),
    (r"(point|coord)?x(coord|coordinate)?|east|easting", r"(point|coord)?y(coord|coordinate)?|north|northing"),
    (r".+(lon|lng|longitude)", r".+(lat|latitude)"),
)
_SHAPE = re.compile(
    r"\s*(SRID=\d+;)?\w*(POINT|STRING|CURVE|POLYGON|SURFACE|COLLECTION|TIN)[ ZM]*\([A-Z\s(]*-?\d[\d.]* ", re.I
)
_SEEN_ROWS, _SEEN_BYTES = 100, 2**26


def is_table(path: str) -> bool:
    return path.lower().endswith((".csv", ".tsv"))


def table_encoding(layer: Layer) -> str | None:
    """UTF-8 if its start is valid as that, else the commonest code page; None for another format."""
    if not is_table(layer.path) or not os.path.isfile(layer.path):
        return None
    with open(layer.path, "rb") as file:
        start = file.read(_SEEN_BYTES)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(tr("Table '{name}' is in UTF-16: save it as a CSV file in UTF-8.", name=layer.name))
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeError:
        return layer.encoding or "ISO-8859-1"
    return layer.encoding or "UTF-8"


def geometry_options(layer: Layer, encoding: str | None) -> dict[str, str]:
    """How GDAL is to open the layer."""
    if not is_table(layer.path):
        return {}
    import pyogrio.raw

    read = partial(pyogrio.raw.read, layer.path, encoding=encoding, max_features=_SEEN_ROWS)
    meta, _, _, columns = read(read_geometry=False, MAX_LINE_SIZE="-1")
    first_rows = dict(zip(meta["fields"], columns))
    names, options = _places(layer, first_rows)
    written = next((str(text) for text in first_rows[names[0]] if text), "")
    if written and (written.upper().startswith("SRID=") or not any(read(**options)[2])):
        message = tr(
            "Column '{column}' of '{name}' holds '{value}', which cannot be read as a place: write plain numbers such "
            "as -3.25, or plain well-known text.",
            column=names[0],
            name=layer.name,
            value=written[:60],
        )
        raise InputError(message)
    return options


def _places(layer: Layer, first_rows: dict[str, Any]) -> tuple[list[str], dict[str, str]]:
    """The columns, and GDAL's options for them. A shape wins over a point, which is often just its centre."""
    names = list(first_rows)
    for name, column in first_rows.items():
        if name.upper() == "WKT":  # which GDAL knows
            return [name], {"MAX_LINE_SIZE": "-1"}
        if any(_SHAPE.match(str(value)) for value in column):
            return [name], {"GEOM_POSSIBLE_NAMES": name, "KEEP_GEOM_COLUMNS": "NO", "MAX_LINE_SIZE": "-1"}
    plain = {name: re.sub(r"[\W_]", "", name.lower()) for name in names}
    for pair in _PAIRS:
        x, y = ([name for name in names if re.fullmatch(pattern, plain[name])] for pattern in pair)
        if len(x) == len(y) == 1:
            return x + y, {"X_POSSIBLE_NAMES": x[0], "Y_POSSIBLE_NAMES": y[0]}
    message = tr(
        "Table '{name}' has no columns that place its rows (it has {columns}): name two 'longitude' and 'latitude', or "
        "'x' and 'y', or add one of well-known text.",
        name=layer.name,
        columns=", ".join(names[:20]),
    )
    raise InputError(message)


def assumed_crs(bounds: Bounds) -> str | None:
    """For a format that names no CRS: coordinates that can be degrees are taken as WGS 84."""
    west, south, east, north = bounds
    return "EPSG:4326" if max(-west, east) <= 360 and max(-south, north) <= 90.01 else None
