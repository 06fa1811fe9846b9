"""What is known of a CRS, and points from one CRS to another."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import pyproj

from ..errors import InputError
from ..text import tr

# The EPSG codes of the parameters that give a projection's central meridian.
_MERIDIANS = ("8802", "8812", "8822", "8833")


@lru_cache(maxsize=64)
def parse_crs(text: str) -> pyproj.CRS:
    return pyproj.CRS.from_user_input(text)


@lru_cache(maxsize=64)
def same_crs(first: str, second: str) -> bool:
    return first == second or parse_crs(first).equals(parse_crs(second), ignore_axis_order=True)


@lru_cache(maxsize=64)
def turn_of(crs: str) -> float:
    """Once round the globe in a geographic CRS's unit: 360 degrees, 400 grads. 0 for any other CRS."""
    parsed = parse_crs(crs)
    return float(f"{math.tau / parsed.axis_info[0].unit_conversion_factor:.12g}") if parsed.is_geographic else 0.0


@lru_cache(maxsize=64)
def degree_of(crs: str) -> float:
    """About one degree of a great circle, in the CRS's unit."""
    return turn_of(crs) / 360 or 111_195 / parse_crs(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def globe_of(crs: str) -> str:
    """The longitudes and latitudes that a CRS projects; any other CRS stands for itself."""
    parsed = parse_crs(crs)
    return parsed.geodetic_crs.to_wkt() if parsed.is_projected and parsed.geodetic_crs else crs


@lru_cache(maxsize=64)
def central_meridian(crs: str) -> float:
    """In degrees. A projection's seam lies opposite."""
    parsed = parse_crs(crs).to_2d()
    operation = (parsed.source_crs if parsed.is_bound and parsed.source_crs else parsed).coordinate_operation
    for parameter in operation.params if operation and parsed.is_projected else ():
        if parameter.code in _MERIDIANS or parameter.name == "lon_0":
            return math.degrees(float(parameter.value) * parameter.unit_conversion_factor)
    return 0.0


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        message = tr(
            "Coordinates cannot be converted from '{source}' to '{target}': give those layers a CRS that is tied to "
            "the Earth.",
            source=parse_crs(source).name,
            target=parse_crs(target).name,
        )
        raise InputError(message) from None


def reproject(source: str, target: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points in another CRS; infinite where it cannot show them. Shapes and cells need `reprojection`."""
    if same_crs(source, target):
        return x, y
    if math.isclose(turn_of(source), math.tau):  # pyproj takes and gives degrees where a CRS has radians
        x, y = np.degrees(x), np.degrees(y)
    x, y = _transformer(source, target).transform(x, y)
    return (np.radians(x), np.radians(y)) if math.isclose(turn_of(target), math.tau) else (x, y)


def to_degrees(source: str, globe: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes on a geographic CRS, in degrees whatever its unit."""
    longitude, latitude = reproject(source, globe, x, y)
    return longitude / degree_of(globe), latitude / degree_of(globe)


def from_degrees(globe: str, target: str, longitude: np.ndarray, latitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return reproject(globe, target, longitude * degree_of(globe), latitude * degree_of(globe))


def wrap(longitude: np.ndarray, centre: float | np.ndarray, turn: float = 360) -> np.ndarray:
    """The same longitudes, within half a turn of `centre`."""
    with np.errstate(invalid="ignore"):
        return longitude - turn * np.round((longitude - centre) / turn)


def directions(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Unit vectors (the last axis) of places in degrees; they know no seam and no pole."""
    with np.errstate(invalid="ignore"):
        east, north = np.radians(longitude), np.radians(latitude)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def places(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `directions`, for vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def area_below(latitude: np.ndarray) -> np.ndarray:
    """km² between the equator and a latitude in degrees, per degree of longitude, on WGS 84."""
    e, sine = 0.0818191908426, np.sin(np.radians(np.clip(latitude, -90, 90)))
    q = (1 - e**2) * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    return 6378.137**2 * q / 2 * math.pi / 180
