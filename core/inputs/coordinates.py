"""A layer's CRS, checked against its coordinates."""

from __future__ import annotations

import pyproj

from ..errors import InputError
from ..geometry.crs import parse_crs, turn_of
from ..job.options import Layer
from ..text import tr

Bounds = tuple[float, float, float, float]  # west, south, east, north


def read_crs(text: str, name: str) -> str:
    try:
        crs = parse_crs(text).to_2d()
        if crs.is_geocentric or crs.is_vertical:
            raise pyproj.exceptions.CRSError("not a CRS of a map")
        return crs.to_wkt()
    except pyproj.exceptions.CRSError:
        message = tr("'{crs}' (for {name}) is no known CRS: use a code such as EPSG:3035.", crs=text[:80], name=name)
        raise InputError(message) from None


def crs_label(crs: str) -> str:
    authority = parse_crs(crs).to_authority()
    return ":".join(authority) if authority else parse_crs(crs).name


def layer_crs(layer: Layer, from_file: str | None, bounds: Bounds, margin: float = 0) -> str:
    """The CRS that the user set, else the file's. `margin` is how far a raster's cells may overhang the globe."""
    text = layer.crs or from_file
    crs = read_crs(text, layer.name) if text else None
    if crs is None or parse_crs(crs).name.startswith(("Undefined", "Unknown engineering")):
        raise InputError(tr("Layer '{name}' has no CRS: assign the one that its coordinates are in.", name=layer.name))
    west, south, east, north = bounds
    if (turn := turn_of(crs)) and (max(-south, north) > 0.25003 * turn + margin or max(-west, east) > 1.5 * turn):
        message = tr(
            "Layer '{name}' is tagged {crs}, in degrees, but its coordinates ({x:.0f}, {y:.0f}) look like metres or "
            "feet: assign its real CRS.",
            name=layer.name,
            crs=crs_label(crs),
            x=east,
            y=north,
        )
        raise InputError(message)
    return crs


def looks_like_degrees(crs: str, bounds: Bounds) -> bool:
    west, south, east, north = bounds
    return parse_crs(crs).is_projected and max(-west, east) <= 360 and max(-south, north) <= 90


def no_overlap(name: str, crs: str, bounds: Bounds) -> InputError:
    message = tr(
        "Layer '{name}' does not overlap the zones: check its extent and its CRS ({crs}).",
        name=name,
        crs=crs_label(crs),
    )
    hint = " " + tr("Its coordinates look like degrees.") if looks_like_degrees(crs, bounds) else ""
    return InputError(message + hint)
