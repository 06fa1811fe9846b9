"""The part of a layer's own cells that an area needs, and the local raster of it."""

from __future__ import annotations

import errno
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.errors
import rasterio.windows
import shapely

from ..geometry.grid import Grid, Window
from ..geometry.reprojection import move_tightly
from ..inputs.coordinates import read_crs
from .sources import Product, Source

BLOCK = 1024  # as in the publishers' files
MARGIN = 3  # cells around the area, for interpolation and slopes
# These budget time. Land cover beyond the first number of cells is sampled, which keeps each class's share of the area.
# Beyond the second it is read from an overview. Those are majorities, which lose hamlets: on São Tomé the one of 40 m
# keeps 97% of the built-up area, and the next only 92%.
MOST_CLASS_CELLS, MOST_READ_CELLS, MOST_FACTOR = 2e8, 1e9, 4
LEAST_SAMPLES = 3  # along the side of a cell of the map


@dataclass(frozen=True)
class Mosaic:
    source: Source
    lattice: Grid
    tile_cells: int  # of the lattice
    most_factor: int  # of an overview
    window: Window
    blocks: dict[tuple[int, int], list[Window]]  # by the row and column of their tile

    @classmethod
    def over(cls, shapes: np.ndarray, crs: str, source: Source, product: Product, metres: float) -> Mosaic:
        """For a map with cells of these `metres`."""
        own = read_crs(source.crs, source.name)
        shapes = move_tightly(shapes, crs, own)
        shapes, step, factor = shapes[~shapely.is_empty(shapes)], 1, 1
        if source.has_classes:
            cells = shapely.union_all(shapes).area / product.lattice(own).coefficients[0] ** 2
            most = min(math.ceil(math.sqrt(cells / MOST_CLASS_CELLS)), metres / product.metres / LEAST_SAMPLES)
            step = max(step for step in range(1, int(max(most, 1)) + 1) if product.tile_cells % step == 0)
            factor = min(math.ceil(math.sqrt(cells / MOST_READ_CELLS)), step, MOST_FACTOR)
        lattice, side = product.lattice(own, step), product.tile_cells // step
        shapes = shapely.transform(shapes, lattice.to_cells, interleaved=False)
        window = lattice.spanning(*lattice.to_world(*shapely.get_coordinates(shapes).T)).grown(MARGIN)
        window = window._replace(width=min(window.width, lattice.columns_per_turn or window.width))
        tree, blocks = shapely.STRtree(shapes), defaultdict(list)
        for tile in _touched(tree, list(window.blocks(side))):
            inner = (
                block.overlap(Window(0, 0, side, side)) for block in Window(0, 0, side, side).blocks(BLOCK // step)
            )
            placed = [block._replace(top=block.top + tile.top, left=block.left + tile.left) for block in inner if block]
            if parts := [part for block in _touched(tree, placed) if (part := block.overlap(window))]:
                blocks[tile.top // side, tile.left // side] = parts
        return cls(source, lattice, side, factor, window, dict(blocks))

    def tiles_at(self, crs: str, x: np.ndarray, y: np.ndarray) -> list[tuple[int, int]]:
        columns, rows = self.lattice.part(self.window).locate(crs, x, y)
        tiles = np.nan_to_num([rows + self.window.top, columns + self.window.left], posinf=0) // self.tile_cells
        return list(zip(*tiles.astype(int).tolist()))

    @contextmanager
    def created(self, path: Path, tags: dict[str, str]) -> Iterator[Writer]:
        """Blocks that the area does not touch take no room, and are nodata."""
        grid, has_classes = self.lattice.part(self.window), self.source.has_classes
        profile = {
            "driver": "GTiff", "crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width,
            "count": len(self.source.bands), "dtype": "uint8" if has_classes else "float32",
            "nodata": 0 if has_classes else np.nan, "tiled": True, "blockxsize": 512, "blockysize": 512,
            "interleave": "band", "bigtiff": "if_safer", "sparse_ok": True, "compress": "deflate", "zlevel": 1,
        }  # fmt: skip
        try:
            with rasterio.open(path, "w+", **profile) as file:
                file.update_tags(**tags)
                file.descriptions = tuple(self.source.bands)
                yield (writer := Writer(self, file))
                if self.source.kind == "heights":
                    for block in (block for blocks in self.blocks.values() for block in blocks):
                        writer.write(1, block, writer.slope(block))
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            raise OSError(errno.EIO, str(error.__cause__ or error), str(path)) from None


@dataclass(frozen=True)
class Writer:
    mosaic: Mosaic
    file: Any

    def write(self, band: int, block: Window, values: np.ndarray) -> None:
        values = np.nan_to_num(values) if self.mosaic.source.has_classes else values
        self.file.write(values.astype(self.file.dtypes[0]), band + 1, window=self._within(block))

    def slope(self, block: Window) -> np.ndarray:
        """In degrees, from the heights on both sides of each cell and their distance on the ground."""
        around = block.grown(1).overlap(self.mosaic.window) or block
        heights, grid = self.file.read(1, window=self._within(around)), self.mosaic.lattice.part(around)
        rows = np.linspace(0.5, around.height - 0.5, 9)
        down, across = (np.interp(np.arange(around.height) + 0.5, rows, m) for m in zip(*map(grid.spacing, rows)))
        rise = np.hypot(*(change / metres[:, None] for change, metres in zip(np.gradient(heights), (down, across))))
        return np.degrees(np.arctan(rise))[block.within(around)]

    def _within(self, block: Window) -> rasterio.windows.Window:
        return rasterio.windows.Window.from_slices(*block.within(self.mosaic.window))


def _touched(tree: shapely.STRtree, windows: list[Window]) -> list[Window]:
    top, left, height, width = np.array([window.grown(MARGIN) for window in windows]).T
    hits = tree.query(shapely.box(left, top, left + width, top + height), "intersects")[0]
    return [windows[number] for number in np.unique(hits)]
