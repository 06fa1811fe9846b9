"""Shapes in longitudes and latitudes whose edges step across the antimeridian, from 179 to -179."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
import shapely

LONGEST_STEP = 45  # degrees; an edge of a box that would be longer than this across the antimeridian is read as drawn


class Way(IntEnum):
    """How a shape was read."""

    CERTAIN = 0
    ACROSS = 1  # the short way, though it also makes sense as drawn
    AS_DRAWN = 2  # though it also makes sense the short way


def unwrapped(shapes: np.ndarray, turn: float) -> tuple[np.ndarray, np.ndarray]:
    """Shapes that go on from 179 to 181 where they cross, and the `Way` of each."""
    ways = np.zeros(len(shapes), np.int8)
    west, _, east, _ = shapely.bounds(shapes).T
    wide = np.flatnonzero(east - west > turn / 2)
    shapes = shapes.copy() if wide.size else shapes
    for index in wide:
        shapes[index], ways[index] = _read(shapes[index], turn)
    return shapes, ways


def _read(shape: shapely.Geometry, turn: float) -> tuple[shapely.Geometry, Way]:
    if hasattr(shape, "geoms"):
        parts, ways = zip(*(_read(part, turn) for part in shape.geoms))
        return type(shape)(list(parts)), max(ways)
    is_polygon = isinstance(shape, shapely.Polygon)
    x, y = shapely.get_coordinates(shape.exterior if is_polygon else shape).T
    steps = np.abs(np.diff(x))
    along_pole = np.minimum(np.abs(y[1:]), np.abs(y[:-1])) >= turn / 4
    long = (steps > turn / 2) & (steps < turn * (1 - 1e-9))  # a whole turn is the edge of a band round the globe
    if not long.any():
        return shape, Way.CERTAIN
    across, is_short = (
        x - turn * np.r_[0, np.cumsum(np.round(np.diff(x) / turn) * long)],
        turn - steps[long].min() <= LONGEST_STEP * turn / 360,
    )
    if not is_polygon:
        return (shapely.linestrings(across, y) if is_short else shape), Way.CERTAIN
    if abs(across[-1] - across[0]) > turn / 2:  # once round the globe: a cap, unless the ring is closed at the pole
        if not is_short or (long & along_pole).any() or ((steps > turn / 2) & ~long).any():
            return shape, Way.CERTAIN
        doubtful, preferred = shape.is_valid, True
    else:
        # The more compact reading: the height is nearer in ratio to the short width than to the drawn one.
        doubtful, preferred = shape.is_valid, is_short and np.ptp(y) ** 2 < np.ptp(across) * np.ptp(x)
    other = _with_holes(ring_polygon(across, y, turn), shape, turn)
    if not other.is_valid and doubtful:
        return shape, Way.CERTAIN
    if not doubtful:
        return (other if is_short or other.is_valid else shape), Way.CERTAIN
    return (other, Way.ACROSS) if preferred else (shape, Way.AS_DRAWN)


def _with_holes(shell: shapely.Polygon, original: shapely.Polygon, turn: float) -> shapely.Polygon:
    west, _, east, _ = shell.bounds
    holes = [shapely.get_coordinates(hole) for hole in original.interiors]
    for hole in holes:
        hole[:, 0] -= turn * np.round((hole[:, 0] - (west + east) / 2) / turn)
    return shapely.Polygon(shell.exterior, holes)


def ring_polygon(longitude: np.ndarray, latitude: np.ndarray, turn: float = 360) -> shapely.Polygon:
    """From a ring whose longitudes do not jump. One that ends a turn on from its start is closed at the nearer pole."""
    if abs(longitude[-1] - longitude[0]) > turn / 2:
        side = np.sign(np.diff(longitude) @ (latitude[1:] + latitude[:-1]) * (longitude[-1] - longitude[0])) or 1
        # From the corner nearest to the pole, the way there crosses no edge.
        first, lap = int(np.argmax(side * latitude[:-1])), longitude[-1] - longitude[0]
        longitude = np.r_[longitude[first:-1], longitude[: first + 1] + lap, longitude[first] + lap, longitude[first]]
        latitude = np.r_[latitude[first:-1], latitude[: first + 1], [side * turn / 4] * 2]
    laps = np.round((longitude.min() + longitude.max()) / 2 / turn)
    return shapely.polygons(np.column_stack([longitude - laps * turn, latitude]))


def narrowest_middle(west: np.ndarray, east: np.ndarray, turn: float) -> float:
    """The middle of the shortest range of longitudes that holds these ranges.

    That is the middle as they stand, unless another way round saves more than a twelfth of the globe.
    """
    order = np.argsort(west % turn)
    start = (west % turn)[order]
    reach = np.maximum.accumulate(start + (east - west)[order])
    reach = np.maximum(reach, reach[-1] - turn)
    gaps = np.r_[start[1:], start[0] + turn] - reach
    if gaps.max() > max(turn - (east.max() - west.min()), turn / 12) * (1 + 1e-8):
        return float((reach[gaps.argmax()] + gaps.max() / 2 + turn / 2) % turn)
    return float(west.min() + east.max()) / 2 if east.max() - west.min() <= turn else 0.0
