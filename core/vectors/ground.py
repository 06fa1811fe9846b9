"""True lengths, whatever the CRS."""

from __future__ import annotations

import numpy as np
import pyproj

from ..geometry.crs import degree_of, parse_crs, reproject
from ..geometry.grid import PLANAR
from ..inputs.coordinates import Bounds
from ..numerics.runs import expand

WGS84 = "EPSG:4326"
DEGREE = 111_195  # metres
STRAIGHT = 1000  # metres; so short an edge bends by a few centimetres when it is drawn in another CRS


def unit(crs: str) -> float:
    """Metres in a unit of the CRS; for an angle, at the equator."""
    return DEGREE / degree_of(crs)


def geodesic_lengths(crs: str, ends: np.ndarray) -> np.ndarray:
    """Metres between the ends x0, y0, x1, y1."""
    start, end = reproject(crs, WGS84, *ends[:2]), reproject(crs, WGS84, *ends[2:])
    return np.asarray(pyproj.Geod(ellps="WGS84").inv(*start, *end)[2])


def is_true_to_scale(crs: str, bounds: Bounds) -> bool:
    """Whether lengths in all directions can be taken at the projection's word within the bounds."""
    if not parse_crs(crs).is_projected:
        return not parse_crs(crs).is_geographic
    west, south, east, north = bounds
    turn = np.arange(4) * np.pi / 4
    x, y, angle = (part.ravel() for part in np.meshgrid(np.linspace(west, east, 9), np.linspace(south, north, 9), turn))
    step = STRAIGHT / unit(crs)
    lengths = geodesic_lengths(crs, np.array([x, y, x + step * np.cos(angle), y + step * np.sin(angle)]))
    return bool((np.abs(lengths / STRAIGHT - 1) < PLANAR).all())


def shortened(crs: str, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Segments cut so short that they stay straight in any CRS: the segment of each, and their ends."""
    start, step = ends[:2], ends[2:] - ends[:2]
    count = np.maximum(np.ceil(np.hypot(*step) * unit(crs) / STRAIGHT), 1).astype(np.int64)
    segment, number = np.repeat(np.arange(len(count)), count), expand(np.zeros_like(count), count)
    start, step = start[:, segment], (step / count)[:, segment]
    return segment, np.concatenate([start + step * number, start + step * (number + 1)])
