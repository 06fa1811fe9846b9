"""Reading one parameter's value, as a job file, a script or a dialog gives it."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..text import tr
from .options import Kind, Layer, Option

LAYERS = (
    *(Kind.POLYGONS, Kind.POINTS, Kind.FEATURES, Kind.VECTOR, Kind.SHEET),
    *(Kind.RASTER, Kind.RASTER_OR_POLYGONS, Kind.LAYER),
)
LAYER_LISTS = {Kind.RASTERS: Kind.RASTER, Kind.LAYERS: Kind.LAYER}
_LISTS = {**LAYER_LISTS, Kind.FIELDS: Kind.FIELD, Kind.CHOICES: Kind.CHOICE}
_GDAL_NAME = re.compile(r"/vsi|[A-Za-z][\w+]+:")  # a virtual file or a subdataset, which is no plain path
# The file inside such a name: DRIVER:"file":variable, DRIVER:file:variable or /vsizip/file
_INNER_FILE = re.compile(
    r'([A-Za-z][\w+]+(?::\w+)?:")([^"]+)(".*)'
    r"|((?i:netcdf|hdf5|zarr):)((?:\w:)?[^:]+)(:.*|)"
    r"|(/vsi(?:zip|gzip|tar)/)([^{].*)()"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_value(option: Option, value: Any, folder: Path) -> Any:
    """The checked, typed value. Relative paths start at `folder`."""
    if value is None or (isinstance(value, (str, list, tuple)) and not value):
        if option.required:
            raise InputError(tr("{name} ({label}) must be given.", name=option.name, label=option.label))
        return option.default
    try:
        if option.kind in _LISTS:
            items = value if isinstance(value, (list, tuple)) else [value]
            return tuple(_read_one(option, _LISTS[option.kind], item, folder) for item in items)
        return _read_one(option, option.kind, value, folder)
    except (TypeError, ValueError, OverflowError):
        message = tr("{name} cannot be {value!r}. {help}", name=option.name, value=value, help=option.help)
        raise InputError(message) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    if close := difflib.get_close_matches(name.lower(), lowered, 1):
        return tr("Did you mean '{name}'?", name=lowered[close[0]])
    return tr("Choose from: {names}.", names=", ".join(names[:40]))


def read_extent(text: str) -> tuple[tuple[float, float, float, float], str]:
    """West, south, east and north, and the CRS, from Processing's way of writing them."""
    numbers, _, crs = str(text).strip().removesuffix("]").partition("[")  # well-known text has more of them
    west, east, south, north = map(_number, numbers.split(","))
    if west >= east or south >= north:
        raise ValueError
    return (west, south, east, north), crs.strip() or "EPSG:4326"


def _read_one(option: Option, kind: Kind, value: Any, folder: Path) -> Any:
    if kind in LAYERS:
        layer = read_layer(value, folder)
        has_recipe = layer.class_field or layer.classes or layer.farthest or (layer.field and kind != Kind.LAYER)
        if has_recipe and option.kind != Kind.LAYERS:
            raise ValueError  # it would be ignored
        return layer
    if kind in (Kind.NUMBER, Kind.INTEGER):
        return _bounded(option, _number(value))
    if kind == Kind.CHOICE:
        return _choice(option, value)
    if kind == Kind.BOOLEAN:
        return ("false", "true", "0", "1").index(str(value).strip().lower()) % 2 == 1
    if kind == Kind.TABLE:
        return _table(value, len(option.columns))
    if kind in (Kind.FILE, Kind.FOLDER) or kind.is_output:
        return _path(value, folder)
    if kind == Kind.EXTENT:
        read_extent(value)
    if kind == Kind.TEXT and isinstance(value, (list, tuple)):  # a list of numbers, as a script would give it
        return ",".join(repr(_number(item)) for item in value)
    if not isinstance(value, str) and kind != Kind.CRS:
        raise TypeError
    return str(value)


