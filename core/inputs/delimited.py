"""A CSV file whose rows have a place: two columns of coordinates, or one of well-known text."""

from __future__ import annotations

import re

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
_SEEN_ROWS = 20


def is_table(path: str) -> bool:
    return path.lower().endswith((".csv", ".tsv"))


def geometry_options(layer: Layer) -> dict[str, str]:
    """How GDAL is to open the layer. A shape wins over a point, which is often just its centre."""
    if not is_table(layer.path):
        return {}
    import pyogrio.raw

    meta, _, _, columns = pyogrio.raw.read(layer.path, max_features=_SEEN_ROWS, read_geometry=False)
    names = list(meta["fields"])
    for name, column in zip(names, columns):
        if name.upper() == "WKT":  # which GDAL knows
            return {"MAX_LINE_SIZE": "-1"}
        if any(_SHAPE.match(str(value)) for value in column):
            return {"GEOM_POSSIBLE_NAMES": name, "KEEP_GEOM_COLUMNS": "NO", "MAX_LINE_SIZE": "-1"}
    for pair in _PAIRS:
        x, y = (
            [name for name in names if re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower()))] for pattern in pair
        )
        if len(x) == len(y) == 1:
            return {"X_POSSIBLE_NAMES": x[0], "Y_POSSIBLE_NAMES": y[0]}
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
