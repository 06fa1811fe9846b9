"""The cells of the H3 index that cover the zones."""

from __future__ import annotations

from itertools import chain
from types import ModuleType

import numpy as np
import shapely

from ..errors import InputError, ResourceError
from ..geometry.crs import directions, places, turn_of, wrap
from ..geometry.reprojection import move_shapes
from ..numerics.runs import expand
from ..study.layout import Outline
from ..text import tr
from ..vectors.ground import WGS84
from .hexagons import MOST_HEXAGONS, Move

KM_PER_DEGREE = 111.2
LONGEST_EDGE = 10  # degrees; H3 takes an edge of over half a turn to go the other way round


def make_h3_cells(zones: Outline, resolution: int, move: Move) -> tuple[np.ndarray, np.ndarray]:
    """Their shapes in the zones' CRS, and their indices, in the order of those. Some lie beside the zones."""
    h3 = _library()
    parts = shapely.get_parts(move_shapes(zones.shapes, zones.crs, WGS84))
    parts = parts[shapely.area(parts) > 0]
    edge = h3.average_hexagon_edge_length(resolution, "km") / KM_PER_DEGREE
    _check_count(parts, resolution, edge)
    # H3 finds the cells whose centre is inside. Those that only touch are on the border, or next to one that is.
    parts = shapely.simplify(parts, edge / 10)
    corners = shapely.get_coordinates(shapely.segmentize(shapely.boundary(parts), edge / 2))
    on_border = {h3.latlng_to_cell(latitude, longitude, resolution) for longitude, latitude in corners.tolist()}
    cells = set(chain.from_iterable(h3.grid_disk(cell, 1) for cell in on_border))
    for part in _within_a_quadrant(parts):
        cells.update(h3.geo_to_cells(shapely.segmentize(part, LONGEST_EDGE), resolution))
    names = sorted(cells)
    shapes = _polygons([h3.cell_to_boundary(name) for name in names])
    if turn_of(zones.crs):  # as the zones have them, which may be from 0 to 360
        west, _, east, _ = shapely.total_bounds(zones.shapes)
        return move_shapes(shapes, WGS84, zones.crs, (west + east) / 2), np.array(names, object)
    return move(shapes, WGS84, zones.crs), np.array(names, object)


def _library() -> ModuleType:
    try:
        import h3
    except ImportError:
        message = tr("H3_RESOLUTION needs the package h3, which this engine lacks: run 'Install the engine' again.")
        raise ResourceError(message) from None
    return h3


def _check_count(parts: np.ndarray, resolution: int, edge: float) -> None:
    latitude = np.radians(shapely.get_y(shapely.centroid(parts)))
    count = shapely.area(parts) @ np.cos(latitude) / (1.5 * 3**0.5 * edge**2)
    if count > MOST_HEXAGONS:
        message = tr(
            "H3_RESOLUTION is {resolution}, which gives {count:.2g} cells, and the limit is {most:,}: use at most "
            "{finest}.",
            resolution=resolution,
            count=count,
            most=MOST_HEXAGONS,
            finest=resolution - int(np.ceil(np.log(count / MOST_HEXAGONS) / np.log(7))),  # each has seven children
        )
        raise InputError(message)


def _within_a_quadrant(parts: np.ndarray) -> np.ndarray:
    """H3 cannot fill a polygon that spans half the globe."""
    west, _, east, _ = shapely.bounds(parts).T
    is_wide = east - west > 90
    quadrants = shapely.box(np.arange(-180, 180, 90), -90, np.arange(-90, 181, 90), 90)
    cut = shapely.get_parts(shapely.intersection(parts[is_wide, None], quadrants).ravel())
    return np.append(parts[~is_wide], cut[shapely.area(cut) > 0])


def _polygons(boundaries: list[tuple[tuple[float, float], ...]]) -> np.ndarray:
    """From latitudes and longitudes. Edges are great circles, with a corner for each degree of longitude."""
    counts = np.array([len(boundary) for boundary in boundaries])
    latitude, longitude = np.array(list(chain.from_iterable(boundaries))).T
    first, following = np.cumsum(counts) - counts, np.arange(1, len(latitude) + 1)
    following[first + counts - 1] = first
    steps = np.abs(wrap(longitude[following] - longitude, 0)).astype(int) + 1
    edge, corners = np.repeat(np.arange(len(steps)), steps), directions(longitude, latitude)
    along = (expand(np.zeros_like(steps), steps) / steps[edge])[:, None]
    east, north = places(corners[edge] * (1 - along) + corners[following[edge]] * along)
    cell = np.repeat(np.arange(len(counts)), counts)[edge]
    return shapely.polygons(shapely.linearrings(wrap(east, longitude[first][cell]), north, indices=cell))
