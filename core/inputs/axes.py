"""Where a NetCDF variable lies on the map, from its coordinates in any order and spelling (CF conventions, 4 and 5)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from ..geometry.cells import Mesh
from ..geometry.crs import parse_crs, turn_of

REGULAR = 0.05  # of a cell; a Gaussian grid's latitudes stray less than this from even steps
WGS84 = "EPSG:4326"  # a file on longitude and latitude seldom names its datum

_ROLES = {  # by units, and by standard name or name
    "longitude": (r"degrees?[_ ]?e(ast)?", r"(nav_|x|g)?lon(g|gitude)?s?(_\w+)?"),
    "latitude": (r"degrees?[_ ]?n(orth)?", r"(nav_|x|g)?lat(itude)?s?(_\w+)?"),
    "x": ("(?!)", r"x|xc|xdim|rlon|eastings?|grid_longitude|projection_x_\w+"),
    "y": ("(?!)", r"y|yc|ydim|rlat|northings?|grid_latitude|projection_y_\w+"),
}
_METRES = {"km": 1000, "kilometer": 1000, "kilometre": 1000, "m": 1, "meter": 1, "metre": 1}

Variable = Any  # of netCDF4


@dataclass(frozen=True)
class Placement:
    down: int  # which of the variable's dimensions runs over the rows
    across: int
    crs: str | None
    coefficients: tuple[float, ...] | None = None  # north up
    mesh: Mesh | None = None
    flipped: bool = False  # the rows are stored from south to north


def variables(group: Any) -> Iterator[Variable]:
    yield from group.variables.values()
    for inner in group.groups.values():
        yield from variables(inner)


def role(variable: Variable) -> str | None:
    """'longitude', 'latitude', 'x' or 'y' for a coordinate."""

    def said(attribute: str) -> str:
        return str(getattr(variable, attribute, "")).strip().lower()

    if said("standard_name").startswith("grid_l"):  # a rotated axis, whatever its units claim
        return "x" if "lon" in said("standard_name") else "y"
    for position, text in ((0, said("units")), (1, said("standard_name")), (1, variable.name.lower())):
        for name, patterns in _ROLES.items():
            if re.fullmatch(patterns[position], text):
                return name
    return said("axis") if said("axis") in ("x", "y") else None


def coordinates(variable: Variable, everything: list[Variable]) -> dict[str, Variable]:
    """By role: of those that share its dimensions, the ones that it names, else the ones of fewest dimensions."""
    named, sizes = str(getattr(variable, "coordinates", "")).split(), dict(zip(variable.dimensions, variable.shape))
    fitting = [
        other
        for other in everything
        if other is not variable
        and other.ndim
        and all(sizes.get(d) == n for d, n in zip(other.dimensions, other.shape))
    ]
    fitting.sort(key=lambda other: (other.name in named, -other.ndim, other.group().path == variable.group().path))
    return {name: other for other in fitting if (name := role(other))}


def place(variable: Variable, everything: list[Variable]) -> Placement | None:
    """None where the coordinates do not say."""
    found, crs = coordinates(variable, everything), _mapping(variable, everything)
    pairs = [(found[x], found[y]) for x, y in (("x", "y"), ("longitude", "latitude")) if x in found and y in found]
    for x, y in pairs:
        is_degrees = role(x) == "longitude"
        if crs is None and not is_degrees and len(pairs) == 2:
            continue  # x and y are of no use without their CRS
        own = crs if not is_degrees or (crs and _fits_degrees(crs, len(pairs))) else WGS84
        if x.ndim == y.ndim == 1 and x.dimensions != y.dimensions:
            across, down = (variable.dimensions.index(axis.dimensions[0]) for axis in (x, y))
            if placement := _on_axes(x, y, down, across, own, everything):
                return placement
        elif is_degrees and x.ndim > 1 and x.dimensions == y.dimensions:
            down, across = (variable.dimensions.index(name) for name in x.dimensions[-2:])
            longitude, latitude = (_values(axis, (0,) * (axis.ndim - 2)) for axis in (x, y))
            longitude[~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 720))] = np.nan
            if min(longitude.shape) > 1:
                return _on_centres(longitude, latitude, down, across)
    return None


def _fits_degrees(crs: str, pairs: int) -> bool:
    """Longitudes beside other axes are true ones, even where the CRS has a rotated pole."""
    return bool(turn_of(crs)) and (pairs == 1 or not parse_crs(crs).is_derived)


def _values(variable: Variable, index: tuple[int, ...] = ()) -> np.ndarray:
    values = np.ma.asarray(variable[(*index, ...)])
    if values.dtype == np.float32 and values.ndim == 1:  # 0.1 was meant, not 0.100000001
        return np.ma.filled(values, np.nan).astype(str).astype(float)
    return np.ma.filled(values.astype(float), np.nan)


def _mapping(variable: Variable, everything: list[Variable]) -> str | None:
    name = re.split(r"[:\s]", str(getattr(variable, "grid_mapping", "")).strip())[0]
    for other in everything:
        if other.name == name or (not name and getattr(other, "grid_mapping_name", "") == "rotated_latitude_longitude"):
            try:
                return pyproj.CRS.from_cf({key: other.getncattr(key) for key in other.ncattrs()}).to_wkt()
            except (pyproj.exceptions.CRSError, KeyError):
                return None
    return None


def _on_axes(
    x: Variable, y: Variable, down: int, across: int, crs: str | None, everything: list[Variable]
) -> Placement | None:
    turn = turn_of(crs) if crs else 0
    centres = [_values(axis) * _to_unit(axis, crs) for axis in (x, y)]
    if turn:
        centres[0] = np.unwrap(centres[0], period=turn)
    borders = [_borders(values, axis, crs, everything) for values, axis in zip(centres, (x, y))]
    if borders[0] is None or borders[1] is None:
        return None
    if all(map(_is_even, centres)):
        lines = [_line(values, edges) for values, edges in zip(centres, borders) if edges is not None]
        return _regular(lines[0], lines[1], len(centres[1]), down, across, crs)
    if crs is None:
        return None
    corners = np.meshgrid(borders[0], borders[1].clip(-turn / 4, turn / 4) if turn else borders[1])
    return Placement(down, across, crs, mesh=Mesh.of_corners(crs, *corners))


def _on_centres(longitude: np.ndarray, latitude: np.ndarray, down: int, across: int) -> Placement:
    """Two-dimensional coordinates often just repeat two axes."""
    for x, y, rows, columns in ((longitude, latitude, down, across), (longitude.T, latitude.T, across, down)):
        if (x == x[:1]).all() and (y == y[:, :1]).all() and _is_even(x[0]) and _is_even(y[:, 0]):
            return _regular(_line(x[0], x[0]), _line(y[:, 0], y[:, 0]), len(y), rows, columns, WGS84)
    return Placement(down, across, WGS84, mesh=Mesh.around(WGS84, longitude, latitude))


def _regular(
    x: tuple[float, float], y: tuple[float, float], height: int, down: int, across: int, crs: str | None
) -> Placement:
    (left, width), (first, step) = x, y
    coefficients = (width, 0.0, left, 0.0, -abs(step), max(first, first + step * height))
    return Placement(down, across, crs, coefficients, flipped=step > 0)


def _to_unit(axis: Variable, crs: str | None) -> float:
    """From an axis's unit to its CRS's. A geostationary satellite's axes are angles, as seen from its height."""
    if crs is None or turn_of(crs):
        return 1
    unit = str(getattr(axis, "units", "")).strip().lower().removesuffix("s")
    metres = parse_crs(crs).to_cf().get("perspective_point_height") if unit.startswith("rad") else _METRES.get(unit)
    return metres / parse_crs(crs).axis_info[0].unit_conversion_factor if metres else 1


def _borders(centres: np.ndarray, axis: Variable, crs: str | None, everything: list[Variable]) -> np.ndarray | None:
    """The file's own, else midway between the centres; None for an axis that is out of order."""
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()):
        return None
    for other in everything:
        if other.name == getattr(axis, "bounds", None) and other.shape == (len(centres), 2):
            ends = np.sort(_values(other) * _to_unit(axis, crs), axis=1)
            if ((ends[:, 0] <= centres) & (centres <= ends[:, 1])).all():
                return np.r_[ends[:, 0], ends[-1, 1]] if (steps > 0).all() else np.r_[ends[:, 1], ends[-1, 0]]
    if not steps.size:
        return None
    return np.r_[centres[0] - steps[0] / 2, centres[:-1] + steps / 2, centres[-1] + steps[-1] / 2]


def _is_even(centres: np.ndarray) -> bool:
    even = np.linspace(centres[0], centres[-1], len(centres))
    return bool(np.abs(centres - even).max() <= REGULAR * np.ptp(centres) / max(len(centres) - 1, 1))


def _line(centres: np.ndarray, borders: np.ndarray) -> tuple[float, float]:
    """The first border and the step of an even axis."""
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else borders[1] - borders[0]
    return float(centres[0] - step / 2), float(step)
