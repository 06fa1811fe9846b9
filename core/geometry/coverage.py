"""Which cells of a window each polygon covers, for all polygons at once and in time proportional to their perimeter.

A general zonal tool visits every cell of each polygon's box; at half a billion cells that costs more than reading the
covariates. Here edges are cut at the grid lines, and the interior follows as runs from a running sum along each row.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.runs import expand, run_starts, running_sum

SLIVER = 1e-11  # of a cell; below this a fraction is rounding noise


@dataclass(frozen=True)
class Edges:
    """Polygon edges in cell coordinates (x: column, y: row), directed so that y grows along a polygon's left side."""

    polygon: np.ndarray
    ends: np.ndarray  # rows x0, y0, x1, y1

    def where(self, keep: np.ndarray) -> Edges:
        index = np.flatnonzero(keep)
        return Edges(self.polygon[index], self.ends.take(index, axis=1))


@dataclass(frozen=True)
class Runs:
    """`length` cells from flat index `cell` on, each covered by `fraction`; sorted by polygon, then by cell."""

    polygon: np.ndarray
    cell: np.ndarray
    length: np.ndarray
    fraction: np.ndarray

    def where(self, keep: np.ndarray) -> Runs:
        return Runs(self.polygon[keep], self.cell[keep], self.length[keep], self.fraction[keep])

    def joined(self, other: Runs) -> Runs:
        """With the runs of other polygons."""
        both = Runs(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values())))
        return both.where(np.argsort(both.polygon, kind="stable"))

    def without_repeats(self, movable: np.ndarray) -> Runs:
        """Where `movable` runs share cells, the run that starts later, or else is listed later, keeps them."""
        order = np.flatnonzero(movable)[np.argsort(self.cell[movable], kind="stable")]
        length, room = self.length.copy(), np.diff(self.cell[order])
        ends = (self.cell + self.length)[order]
        cut = (ends[:-1] <= ends[1:]) & (room < length[order[:-1]])  # a run that spans the next one is left whole
        length[order[:-1][cut]] = room[cut]
        return Runs(self.polygon, self.cell, length, self.fraction).where(length > 0)

    def cells(self) -> np.ndarray:
        return expand(self.cell, self.length)

    def each(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.length)


def fractions(edges: Edges, top: int, left: int, height: int, width: int) -> Runs:
    """Exact covered fractions."""
    polygon, sign, x0, y0, x1, y1 = _downward(edges)
    slope, x0, y0, y1 = (x1 - x0) / (y1 - y0), x0 - left, y0 - top, y1 - top
    first = np.clip(np.floor(y0), 0, height).astype(np.int64)
    count = np.clip(np.ceil(y1), 0, height).astype(np.int64) - first
    edge, row = np.repeat(np.arange(len(first)), count), expand(first, count)
    upper, lower = np.maximum(y0[edge], row), np.minimum(y1[edge], row + 1)
    xa, xb = (x0[edge] + slope[edge] * (y - y0[edge]) for y in (upper, lower))
    west, east, rise = np.minimum(xa, xb), np.maximum(xa, xb), (lower - upper) * sign[edge]

    # Column -1 stands for all that lies left of the window.
    first = np.clip(np.floor(west), -1, width).astype(np.int64)
    count = np.maximum(np.clip(np.ceil(east), 0, width).astype(np.int64) - first, first < width)
    part, column = np.repeat(np.arange(len(first)), count), expand(first, count)
    west, east = west[part], east[part]
    start, end = np.where(column < 0, west, np.maximum(west, column)), np.minimum(east, column + 1)
    rise = rise[part] * np.divide(end - start, east - west, out=np.ones(len(part)), where=east > west)
    own = np.where(column < 0, 0, rise * (column + 1 - (start + end) / 2))
    line = (polygon[edge] * height + row)[part]
    return _sweep(np.tile(line, 2), np.r_[np.maximum(column, 0), column + 1], np.r_[own, rise - own], height, width)


def centres(edges: Edges, top: int, left: int, height: int, width: int) -> Runs:
    """Whole cells by their centre; a centre on a shared border goes to exactly one side, the same as in GDAL."""
    polygon, sign, x0, y0, x1, y1 = _downward(edges)
    first, last = (np.clip(np.ceil(y - 0.5), top, top + height).astype(np.int64) for y in (y0, y1))
    edge, row = np.repeat(np.arange(len(first)), last - first), expand(first, last - first)
    x = (row + 0.5 - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge] + x0[edge]
    column = np.clip(np.floor(x + 0.5) - left, 0, width).astype(np.int64)
    return _sweep(polygon[edge] * height + row - top, column, sign[edge], height, width)


def _downward(edges: Edges) -> tuple[np.ndarray, ...]:
    edges = edges.where(edges.ends[1] != edges.ends[3])
    down = edges.ends[3] > edges.ends[1]
    x0, y0, x1, y1 = np.where(down, edges.ends, edges.ends[[2, 3, 0, 1]])
    return edges.polygon.astype(np.int64), np.where(down, 1.0, -1.0), x0, y0, x1, y1


def _sweep(line: np.ndarray, column: np.ndarray, step: np.ndarray, height: int, width: int) -> Runs:
    """Runs from the steps by which coverage changes at a column of a line (one row of one polygon)."""
    inside = (column < width) & (step != 0)
    key, step = (line * width + column)[inside], step[inside]
    order = np.argsort(key, kind="stable")
    starts = run_starts(key[order])
    key, step = key[order[starts]], np.add.reduceat(step[order], starts)
    line = key // width
    fraction = running_sum(step, run_starts(line))
    fraction[fraction > 1 - SLIVER] = 1
    length = np.minimum(np.append(key[1:], np.iinfo(np.int64).max), (line + 1) * width) - key
    runs = Runs(line // height, (key % (height * width)).astype(np.int32), length.astype(np.int32), fraction)
    return runs.where(fraction > SLIVER)
