"""Moving shapes between CRSs: cut at the antimeridian and at a projection's seams, and closed around the poles.

Most layers lie far from all of these, and are moved corner by corner. The other shapes go by way of the target's
longitudes and latitudes, where they are cut to what the target can show.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import shapely

from .antimeridian import narrowest_middle, ring_polygon, unwrapped
from .crs import (
    area_below,
    central_meridian,
    degree_of,
    from_degrees,
    globe_of,
    reproject,
    same_crs,
    to_degrees,
    turn_of,
    wrap,
)
from .domain import NEAR_POLE, domain, is_cylinder, on_the_globe, outline, untorn
from .polygons import only_polygons, repaired

STEP = 0.25  # degrees; a chord of this length strays 15 m from a circle of the Earth's size
LARGEST_PART = 45  # degrees; a ring no larger holds at most one pole, and that is the nearer one
MOST_HALVINGS = 30  # of an edge that passes a pole: from STEP to a fraction of a millimetre

Bounds = tuple[float, float, float, float]  # west, south, east, north
PointMap = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def move_shapes(shapes: np.ndarray, source: str, target: str, middle: float = 0) -> np.ndarray:
    """Points, lines or valid polygons in another CRS, without the parts that it cannot show.

    On a geographic target, longitudes lie within half a turn of `middle`.
    """
    return move_and_measure(shapes, source, target, middle)[0]


def move_and_measure(shapes: np.ndarray, source: str, target: str, middle: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """As `move_shapes`, with the share of each polygon's true area that the target shows."""
    moved, shown = np.array(shapes, object), np.ones(len(shapes))
    if turn_of(source):
        moved = unwrapped(moved, turn_of(source))[0]
    present = ~(shapely.is_missing(moved) | shapely.is_empty(moved))
    if not present.any() or (same_crs(source, target) and not turn_of(target)):
        return moved, shown
    if same_crs(source, target):
        west, _, east, _ = shapely.bounds(moved).T
        odd = np.maximum(middle - west, east - middle) > turn_of(target) / 2 * (1 + 1e-9)
    else:
        moved = _densified(moved, degree_of(source))
        plain = is_plain(tuple(shapely.total_bounds(moved)), source, target, middle)
        odd = np.zeros(len(moved), bool) if plain else present & _troubled(moved, source, target, middle)
        easy = present & ~odd
        moved[easy] = repaired(_mapped(moved[easy], partial(move_points, source, target, middle=middle)))
    if odd.any():
        moved[odd], shown[odd] = _by_way_of_the_globe(moved[odd], source, target, middle)
    return moved, shown


def move_points(
    source: str, target: str, x: np.ndarray, y: np.ndarray, middle: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    x, y = reproject(source, target, x, y)
    return (wrap(x, middle, turn_of(target)) if turn_of(target) else x), y


def move_tightly(shapes: np.ndarray, source: str, target: str) -> np.ndarray:
    """As `move_shapes`, with longitudes placed so that the shapes span the least."""
    if not (turn := turn_of(target)):
        return move_shapes(shapes, source, target)
    parts = shapely.get_parts(shapes if same_crs(source, target) else move_shapes(shapes, source, target))
    parts = parts[~shapely.is_empty(parts)]
    if not parts.size:
        return parts
    west, _, east, _ = shapely.bounds(parts).T
    return move_shapes(parts, target, target, narrowest_middle(west, east, turn))


def is_plain(bounds: Bounds, source: str, target: str, middle: float | None = None) -> bool:
    """Whether a box of the source meets no seam, pole or horizon of either CRS.

    Without `middle`, a geographic target's longitudes may run on across the antimeridian.
    """
    if same_crs(source, target) and not turn_of(target):
        return True
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, 17), np.linspace(south, north, 17))
    moved = reproject(source, target, x, y)
    if not turn_of(globe_of(source)) or not turn_of(globe_of(target)):
        return True
    if not on_the_globe(source, x, y).all() or not np.isfinite(moved).all():
        return False
    longitude, latitude = to_degrees(source, globe_of(target), x, y)
    centre = longitude[8, 8] if middle is None and turn_of(target) else _centre(target, middle or 0)
    longitude = wrap(longitude, centre)
    if max(np.abs(np.diff(longitude, axis=axis)).max() for axis in (0, 1)) > 8:  # a pole is near
        return False
    if turn_of(target):
        return True
    if max(np.ptp(longitude), np.ptp(latitude)) > 10:  # so large that a tear could hide between the nodes
        return bool(
            domain(target).covers(shapely.convex_hull(shapely.multipoints(np.c_[longitude.flat, latitude.flat])))
        )
    return bool(untorn(*moved).all() and on_the_globe(target, *moved).all())


