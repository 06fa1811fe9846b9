"""Where a projection is whole: the part of the globe that it shows without a tear."""

from __future__ import annotations

import math
from functools import lru_cache, partial

import numpy as np
import shapely

from .crs import central_meridian, degree_of, directions, from_degrees, globe_of, parse_crs, to_degrees, turn_of

HAIR = 1e-9  # degrees; shapes stop this short of a seam, so that rounding cannot put them on its other side
NEAR_POLE = 89.9  # where the map ends for a projection that sends a pole to infinity
ROUND_TRIP = 0.1  # degrees; the inverse of Robinson's projection, which is a table, is no better than this
MOST_STRETCH = 1000  # Mercator stretches 573 times at NEAR_POLE
# The cuts of Goode's homolosine, as longitude from the central meridian and hemisphere (1 north, -1 south).
_INTERRUPTIONS = {
    "Interrupted Goode Homolosine": ((-40, 1), (-100, -1), (-20, -1), (80, -1)),
    "Interrupted Goode Homolosine Ocean": ((-90, 1), (60, 1), (-60, -1), (90, -1)),
}


def untorn(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """For the image of a lattice, whether each block of 3 × 3 nodes is finite and in one piece.

    A smooth map puts the middle of a short line about halfway; across a tear, one half holds nearly all of its length.
    """
    with np.errstate(invalid="ignore"):
        points = x + 1j * y
        whole = np.ones((len(x) // 2, x.shape[1] // 2), bool)
        for lines, blocks in ((points, whole), (points.T, whole.T)):
            halves = np.abs(np.diff(lines, axis=1))
            first, second = halves[:, ::2], halves[:, 1::2]
            noise = 1e-6 * np.median(np.r_[halves[np.isfinite(halves)], 0])  # a pole that is a point has no length
            even = np.isfinite(first + second) & (np.maximum(first, second) <= 0.9 * (first + second) + noise)
            blocks &= even[:-2:2] & even[1::2] & even[2::2]
    return whole


@lru_cache(maxsize=16)
def domain(crs: str) -> shapely.Geometry:
    """In degrees on the CRS's own globe, about its central meridian. A horizon is found to within two degrees."""
    middle = central_meridian(crs)
    world = shapely.box(middle - 180 + HAIR, -90, middle + 180 - HAIR, 90)
    if turn_of(crs):
        return world
    operation = parse_crs(crs).coordinate_operation
    cuts = _INTERRUPTIONS.get(operation.method_name if operation else "", ())
    slits = [shapely.box(middle + at - HAIR, 0, middle + at + HAIR, 91 * side) for at, side in cuts]
    shown = world.difference(shapely.union_all(slits)) if slits else _tried(crs, world)
    shapely.prepare(shown)
    return shown


def _tried(crs: str, world: shapely.Geometry) -> shapely.Geometry:
    """The cells of two degrees that the projection maps in one piece, and back."""
    globe, (west, _, east, _) = globe_of(crs), world.bounds
    longitudes, latitudes = np.linspace(west, east, 361), np.linspace(-90, 90, 181)
    for end in (0, -1):
        pole = from_degrees(globe, crs, np.array([(west + east) / 2]), latitudes[[end]])
        if not np.hypot(*pole)[0] < MOST_STRETCH * degree_of(crs):
            latitudes[end] = np.sign(latitudes[end]) * NEAR_POLE
    longitude, latitude = np.meshgrid(longitudes, latitudes)
    x, y = from_degrees(globe, crs, longitude, latitude)
    missed = np.linalg.norm(directions(*to_degrees(crs, globe, x, y)) - directions(longitude, latitude), axis=-1)
    x = np.where(missed > math.radians(1), np.nan, x)  # a place beyond the horizon, drawn where another one lies
    with np.errstate(invalid="ignore"):
        stretch = np.hypot(np.diff(x[::2, ::2], axis=1), np.diff(y[::2, ::2], axis=1)) / (2 * degree_of(crs))
    shown = untorn(x, y) & (np.maximum(stretch[:-1], stretch[1:]) < MOST_STRETCH)
    row, column = np.nonzero(np.diff(shown, axis=1, prepend=False, append=False))
    west, east, row = longitudes[2 * column[::2]], longitudes[2 * column[1::2]], row[::2]
    return shapely.simplify(shapely.union_all(shapely.box(west, latitudes[2 * row], east, latitudes[2 * row + 2])), 0)


@lru_cache(maxsize=16)
def outline(crs: str) -> shapely.Geometry:
    """The domain as the projection draws it, such as Mollweide's ellipse."""
    edge = shapely.segmentize(domain(crs), 0.5)
    drawn = shapely.transform(edge, partial(from_degrees, globe_of(crs), crs), interleaved=False)
    return shapely.make_valid(drawn, method="structure", keep_collapsed=False)


def on_the_globe(crs: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether points of a CRS are places. Beyond its outline, a projection may answer with one that lies elsewhere."""
    if turn := turn_of(crs):
        return np.isfinite(x) & (np.abs(y) <= turn / 4 * (1 + 1e-12))
    globe = globe_of(crs)
    back_x, back_y = from_degrees(globe, crs, *to_degrees(crs, globe, x, y))
    with np.errstate(invalid="ignore"):
        level = np.abs(back_y - y) < ROUND_TRIP * degree_of(crs)
        returned = level & (np.abs(back_x - x) < ROUND_TRIP * degree_of(crs))
    return level if (level & ~returned).any() and is_cylinder(crs) else returned


@lru_cache(maxsize=16)
def is_cylinder(crs: str) -> bool:
    """Whether the map goes on beyond its seam, as Mercator's does."""
    x, _ = from_degrees(globe_of(crs), crs, np.full(2, central_meridian(crs) + 170), np.array([0.0, 60.0]))
    return bool(np.isfinite(x).all() and abs(x[0] - x[1]) < 1e-6 * degree_of(crs))
