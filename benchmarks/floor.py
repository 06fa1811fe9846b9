"""The least that any tool must do: read every input once and write one map like ours, with the same workers.

``python benchmarks/floor.py OUTPUT WORKERS INPUT...``
"""

from __future__ import annotations

import sys
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import measure  # noqa: F401 (makes this checkout importable)
import numpy as np
import rasterio
import rasterio.windows

from finescale.core.geometry.grid import Grid, Window
from finescale.core.rasters.geotiff import create_raster

opened = cache(rasterio.open)


def read(paths: list[str], window: Window) -> tuple[Window, np.ndarray]:
    where = rasterio.windows.Window(window.left, window.top, window.width, window.height)
    first, *_ = [opened(path).read(window=where) for path in paths]
    return window, first.astype(np.float32)


if __name__ == "__main__":
    output, workers, *inputs = sys.argv[1:]
    with rasterio.open(inputs[0]) as file:
        grid = Grid(file.crs.to_wkt(), tuple(file.transform)[:6], file.height, file.width)
    with rasterio.Env(GDAL_CACHEMAX=2**26), ProcessPoolExecutor(int(workers)) as pool:
        pool.submit(int).result()  # fork before GDAL starts its threads
        with create_raster(Path(output), grid, ["floor"], {}, int(workers)) as writer:
            tiles = grid.tiles(512)
            waiting = deque(pool.submit(partial(read, inputs), window) for window in tiles[:8])
            for following in [*tiles[8:], *[None] * len(waiting)]:
                window, values = waiting.popleft().result()
                writer.write(window, 0, values)
                if following:
                    waiting.append(pool.submit(partial(read, inputs), following))