def beyond_domain(boxes: np.ndarray, target: str) -> np.ndarray:
    """Which boxes of the target's degrees (rows: west, south, east, north) it does not show whole."""
    beyond = ~np.isfinite(boxes).all(axis=0) | ~(boxes[2] - boxes[0] < 180)
    if turn_of(target):
        return beyond
    shown = domain(target)
    if shapely.get_num_coordinates(shown) == 5:  # a box
        limits = np.array(shown.bounds)[:, None]
        return beyond | (boxes[:2] < limits[:2]).any(axis=0) | (boxes[2:] > limits[2:]).any(axis=0)
    beyond[~beyond] = ~shapely.covers(shown, shapely.box(*boxes[:, ~beyond]))
    return beyond


def on_target_globe(
    source: str, target: str, middle: float, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Degrees between the target's seams; NaN for a point that is not on the globe."""
    longitude, latitude = to_degrees(source, globe_of(target), x, y)
    return np.where(on_the_globe(source, x, y), wrap(longitude, _centre(target, middle)), np.nan), latitude


def area_on_globe(polygons: np.ndarray, degree: float = 1) -> np.ndarray:
    """True areas in km² of polygons in longitudes and latitudes, in a unit of which `degree` make one degree."""
    polygons = shapely.segmentize(polygons, degree)
    return shapely.area(_mapped(polygons, lambda x, y: (x / degree, area_below(y / degree))))


def _centre(target: str, middle: float) -> float:
    return middle / degree_of(target) if turn_of(target) else central_meridian(target)


def _mapped(shapes: np.ndarray, move: PointMap) -> np.ndarray:
    return shapely.transform(shapes, move, interleaved=False)


def _densified(shapes: np.ndarray, degree: float) -> np.ndarray:
    """Straight edges curve in another CRS, though not to speak of over a thousandth of a degree."""
    west, south, east, north = shapely.bounds(shapes).T
    longest = np.nan_to_num(np.maximum(east - west, north - south))
    long = longest > 1e-3 * degree
    step = np.clip(STEP * degree, longest[long] * STEP / 360, longest[long] / 16)
    shapes[long] = shapely.segmentize(shapes[long], step)
    return shapes


def _troubled(shapes: np.ndarray, source: str, target: str, middle: float) -> np.ndarray:
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    degrees = np.array(on_target_globe(source, target, middle, *points.T))
    present, starts = np.unique(owner, return_index=True)
    boxes = np.r_[np.minimum.reduceat(degrees, starts, axis=1), np.maximum.reduceat(degrees, starts, axis=1)]
    troubled = np.zeros(len(shapes), bool)
    troubled[present] = beyond_domain(boxes, target)
    with np.errstate(invalid="ignore"):  # near a pole, a short edge sweeps over many meridians
        troubled[owner[1:][(np.abs(np.diff(degrees[0])) > 8 * STEP) & (owner[1:] == owner[:-1])]] = True
    return troubled


def _by_way_of_the_globe(shapes: np.ndarray, source: str, target: str, middle: float) -> tuple[np.ndarray, np.ndarray]:
    globe, centre = globe_of(target), _centre(target, middle)
    dimension = shapely.get_dimensions(shapes)
    if same_crs(source, globe):
        parts, owner = _simple_parts(_mapped(shapes, partial(to_degrees, source, globe)), dimension)
    else:
        parts, owner = _simple_parts(_on_source_globe(shapes, source), dimension)
        parts, owner = _in_squares(parts, owner, LARGEST_PART * degree_of(source))
        parts = _all_in_degrees(parts, source, globe)
    parts, owner = _around(repaired(parts), owner, centre)
    shown = np.ones(len(shapes))
    if not turn_of(target):
        whole = _area_off_the_poles(parts, owner, len(shapes))
        parts, index = _simple_parts(shapely.intersection(parts, domain(target)), dimension[owner])
        owner = owner[index]
        np.divide(_area_off_the_poles(parts, owner, len(shapes)), whole, out=shown, where=whole > 0)
        parts = _projected(shapely.segmentize(parts, STEP), globe, target)
    else:
        parts = _mapped(parts, partial(from_degrees, globe, target))
    return _gathered(repaired(parts), owner, dimension), np.where(shown > 1 - 1e-4, 1, shown)


def _area_off_the_poles(parts: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """The last bit before a pole does not count as lost: its share goes to the rest of its shape."""
    return np.bincount(owner, area_on_globe(_mapped(parts, lambda x, y: (x, y.clip(-NEAR_POLE, NEAR_POLE)))), count)


def _simple_parts(shapes: np.ndarray, dimension: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Single polygons, lines or points and the index of their shape, without the scraps that a cut leaves."""
    members, first = shapely.get_parts(shapes, return_index=True)
    parts, second = shapely.get_parts(members, return_index=True)
    keep = (shapely.get_dimensions(parts) == dimension[first[second]]) & ~shapely.is_empty(parts)
    return parts[keep], first[second][keep]


def _on_source_globe(shapes: np.ndarray, source: str) -> np.ndarray:
    """Without what lies beyond the poles, or beyond the outline of a world map."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    beyond = np.unique(owner[~on_the_globe(source, *points.T)])
    if beyond.size:
        turn, shapes = turn_of(source), shapes.copy()
        limit = shapely.box(-2 * turn, -turn / 4, 2 * turn, turn / 4) if turn else outline(source)
        if not turn and is_cylinder(source):
            west, south, east, north = limit.bounds
            limit = shapely.box(2 * west - east, south, 2 * east - west, north)
        shapely.prepare(limit)
        shapes[beyond[~shapely.intersects(limit, shapes[beyond])]] = shapely.Polygon()
        shapes[beyond] = shapely.segmentize(shapely.intersection(shapes[beyond], limit), STEP * degree_of(source))
    return shapes


def _in_squares(parts: np.ndarray, owner: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Polygons larger than `side`, cut into squares of it; into larger boxes far out on an endless map."""
    west, south, east, north = shapely.bounds(parts).T
    large = (np.maximum(east - west, north - south) > side) & (shapely.get_dimensions(parts) == 2)
    found = [(parts[~large], owner[~large])]
    for index in np.flatnonzero(large):
        x, y = (_cuts(low[index], high[index], side) for low, high in ((west, east), (south, north)))
        strips = shapely.intersection(parts[index], shapely.box(x[:-1], y[0], x[1:], y[-1]))
        squares = shapely.intersection(only_polygons(strips)[:, None], shapely.box(x[0], y[:-1], x[-1], y[1:])).ravel()
        pieces = _densified(_simple_parts(squares, np.full(len(squares), 2))[0], side / LARGEST_PART)
        found.append((pieces, np.full(len(pieces), owner[index])))
    return np.concatenate([part for part, _ in found]), np.concatenate([index for _, index in found])


def _cuts(low: float, high: float, side: float) -> np.ndarray:
    steps = np.r_[1:9, 2.0 ** np.arange(4, 20)]
    lines = side * (np.r_[-steps[::-1], 0, steps] + 0.3)  # off the origin, which is often a pole
    return np.r_[low, lines[(lines > low) & (lines < high)], high]


def _all_in_degrees(parts: np.ndarray, source: str, globe: str) -> np.ndarray:
    """As `_in_degrees`, at once for the many parts that are far from a pole."""
    points, owner = shapely.get_coordinates(parts, return_index=True)
    longitude, latitude = to_degrees(source, globe, *points.T)
    first = longitude[np.searchsorted(owner, owner)]
    longitude = wrap(longitude, first)
    with np.errstate(invalid="ignore"):
        hard = ~(np.abs(longitude - first) < 90)
        hard[1:] |= _sweeps(longitude, latitude) & (owner[1:] == owner[:-1])
    moved = shapely.set_coordinates(parts.copy(), np.nan_to_num(np.column_stack([longitude, latitude])))
    for index in np.unique(owner[hard]):
        moved[index] = _in_degrees(parts[index], source, globe)
    return moved


def _in_degrees(part: shapely.Geometry, source: str, globe: str) -> shapely.Geometry:
    """One polygon, line or point in longitudes that do not jump."""

    def follow(line: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
        longitude, latitude = _refined(line, partial(to_degrees, source, globe), _sweeps)
        return np.unwrap(longitude, period=360), latitude

    if not isinstance(part, shapely.Polygon):
        points = np.column_stack(follow(part))
        if len(points) < 2:
            return shapely.multipoints(points) if isinstance(part, shapely.Point) else shapely.LineString()
        return shapely.linestrings(points)
    rings = [follow(ring) for ring in shapely.get_rings(part)]
    shell, *holes = repaired(np.array([ring_polygon(*r) if len(r[0]) > 3 else shapely.Polygon() for r in rings]))
    for hole in holes:
        for lap in (-360, 0, 360):
            shell = shell.difference(shapely.transform(hole, partial(np.add, [lap, 0])))
    return shell


def _sweeps(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    off_the_pole = np.minimum(np.abs(latitude[1:]), np.abs(latitude[:-1])) < 90 - 1e-6
    return (np.abs(wrap(np.diff(longitude), 0)) > 4 * STEP) & off_the_pole


def _refined(
    line: shapely.Geometry, move: PointMap, too_long: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A line's image, with its edges halved until none is `too_long`. A ring stays closed."""
    points = shapely.get_coordinates(line)
    table = np.column_stack([points, *move(*points.T)])
    table = table[np.isfinite(table).all(axis=1)]
    if isinstance(line, shapely.LinearRing) and len(table) and (table[0] != table[-1]).any():
        table = np.r_[table, table[:1]]
    for _ in range(MOST_HALVINGS):
        edges = np.flatnonzero(too_long(table[:, 2], table[:, 3]))
        middles = (table[edges, :2] + table[edges + 1, :2]) / 2
        middles = np.column_stack([middles, *move(*middles.T)]) if edges.size else table[:0]
        found = np.isfinite(middles).all(axis=1)
        if not found.any():
            break
        table = np.insert(table, edges[found] + 1, middles[found], axis=0)
    return table[:, 2], table[:, 3]


def _around(parts: np.ndarray, owner: np.ndarray, centre: float) -> tuple[np.ndarray, np.ndarray]:
    """Simple parts within 180 degrees of `centre`, cut at the meridian opposite."""
    parts, index = _simple_parts(parts, shapely.get_dimensions(parts))
    owner, (west, _, east, _) = owner[index], shapely.bounds(parts).T
    first = np.floor((west - centre + 180) / 360 + 1e-12)
    last = np.maximum(np.ceil((east - centre + 180) / 360 - 1e-12) - 1, first)
    found = [(parts[:0], owner[:0])]
    for lap in range(math.floor(first.min(initial=0)), math.ceil(last.max(initial=0)) + 1):
        here = (first <= lap) & (lap <= last)
        turned = repaired(shapely.transform(parts[here], partial(np.add, [-360 * lap, 0])))
        cut = (first < last)[here]
        turned[cut] = shapely.intersection(turned[cut], shapely.box(centre - 180, -270, centre + 180, 270))
        pieces, index = _simple_parts(turned, shapely.get_dimensions(parts[here]))
        found.append((pieces, owner[here][index]))
    return np.concatenate([part for part, _ in found]), np.concatenate([index for _, index in found])


def _projected(parts: np.ndarray, globe: str, target: str) -> np.ndarray:
    """Where the projection stretches edges, as near the rim of an azimuthal one, they get more corners."""
    move = partial(from_degrees, globe, target)

    def too_long(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return ~(np.hypot(np.diff(x), np.diff(y)) <= 8 * STEP * degree_of(target))

    def followed(line: shapely.Geometry) -> np.ndarray:
        return np.column_stack(_refined(line, move, too_long))

    points, owner = shapely.get_coordinates(parts, return_index=True)
    x, y = move(*points.T)
    moved = shapely.set_coordinates(parts.copy(), np.column_stack([x, y]))
    for index in np.unique(owner[1:][too_long(x, y) & (owner[1:] == owner[:-1])]):
        shell, *holes = map(followed, shapely.get_rings(parts[index]).tolist() or [parts[index]])
        is_polygon = isinstance(parts[index], shapely.Polygon)
        moved[index] = shapely.Polygon(shell, holes) if is_polygon else shapely.linestrings(shell)
    return moved


def _gathered(parts: np.ndarray, owner: np.ndarray, dimension: np.ndarray) -> np.ndarray:
    """One shape from each owner's parts."""
    parts, index = _simple_parts(parts, dimension[owner])
    order = np.argsort(owner[index], kind="stable")
    parts, owner = parts[order], owner[index][order]
    shapes = np.array([shapely.MultiPoint(), shapely.MultiLineString(), shapely.MultiPolygon()])[dimension.clip(0)]
    for kind, gather in enumerate((shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)):
        if (here := dimension[owner] == kind).any():
            gather(parts[here], indices=owner[here], out=shapes)
    return repaired(shapes)
