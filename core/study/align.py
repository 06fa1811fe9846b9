"""A raster's values on the cells of the grid.

Resampling goes block by block on a fixed division of the grid, so a cell's value never depends on the tile.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import rasterio.warp
from rasterio.enums import Resampling
from scipy import sparse

from ..errors import InputError
from ..numerics.runs import expand
from ..text import tr
from .coordinates import no_overlap
from .grid import Grid, Window, reproject, same_crs, wrap
from .raster import Raster, extent

MOST_CLASSES = 500


class Reading(Enum):
    LEVEL = "level"  # averaged where finer, interpolated where coarser
    MEAN = "mean"  # averaged by area
    SUM = "sum"  # its sum is kept
    AMOUNT = "amount"  # the same, and it must not be negative
    INSIDE = "inside"  # the share that is neither zero nor nodata
    KNOWN = "known"  # the share that is not nodata
    CLASSES = "classes"


@dataclass(frozen=True)
class Aligned:
    raster: Raster
    grid: Grid
    reading: Reading
    ratio: float  # the raster's cells along one side of a cell of the grid
    offset: tuple[int, int] | None  # the raster's row and column of the grid's first cell, if the cells are the same

    @classmethod
    def of(cls, raster: Raster, grid: Grid, reading: Reading) -> Aligned:
        columns, rows = _positions(
            raster.grid, grid, np.array([0, 1, 0]) + grid.width // 2, np.array([0, 0, 1]) + grid.height // 2
        )
        area = (columns[1] - columns[0]) * (rows[2] - rows[0]) - (columns[2] - columns[0]) * (rows[1] - rows[0])
        if not 0 < abs(area) < np.inf:
            raise no_overlap(raster.name, raster.grid.crs, extent(raster.grid))
        corner_columns, corner_rows = np.array([0, grid.width, 0]), np.array([0, 0, grid.height])
        columns, rows = _positions(raster.grid, grid, corner_columns, corner_rows)
        shift = np.array([rows - corner_rows, columns - corner_columns])
        same = same_crs(raster.grid.crs, grid.crs) and np.abs(shift - np.round(shift[:, :1])).max() < 1e-3
        return cls(
            raster, grid, reading, math.sqrt(abs(area)), (round(shift[0, 0]), round(shift[1, 0])) if same else None
        )

    @property
    def is_finer(self) -> bool:
        return self.offset is None and self.ratio > 1.05

    def with_untagged(self, codes: tuple[float, ...]) -> Aligned:
        return replace(self, raster=replace(self.raster, untagged=tuple(sorted({*self.raster.untagged, *codes}))))

    def read(self, window: Window, suspects: set[float] | None = None) -> np.ndarray:
        """Bands × rows × columns, NaN for no value. Untagged nodata codes that turn up are added to `suspects`."""
        if self.offset is not None:
            return self._source(self._shifted(window), suspects)
        values = np.full((len(self.raster.bands), window.height, window.width), np.nan, np.float32)
        for block, part, source in self._blocks(window):
            cells = self._resample(self._source(source, suspects), source, block)
            values[(slice(None), *part.within(window))] = cells[(slice(None), *part.within(block))]
        return values

    def read_classes(self, window: Window, suspects: set[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat cell index, class code and share, sorted by cell."""
        if not self.is_finer:
            codes = self.read(window, suspects)[0].ravel()
            cells = np.flatnonzero(~np.isnan(codes))
            return cells, codes[cells], np.ones(len(cells), np.float32)
        found = [(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, np.float32))]
        for block, part, source in self._blocks(window):
            codes = self._source(source, suspects)[:1]
            gaps = np.where(np.isnan(codes), np.float32("nan"), np.float32(0))
            for code in distinct_classes(codes, self.raster.name):
                share = self._resample((codes == code) + gaps, source, block)[0][part.within(block)]
                row, column = np.nonzero(share > 1e-6)
                cells = (row + part.top - window.top) * window.width + column + part.left - window.left
                found.append((cells, np.full(len(cells), code), share[row, column].astype(np.float32)))
        cells, codes, shares = map(np.concatenate, zip(*found))
        order = np.argsort(cells, kind="stable")
        return cells[order], codes[order], shares[order]

    def _shifted(self, window: Window) -> Window:
        top, left = self.offset or (0, 0)
        return window._replace(top=window.top + top, left=window.left + left)

    def _source(self, window: Window, suspects: set[float] | None) -> np.ndarray:
        values = self.raster.read(window)
        if suspects is not None:
            suspects.update(self.raster.untagged_codes(values))
        if self.reading == Reading.KNOWN:
            return (~np.isnan(values)).astype(np.float32)
        if self.reading == Reading.INSIDE:
            return (np.abs(values) > 0).astype(np.float32)
        if self.reading == Reading.AMOUNT and not suspects and (lowest := np.fmin.reduce(values, axis=None)) < 0:
            message = tr(
                "Layer '{name}' holds the negative weight {value:g}: set such cells to zero or to nodata.",
                name=self.raster.name,
                value=lowest,
            )
            raise InputError(message)
        return values

    def _blocks(self, window: Window) -> Iterator[tuple[Window, Window, Window]]:
        """Each block, its part within the window, and the raster's window under it."""
        size = 2 ** int(np.clip(math.log2(2048 / self.ratio), 0, 8))
        along = np.linspace(0, size, 9)
        for block in window.blocks(size):
            columns, rows = _positions(self.raster.grid, self.grid, *np.meshgrid(block.left + along, block.top + along))
            known = np.isfinite(columns + rows)
            if known.any() and (part := block.overlap(window)):
                top, left = math.floor(rows[known].min()), math.floor(columns[known].min())
                source = Window(top, left, math.ceil(rows[known].max()) - top, math.ceil(columns[known].max()) - left)
                reach = self.raster.grid.window.grown(2)
                if self.raster.grid.is_geographic:  # reading wraps round the globe
                    reach = reach._replace(left=left - 2, width=source.width + 4)
                if clipped := source.grown(2).overlap(reach):
                    yield block, part, clipped

    def _resample(self, values: np.ndarray, source: Window, block: Window) -> np.ndarray:
        mode = {
            Reading.SUM: Resampling.sum,
            Reading.AMOUNT: Resampling.sum,
            Reading.LEVEL: Resampling.average if self.is_finer else Resampling.bilinear,
            Reading.CLASSES: Resampling.average if self.is_finer else Resampling.nearest,
        }.get(self.reading, Resampling.average)
        origin, target = self.raster.grid.part(source), self.grid.part(block)
        parallel = same_crs(origin.crs, target.crs) and origin.is_upright and target.is_upright
        if parallel and mode in (Resampling.sum, Resampling.average):
            down = _overlaps(_positions(origin, target, np.zeros(1), np.arange(block.height + 1))[1], source.height)
            across = _overlaps(_positions(origin, target, np.arange(block.width + 1), np.zeros(1))[0], source.width)
            total, covered = (
                np.array([(across @ (down @ band).T).T for band in bands])
                for bands in (np.nan_to_num(values), ~np.isnan(values))
            )
            covered[covered < 1e-9] = np.nan
            return total + 0 * covered if mode == Resampling.sum else total / covered
        if same_crs(origin.crs, target.crs):
            origin = _turned_towards(origin, target)
        cells = np.full((len(values), block.height, block.width), np.nan, np.float32)
        for band, out in zip(values, cells):
            rasterio.warp.reproject(
                band,
                out,
                src_transform=origin.transform,
                src_crs=origin.crs,
                src_nodata=np.nan,
                resampling=mode,
                dst_transform=target.transform,
                dst_crs=target.crs,
                dst_nodata=np.nan,
                XSCALE=1,
                YSCALE=1,
            )
        return cells


