"""Hexagons of a given size on the ground, over the zones."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import shapely

from ..errors import InputError
from ..numerics.runs import expand
from ..study.layout import Outline
from ..study.resolution import true_crs
from ..text import tr
from ..vectors.ground import unit

Move = Callable[[np.ndarray, str, str], np.ndarray]  # shapes from one CRS to another
MOST_HEXAGONS = 5_000_000  # about 1.5 kB of memory each
# Of a hexagon with a corner on top, in halves of its width and of its side. Whole numbers make shared corners equal.
CORNERS = np.array([[1, -1], [1, 1], [0, 2], [-1, 1], [-1, -1], [0, -2]])


def make_hexagons(zones: Outline, metres: float, move: Move) -> np.ndarray:
    """In the zones' CRS, row by row from the north; some lie beside the zones. The lattice starts at a CRS's origin."""
    crs = true_crs(zones)
    step = np.array([1 / 2, 1 / math.sqrt(12)]) * metres / unit(crs)
    parts = shapely.get_parts(move(zones.shapes, zones.crs, crs))
    parts = parts[~shapely.is_empty(parts)]
    area = shapely.area(parts).sum() / (6 * step.prod())
    if area > MOST_HEXAGONS:
        message = tr(
            "HEXAGON_SIZE is {size:g} m, which gives {count:.2g} hexagons, and the limit is {most:,}: use at least "
            "{least:.2g} m.",
            size=metres,
            count=area,
            most=MOST_HEXAGONS,
            least=1.1 * metres * math.sqrt(area / MOST_HEXAGONS),
        )
        raise InputError(message)
    shapely.prepare(parts)
    centres = np.concatenate([_centres_near(part, step) for part in parts])
    centres = centres[np.lexsort((centres[:, 0], -centres[:, 1]))]
    centres = centres[np.diff(centres, axis=0, prepend=centres[:1] - 1).any(axis=1)]
    return move(shapely.polygons((centres[:, None] + CORNERS) * step), crs, zones.crs)


def _centres_near(part: shapely.Geometry, step: np.ndarray) -> np.ndarray:
    """In steps: x is even in even rows and odd in the others, and y is three times the row."""
    west, south, east, north = part.bounds / np.tile(step, 2)
    rows = np.arange(math.ceil((south - 2) / 3), math.floor((north + 2) / 3) + 1)
    first = np.ceil((west - 1 - rows % 2) / 2).astype(np.int64)
    count = np.floor((east + 1 - rows % 2) / 2).astype(np.int64) - first + 1
    row = np.repeat(rows, count)
    centres = np.column_stack([2 * expand(first, count) + row % 2, 3 * row])
    if len(centres) * 6 * step.prod() < 4 * part.area:
        return centres
    return centres[shapely.dwithin(part, shapely.points(centres * step), 2 * step[1])]  # a long, thin part