def _number(value: Any) -> float:
    if isinstance(value, str) and not _AMBIGUOUS.fullmatch(value.strip()):
        value = float(value.replace(",", "."))
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError
    return float(value)


def _bounded(option: Option, number: float) -> float:
    if option.minimum is not None and number < option.minimum:
        limit = option.minimum
        raise InputError(
            tr("{name} is {value:g}: use at least {limit:g}.", name=option.name, value=number, limit=limit)
        )
    if option.maximum is not None and number > option.maximum:
        limit = option.maximum
        raise InputError(tr("{name} is {value:g}: use at most {limit:g}.", name=option.name, value=number, limit=limit))
    if option.kind == Kind.INTEGER and not number.is_integer():
        raise ValueError
    return int(number) if option.kind == Kind.INTEGER else number


def _choice(option: Option, value: Any) -> IntEnum:
    text = str(int(value) if isinstance(value, IntEnum) else value).strip().lower().replace(" ", "_")
    for member in option.choices:
        if text in (member.name.lower(), str(member.value), f"{member.value}.0"):
            return member
    known = ", ".join(f"{member.value} ({member.name.lower()})" for member in option.choices)
    raise InputError(tr("{name} cannot be {value!r}: choose from {known}.", name=option.name, value=value, known=known))


def _table(value: Any, width: int) -> tuple[tuple[float, ...], ...]:
    """Rows as nested lists, a mapping, or the flat list that Processing gives. One with only its key is left out."""
    if isinstance(value, str):
        value = value.split(",")
    cells = []
    for item in value.items() if isinstance(value, dict) else value:
        cells += list(item) if isinstance(item, (list, tuple)) else [item]
    rows = [cells[start : start + width] for start in range(0, len(cells), width)]
    rows = [row for row in rows if any(cell not in ("", None) for cell in row[len(row) == width :])]
    if any(len(row) != width for row in rows):
        raise ValueError
    return tuple(tuple(_number(cell) for cell in row) for row in rows)


def _path(value: Any, folder: Path) -> str:
    text = os.fspath(value)
    if inner := _INNER_FILE.fullmatch(text):
        before, file, after = (part for part in inner.groups() if part is not None)
        if after.startswith("://") and file.lower() in ("http", "https"):
            return text
        file = _path(file, folder)
        return f"{before}{file}{after}" if before[-1] != ":" else f'{before}"{file}"{after}'
    return text if _GDAL_NAME.match(text) else os.path.abspath(folder / os.path.expanduser(text))


def is_local_file(layer: Layer) -> bool:
    """Without opening it."""
    inner = _INNER_FILE.fullmatch(layer.path)
    return os.path.exists([part for part in inner.groups() if part is not None][1] if inner else layer.path)


def read_layer(value: Any, folder: Path) -> Layer:
    if isinstance(value, Layer):
        value = vars(value)
    if not isinstance(value, dict):
        path, _, name = os.fspath(value).partition("|layername=")
        value = {"path": path, "layer": name or None}
    layer = Layer(**value)
    if "|" in os.fspath(layer.path) and not os.path.exists(_path(layer.path, folder)):
        raise ValueError  # a filter or other option of a QGIS source, which would be ignored
    path = _path(layer.path, folder)
    name = layer.name or layer.layer or (path.rpartition('":')[2] if '":' in path else Path(path).stem)
    nodata = tuple((int(band), float(low), float(high)) for band, low, high in layer.nodata)
    farthest = None if layer.farthest is None else _number(layer.farthest)
    if not all(isinstance(field, (str, type(None))) for field in (layer.field, layer.class_field)):
        raise TypeError
    if isinstance(layer.classes, str) or (layer.classes and not layer.class_field) or (farthest or 0) < 0:
        raise ValueError
    classes = tuple(dict.fromkeys(map(str, layer.classes)))
    return replace(layer, path=path, name=str(name), nodata=nodata, classes=classes, farthest=farthest)