def distinct_classes(codes: np.ndarray, name: str) -> np.ndarray:
    classes = np.unique(codes)
    classes = classes[~np.isnan(classes)]
    if len(classes) > MOST_CLASSES:
        message = tr(
            "Class raster '{name}' has over {most} different values: give it in COVARIATES, or reclassify it.",
            name=name,
            most=MOST_CLASSES,
        )
        raise InputError(message)
    return classes


def _positions(source: Grid, grid: Grid, column: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of the grid in the source's columns and rows, without a jump at the antimeridian."""
    x, y = reproject(grid.crs, source.crs, *grid.to_world(column, row))
    if source.is_geographic and (known := x[np.isfinite(x)]).size:
        if not grid.is_geographic:
            x = wrap(x, known[0])
        middle = np.mean(x[np.isfinite(x)])
        x = x + (wrap(middle, source.middle) - middle)
    return source.to_cells(x, y)


def _turned_towards(origin: Grid, target: Grid) -> Grid:
    if not origin.is_geographic:
        return origin
    a, b, c, d, e, f = origin.coefficients
    return replace(origin, coefficients=(a, b, c + 360 * round((target.middle - origin.middle) / 360), d, e, f))


def _overlaps(borders: np.ndarray, size: int) -> sparse.csr_array:
    """How much of each of `size` unit intervals lies between each pair of neighbouring borders."""
    low, high = np.clip(np.sort([borders[:-1], borders[1:]], axis=0), 0, size)
    first = np.floor(low).astype(int)
    count = np.ceil(high).astype(int) - first
    row, column = np.repeat(np.arange(len(low)), count), expand(first, count)
    length = np.minimum(high[row], column + 1) - np.maximum(low[row], column)
    return sparse.csr_array((length, (row, column)), shape=(len(low), size))
