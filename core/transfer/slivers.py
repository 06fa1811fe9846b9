"""Slivers: the thin overlaps between two drawings of one border.

They keep their exact share of an area. But where a result would rest on them, they are left out of it.
"""

from __future__ import annotations

import numpy as np
import shapely

from ..geometry.polygons import only_polygons

# Set by hand, from how far two drawings of a border stray: a metre on a block, and more where they are generalised.
SMALL = 0.02  # of the smaller shape, at most: in area, and in width as a share of its side
METRES, GENERALISED = 10, 0.005  # the width, at most: the greater of these metres and this share of that side


def are_small(shared: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From areas alone: whether what pairs of shapes share may be slivers."""
    return shared < SMALL * np.minimum(first, second)


def are_thin(first: np.ndarray, second: np.ndarray, metres: float) -> np.ndarray:
    """Whether the small overlaps of these pairs are slivers. `metres` is the length of the shapes' unit."""
    overlap = only_polygons(shapely.intersection(first, second))
    side = np.sqrt(np.minimum(shapely.area(first), shapely.area(second)))
    return 2 * shapely.area(overlap) * metres <= widest(side * metres) * shapely.length(overlap)


def widest(side: np.ndarray) -> np.ndarray:
    """Of a sliver, in metres, if the smaller shape is this large."""
    return np.minimum(SMALL * side, np.maximum(METRES, GENERALISED * side))


def decide(slight: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Whether such weights are more of a whole than slivers can be of an area."""
    return slight > SMALL * whole
