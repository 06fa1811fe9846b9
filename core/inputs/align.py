"""A raster's values on the cells of the grid.

Resampling goes block by block on a fixed division of the grid, so a cell's value never depends on the tile.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np
import rasterio.warp
from rasterio.enums import Resampling
from scipy import sparse

from ..errors import InputError
from ..geometry.cells import FEW_CELLS, overlay, windows_under
from ..geometry.crs import reproject, same_crs, wrap
from ..geometry.domain import on_the_globe
from ..geometry.grid import Grid, Window
from ..geometry.reprojection import is_plain
from ..numerics.runs import expand
from ..text import tr
from .coordinates import no_overlap
from .raster import Raster, Suspect, extent

MOST_CLASSES = 500
SEAM_BLOCK = 64  # cells on a side; a block on a seam is halved down to this, so that most of it can still be warped


class Reading(Enum):
    LEVEL = "level"  # averaged where finer, interpolated where coarser
    MEAN = "mean"  # averaged by area
    SUM = "sum"  # its sum is kept
    AMOUNT = "amount"  # the same, and it must not be negative
    INSIDE = "inside"  # the share that is neither zero nor nodata
    KNOWN = "known"  # the share that is not nodata
    CLASSES = "classes"


@dataclass(frozen=True)
class _Block:
    window: Window
    sources: list[Window]  # of the raster, under it
    is_plain: bool  # no seam, pole or horizon runs through it


@dataclass(frozen=True)
class Aligned:
    raster: Raster
    grid: Grid
    reading: Reading
    ratio: float  # the raster's cells along one side of a cell of the grid
    offset: tuple[int, int] | None  # the raster's row and column of the grid's first cell, if the cells are the same
    is_plain: bool = True  # as for a block

    @classmethod
    def of(cls, raster: Raster, grid: Grid, reading: Reading) -> Aligned:
        ratio = _ratio(raster.grid, grid)
        if not 0 < ratio < np.inf:
            raise no_overlap(raster.name, raster.grid.crs, extent(raster.grid))
        corner_columns, corner_rows = np.array([0, grid.width, 0]), np.array([0, 0, grid.height])
        columns, rows = _positions(raster.grid, grid, corner_columns, corner_rows)
        shift = np.array([rows - corner_rows, columns - corner_columns])
        same = same_crs(raster.grid.crs, grid.crs) and np.abs(shift - np.round(shift[:, :1])).max() < 1e-3
        offset = (round(shift[0, 0]), round(shift[1, 0])) if same else None
        plain = _is_plain(raster.grid, grid, ratio)
        return cls(raster, grid, reading, ratio, offset if plain else None, plain)

    @property
    def is_finer(self) -> bool:
        return self.offset is None and self.ratio > 1.05

    def read(self, window: Window, suspects: set[Suspect] | None = None) -> np.ndarray:
        """Bands × rows × columns, NaN for no value. What `Raster.settled` needs to know is added to `suspects`."""
        if self.offset is not None:
            return self._source(self._shifted(window), suspects)
        values = np.full((len(self.raster.bands), window.height, window.width), np.nan, np.float32)
        for block, part in self._blocks(window):
            cells = self._resampler(block)([self._source(source, suspects) for source in block.sources])
            values[(slice(None), *part.within(window))] = cells[(slice(None), *part.within(block.window))]
        return values

    def read_classes(self, window: Window, suspects: set[Suspect] | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat cell index, class code and share, sorted by cell."""
        if not self.is_finer:
            codes = self.read(window, suspects)[0].ravel()
            cells = np.flatnonzero(~np.isnan(codes))
            return cells, codes[cells], np.ones(len(cells), np.float32)
        found = [(np.zeros(0, np.int64), np.zeros(0, np.float32), np.zeros(0, np.float32))]
        for block, part in self._blocks(window):
            planes, resample = [self._source(source, suspects)[:1] for source in block.sources], self._resampler(block)
            gaps = [np.where(np.isnan(plane), np.float32("nan"), np.float32(0)) for plane in planes]
            for code in distinct_classes(np.concatenate(planes, axis=None), self.raster.name):
                share = resample([(plane == code) + gap for plane, gap in zip(planes, gaps)])[0][
                    part.within(block.window)
                ]
                row, column = np.nonzero(share > 1e-6)
                cells = (row + part.top - window.top) * window.width + column + part.left - window.left
                found.append((cells, np.full(len(cells), code), share[row, column].astype(np.float32)))
        cells, codes, shares = map(np.concatenate, zip(*found))
        order = np.argsort(cells, kind="stable")
        return cells[order], codes[order], shares[order]

    def _shifted(self, window: Window) -> Window:
        top, left = self.offset or (0, 0)
        return window._replace(top=window.top + top, left=window.left + left)

    def _source(self, window: Window, suspects: set[Suspect] | None) -> np.ndarray:
        values = self.raster.read(window)
        if suspects is not None:
            suspects.update(self.raster.suspects(values, window))
        if self.reading == Reading.KNOWN:
            return (~np.isnan(values)).astype(np.float32)
        if self.reading == Reading.INSIDE:
            return (np.abs(values) > 0).astype(np.float32)
        if self.reading == Reading.AMOUNT and suspects is None:  # else a negative value may yet prove to be a code
            refuse_negative(self.raster.name, np.fmin.reduce(values, axis=None))
        return values

    def _blocks(self, window: Window) -> Iterator[tuple[_Block, Window]]:
        """Each block that has cells of the raster under it, and its part within the window."""
        size = 2 ** int(np.clip(math.log2(2048 / self.ratio), 0, 8))
        while size > 1 and 0 < self.grid.turn < 4 * size * abs(self.grid.coefficients[0]):
            size //= 2  # a block spans at most a quarter of the globe
        if self._is_small_world:
            part, sources = window.overlap(self.grid.window), windows_under(self.raster.grid, self.grid)
            yield from [(_Block(self.grid.window, sources, False), part)] if part and sources else []
            return
        waiting = list(window.blocks(size))
        while waiting:
            block = waiting.pop()
            if not (part := block.overlap(window)):
                continue
            if self.is_plain or _is_plain(self.raster.grid, self.grid.part(block), self.ratio):
                if source := self._under(block):
                    yield _Block(block, [source], True), part
            elif block.width > SEAM_BLOCK or (block.width > 1 and block.width * self.ratio > 4 * SEAM_BLOCK):
                waiting += block.blocks(block.width // 2)
            elif sources := windows_under(self.raster.grid, self.grid.part(block)):
                yield _Block(block, sources, False), part

    @property
    def _is_small_world(self) -> bool:
        """Few cells on both sides of a seam: one overlay is then both quicker and truer than warping."""
        return not self.is_plain and max(self.grid.cells, self.raster.grid.cells) <= FEW_CELLS

    def _under(self, block: Window) -> Window | None:
        along = np.linspace(0, block.width, 17)
        columns, rows = _positions(self.raster.grid, self.grid, *np.meshgrid(block.left + along, block.top + along))
        known = np.isfinite(columns + rows)
        if not known.any():
            return None
        top, left = math.floor(rows[known].min()), math.floor(columns[known].min())
        source = Window(top, left, math.ceil(rows[known].max()) - top, math.ceil(columns[known].max()) - left)
        reach = self.raster.grid.window.grown(2)
        if self.raster.grid.columns_per_turn:  # reading wraps round the globe
            reach = reach._replace(left=left - 2, width=source.width + 4)
        return source.grown(2).overlap(reach)

    def _resampler(self, block: _Block) -> Callable[[list[np.ndarray]], np.ndarray]:
        """From the values of a block's sources to those of its cells."""
        mode = {
            Reading.SUM: Resampling.sum,
            Reading.AMOUNT: Resampling.sum,
            Reading.LEVEL: Resampling.average if self.is_finer else Resampling.bilinear,
            Reading.CLASSES: Resampling.average if self.is_finer else Resampling.nearest,
        }.get(self.reading, Resampling.average)
        origins, target = [self.raster.grid.part(source) for source in block.sources], self.grid.part(block.window)
        if block.is_plain:
            return lambda values: _resample(values[0], origins[0], target, mode)
        fractions, areas = zip(*(overlay(origin, target) for origin in origins))
        return partial(_across_seams, origins, target, mode, sparse.hstack(fractions, "csr"), np.concatenate(areas))


def refuse_negative(name: str, lowest: float) -> None:
    if lowest < 0:
        message = tr(
            "Layer '{name}' holds the negative weight {value:g}: set such cells to zero or to nodata.",
            name=name,
            value=lowest,
        )
        raise InputError(message)


def _is_plain(source: Grid, grid: Grid, ratio: float) -> bool:
    """Whether GDAL can warp to a grid, with the margin of the source that it is given."""
    if not same_crs(source.crs, grid.crs):
        bounds = _turned(grid.part(grid.window.grown(math.ceil(4 / ratio))), 0).bounds
        if grid.turn and max(-bounds[0], bounds[2]) > grid.turn / 2:
            return False
        return all(is_plain(bounds, grid.crs, source.crs, middle) for middle in {0, source.middle * bool(source.turn)})
    if not source.turn or source.columns_per_turn:
        return True
    widths = sum(east - west for west, _, east, _ in (source.bounds, grid.bounds))
    apart = abs(wrap(np.array(grid.middle), source.middle, source.turn) - source.middle)
    return bool(apart + widths / 2 <= source.turn * (1 + 1e-9))


def _ratio(source: Grid, grid: Grid) -> float:
    """At the middle of the grid, unless that lies on a seam, near a pole or off the raster's map."""
    column, row = np.meshgrid(np.arange(1, 10) * grid.width // 10, np.arange(1, 10) * grid.height // 10)
    steps = (np.add.outer(column.ravel(), [0, 1, 0]), np.add.outer(row.ravel(), [0, 0, 1]))
    x, y = reproject(grid.crs, source.crs, *grid.to_world(*steps))
    columns, rows = source.to_cells(wrap(x, x[:, :1], source.turn) if source.turn else x, y)
    with np.errstate(invalid="ignore"):
        (across, down), (sideways, along) = (columns[:, 1:] - columns[:, :1]).T, (rows[:, 1:] - rows[:, :1]).T
        ratios = np.sqrt(np.abs(across * along - down * sideways))
    known = ratios[np.isfinite(ratios) & (ratios > 0)]
    middle, usual = float(ratios[len(ratios) // 2]), float(np.median(known)) if known.size else 0.0
    return middle if usual / 2 < middle < usual * 2 else usual


def _resample(values: np.ndarray, origin: Grid, target: Grid, mode: Resampling) -> np.ndarray:
    parallel = same_crs(origin.crs, target.crs) and origin.is_upright and target.is_upright
    if not parallel or mode not in (Resampling.sum, Resampling.average):
        return _warp(values, origin, target, mode)
    down = _overlaps(_positions(origin, target, np.zeros(1), np.arange(target.height + 1))[1], origin.height)
    across = _overlaps(_positions(origin, target, np.arange(target.width + 1), np.zeros(1))[0], origin.width)
    total, covered = (
        np.array([(across @ (down @ band).T).T for band in bands])
        for bands in (np.nan_to_num(values), ~np.isnan(values))
    )
    covered[covered < 1e-9] = np.nan
    return total + 0 * covered if mode == Resampling.sum else total / covered


def _warp(values: np.ndarray, origin: Grid, target: Grid, mode: Resampling) -> np.ndarray:
    target = _turned(target, 0)
    origin = _turned(origin, target.middle if same_crs(origin.crs, target.crs) else 0)
    cells = np.full((len(values), target.height, target.width), np.nan, np.float32)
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
            SRC_FILL_RATIO_HEURISTICS="NO",  # else GDAL splits the block, and its sum loses cells along the split
        )
    return cells


def _across_seams(
    origins: list[Grid],
    target: Grid,
    mode: Resampling,
    fractions: sparse.csr_array,
    areas: np.ndarray,
    values: list[np.ndarray],
) -> np.ndarray:
    """Sums and means by overlay. Interpolation looks up each cell's centre, where that is on the globe."""
    table = np.hstack([planes.reshape(len(planes), -1) for planes in values]).T
    covered = fractions @ ~np.isnan(table)
    covered[covered < 1e-9] = np.nan
    if mode == Resampling.sum:
        cells = fractions @ (np.nan_to_num(table) / np.where(areas > 0, areas, 1)[:, None]) + 0 * covered
    elif mode == Resampling.nearest:
        cells = table[np.asarray(fractions.argmax(axis=1)).ravel()] + 0 * covered
    else:
        cells = fractions @ np.nan_to_num(table) / covered
    cells = cells.T.reshape(-1, target.height, target.width)
    if mode in (Resampling.nearest, Resampling.bilinear):
        centres = target.to_world(*np.meshgrid(np.arange(target.width) + 0.5, np.arange(target.height) + 0.5))
        for origin, planes in zip(origins, values):
            column, row = origin.locate(target.crs, *centres)
            found = _looked_up(planes, np.where(on_the_globe(target.crs, *centres), column, np.nan), row, mode)
            cells = np.where(np.isnan(found), cells, found)
    return cells


def _looked_up(planes: np.ndarray, column: np.ndarray, row: np.ndarray, mode: Resampling) -> np.ndarray:
    """Values at points: the cell's own, or interpolated among the neighbours that have one."""
    from scipy.ndimage import map_coordinates

    inside = (column >= 0) & (column <= planes.shape[2]) & (row >= 0) & (row <= planes.shape[1])
    at = partial(map_coordinates, coordinates=[row[inside] - 0.5, column[inside] - 0.5], mode="nearest")
    found = np.full((len(planes), *row.shape), np.nan)
    for plane, out in zip(planes, found):
        out[inside] = at(plane, order=0)
        if mode == Resampling.bilinear:
            known = at((~np.isnan(plane)).astype(np.float32), order=1)
            out[inside] = 0 * out[inside] + at(np.nan_to_num(plane), order=1) / np.maximum(known, 1e-9)
    return found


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
        if not same_crs(grid.crs, source.crs):
            x = wrap(x, known[len(known) // 2], source.turn)
        middle = np.mean(x[np.isfinite(x)])
        x = x + (wrap(middle, source.middle, source.turn) - middle)
    return source.to_cells(x, y)


def _turned(grid: Grid, middle: float) -> Grid:
    """A geographic grid by whole turns nearest to a longitude."""
    if not grid.turn:
        return grid
    a, b, c, d, e, f = grid.coefficients
    return replace(grid, coefficients=(a, b, c + grid.turn * round((middle - grid.middle) / grid.turn), d, e, f))


def _overlaps(borders: np.ndarray, size: int) -> sparse.csr_array:
    """How much of each of `size` unit intervals lies between each pair of neighbouring borders."""
    low, high = np.clip(np.sort([borders[:-1], borders[1:]], axis=0), 0, size)
    first = np.floor(low).astype(int)
    count = np.ceil(high).astype(int) - first
    row, column = np.repeat(np.arange(len(low)), count), expand(first, count)
    length = np.minimum(high[row], column + 1) - np.maximum(low[row], column)
    return sparse.csr_array((length, (row, column)), shape=(len(low), size))
