"""The exact area that polygons share, for many pairs at once and without building their intersections.

Whether a place in a shape's box is in a region follows from one test at the box's upper right corner, and from the
region's edges that are crossed on the way from there: left along the top of the box, then down. So

    shared area = the shape's area, if the corner is in the region
                + for each edge of the region within the box, ± the shape's area below that edge
                + for each edge through the top of the box, ± the shape's area left of that crossing.

The last is the area below a stretch of the top, so both are sums over pairs of edges. The work grows with the length
of the borders, not with how many shapes a region meets, and no decision on topology can fail.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ..geometry.shapes import Polygons
from ..numerics.runs import expand
from ..vectors.parts import Paths, batches

RUN = 16  # consecutive edges that share an entry in the index
BATCH_PAIRS = 100_000  # of edges; so few stay in the processor's cache
SLIVER = 1e-9  # of the smaller polygon; a shared area below this is rounding noise
# The corner lies this far beyond the box: well above rounding, and in a direction that no drawn border takes.
BEYOND = np.array([np.pi, np.e]) * 1e-4
# GEOS builds an intersection in the time of this many pairs of edges, and of this many more for each corner.
OVERLAY_COST, CORNER_COST = 3000, 10


@dataclass(frozen=True)
class Shares:
    """What regions hold of shapes, for each pair that shares anything."""

    region: np.ndarray
    shape: np.ndarray
    size: np.ndarray

    def where(self, keep: np.ndarray) -> Shares:
        return Shares(self.region[keep], self.shape[keep], self.size[keep])


@dataclass(frozen=True)
class Rings:
    paths: Paths
    first: np.ndarray  # the first corner of each ring
    edges: np.ndarray  # how many it has
    sign: np.ndarray  # 1 where the polygon lies to the ring's left, else -1

    @classmethod
    def of(cls, polygons: np.ndarray) -> Rings:
        paths = Paths.of(polygons)
        corners = np.bincount(paths.path, minlength=len(paths.owner))
        first = np.cumsum(corners) - corners
        x = paths.x - paths.x[first[paths.path]]  # is 0 at both ends of a step from one ring to the next
        area = np.bincount(paths.path[1:], (x[1:] + x[:-1]) * np.diff(paths.y), len(first))
        return cls(paths, first, np.maximum(corners - 1, 0), np.where((area > 0) != paths.is_hole, 1.0, -1.0))


@dataclass(frozen=True)
class Runs:
    """Stretches of the regions' rings."""

    rings: Rings
    ring: np.ndarray
    first: np.ndarray  # corner
    edges: np.ndarray
    tree: shapely.STRtree

    @classmethod
    def of(cls, rings: Rings) -> Runs:
        count = -(-rings.edges // RUN)
        ring, skipped = np.repeat(np.arange(len(count)), count), expand(np.zeros_like(count), count) * RUN
        first, edges = rings.first[ring] + skipped, np.minimum(rings.edges[ring] - skipped, RUN)
        limits = [
            extreme(extreme.reduceat(values, first), values[first + edges]) + margin
            for extreme, margin in ((np.minimum, -2 * BEYOND.max()), (np.maximum, 0))
            for values in (rings.paths.x, rings.paths.y)
        ]
        diagonals = shapely.linestrings(np.column_stack(limits).reshape(-1, 2, 2))  # lighter than their boxes
        return cls(rings, ring, first, edges, shapely.STRtree(diagonals))

    def through_boxes(self, run: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The edges that count for each run in its box, measured from the corner: whose they are, and their ends."""
        x, y, corner = self.rings.paths.x, self.rings.paths.y, boxes[:, 2:] + BEYOND
        item, start = np.repeat(np.arange(len(run)), self.edges[run]), expand(self.first[run], self.edges[run])
        right, top, left, bottom = np.repeat(np.hstack([corner, boxes[:, :2] - corner]).T, self.edges[run], axis=1)
        x0, y0, x1, y1 = x[start] - right, y[start] - top, x[start + 1] - right, y[start + 1] - top
        in_box = (np.minimum(x0, x1) < 0) & (np.maximum(x0, x1) > left)
        in_box &= (np.minimum(y0, y1) < 0) & (np.maximum(y0, y1) > bottom)
        item, x0, y0, x1, y1, left = (values[in_box] for values in (item, x0, y0, x1, y1, left))

        # An edge through the top ends there, and goes on along the top to the left.
        out = np.flatnonzero(np.maximum(y0, y1) >= 0)
        rises = y1[out] >= 0
        crossing = x0[out] + (x1 - x0)[out] * y0[out] / (y0 - y1)[out]
        x0[out], x1[out] = np.where(rises, x0[out], crossing), np.where(rises, crossing, x1[out])
        y0, y1 = np.minimum(y0, 0), np.minimum(y1, 0)
        out, rises, crossing = (values[crossing < 0] for values in (out, rises, crossing))
        far, level = np.minimum(left[out], crossing), np.zeros(len(out))
        tops = np.where(rises, crossing, far), level, np.where(rises, far, crossing), level
        return np.append(item, item[out]), list(map(np.append, (x0, y0, x1, y1), tops))


class Regions:
    """Valid polygons, indexed once for any number of shapes."""

    def __init__(self, polygons: np.ndarray) -> None:
        self.polygons, self.area = polygons, shapely.area(polygons)
        self.tree = shapely.STRtree(polygons)
        shapely.prepare(polygons)

    def shared_areas(self, shapes: np.ndarray) -> Shares:
        """With valid polygons, in square units of their CRS; ordered by shape."""
        count, area, boxes = len(self.polygons), shapely.area(shapes), shapely.bounds(shapes)
        shape, region = self.tree.query(shapes)
        keys = np.sort(shape * count + region)
        shape, region = np.divmod(keys, count)
        corner = boxes[:, 2:] + BEYOND
        shared = area[shape] * shapely.contains_xy(self.polygons[region], *corner[shape].T)

        near, run = self._runs.tree.query(shapes)
        wanted = near * count + self._runs.rings.paths.owner[self._runs.ring[run]]
        pair = np.searchsorted(keys, wanted)
        meets = np.append(keys, -1)[pair] == wanted
        pair, run = pair[meets], run[meets]

        corners = shapely.get_num_coordinates(shapes)[shape]
        edge_pairs = np.bincount(pair, self._runs.edges[run], len(keys)) * corners
        intricate = edge_pairs > OVERLAY_COST + CORNER_COST * (corners + self._corners[region])
        shared[intricate] = shapely.area(intersections(self.polygons[region[intricate]], shapes[shape[intricate]]))
        pair, run = pair[~intricate[pair]], run[~intricate[pair]]
        for batch in batches(self._runs.edges[run] * corners[pair], 3 * BATCH_PAIRS):
            item, ends = self._runs.through_boxes(run[batch], boxes[shape[pair[batch]]])
            if item.size:
                crossed, which = np.unique(shape[pair[batch][item]], return_inverse=True)
                below = _Outlines.of(shapes[crossed], corner[crossed]).area_below(which, *ends)
                np.add.at(shared, pair[batch][item], below * self._runs.rings.sign[self._runs.ring[run[batch][item]]])
        smaller = np.minimum(area[shape], self.area[region])
        shared = np.where(shared > smaller * (1 - SLIVER), smaller, shared)
        return Shares(region, shape, shared).where(shared > SLIVER * smaller)

    @cached_property
    def overlapping(self) -> np.ndarray:
        return Polygons(self.polygons).overlapping()

    @cached_property
    def _runs(self) -> Runs:
        return Runs.of(Rings.of(self.polygons))

    @cached_property
    def _corners(self) -> np.ndarray:
        return shapely.get_num_coordinates(self.polygons)


@dataclass(frozen=True)
class _Lines:
    """Edges that are not upright, as functions of x."""

    west: np.ndarray
    east: np.ndarray
    start: np.ndarray  # y at the west end
    slope: np.ndarray
    sign: np.ndarray  # 1 if it runs west

    @classmethod
    def of(cls, x0: np.ndarray, y0: np.ndarray, x1: np.ndarray, y1: np.ndarray) -> _Lines:
        return cls(
            np.minimum(x0, x1), np.maximum(x0, x1), np.where(x0 < x1, y0, y1), (y1 - y0) / (x1 - x0), np.sign(x0 - x1)
        )

    def between(self, index: np.ndarray, west: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = self.slope[index]
        first = self.start[index] + slope * (west - self.west[index])
        return first, first + slope * width


@dataclass(frozen=True)
class _Outlines:
    """Shapes' edges, anticlockwise, each measured from its own corner so that no digits are lost."""

    lines: _Lines
    first: np.ndarray  # of each shape's lines
    count: np.ndarray

    @classmethod
    def of(cls, shapes: np.ndarray, corner: np.ndarray) -> _Outlines:
        owner, ends = Paths.of(shapes).edges()
        ends = ends[[2, 3, 0, 1]] - np.tile(corner[owner].T, (2, 1))
        order = np.argsort(owner, kind="stable")
        order = order[(ends[0] != ends[2])[order]]
        count = np.bincount(owner[order], minlength=len(shapes))
        return cls(_Lines.of(*ends[:, order]), np.cumsum(count) - count, count)

    def area_below(self, shape: np.ndarray, *ends: np.ndarray) -> np.ndarray:
        """Of a shape under each edge; negative if the edge runs east."""
        slanted = np.flatnonzero(ends[0] != ends[2])
        edges, own, shape = _Lines.of(*(end[slanted] for end in ends)), self.lines, shape[slanted]
        edge, line = np.repeat(np.arange(len(shape)), self.count[shape]), expand(self.first[shape], self.count[shape])
        west = np.maximum(edges.west[edge], own.west[line])
        width = np.minimum(edges.east[edge], own.east[line]) - west
        overlap = np.flatnonzero(width > 0)
        edge, line, west, width = edge[overlap], line[overlap], west[overlap], width[overlap]
        (e0, e1), (f0, f1) = edges.between(edge, west, width), own.between(line, west, width)
        # The mean of min(e, f) is that of f, less that of the positive part of f - e.
        d0, d1 = f0 - e0, f1 - e1
        excess = (np.maximum(d0, 0) + np.maximum(d1, 0)) ** 2 / (np.abs(d0) + np.abs(d1) + 1e-300)
        area = np.zeros(len(ends[0]))
        area[slanted] = np.bincount(edge, (f0 + f1 - excess) * width * own.sign[line], len(shape)) * edges.sign / 2
        return area


def intersections(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pair by pair. Where one holds the other, nothing needs to be built."""
    shared = second.copy()
    left = np.ones(len(first), bool)
    for outer, inner in ((first, second), (second, first)):
        (a, b), (c, d) = (np.split(shapely.bounds(shapes), 2, axis=1) for shapes in (outer, inner))
        could = np.flatnonzero(left & (a < c).all(axis=1) & (b > d).all(axis=1))
        shapely.prepare(outer[could])
        held = could[shapely.contains_properly(outer[could], inner[could])]
        shared[held], left[held] = inner[held], False
    shared[left] = shapely.intersection(first[left], second[left])
    return shared
