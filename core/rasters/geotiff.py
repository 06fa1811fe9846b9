"""Writing a tiled, compressed GeoTIFF window by window."""

from __future__ import annotations

import errno
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rasterio.errors
import rasterio.windows
from rasterio.enums import Resampling

from ..geometry.grid import Grid, Window
from ..inputs.stored import cache_of

BLOCK = 256
OVERVIEW_ROWS = 4 * BLOCK  # of a band, that are worked on at a time
WHOLE_NODATA = -(2**31)


@dataclass(frozen=True)
class RasterWriter:
    dataset: rasterio.io.DatasetWriter

    def write(self, window: Window, first_band: int, values: np.ndarray) -> None:
        """Bands × rows × columns, NaN for nodata; bands count from 0."""
        if self.dataset.dtypes[0] == "int32":
            values = np.where(np.isnan(values), WHOLE_NODATA, values)
        where = rasterio.windows.Window(window.left, window.top, window.width, window.height)
        bands = list(range(first_band + 1, first_band + 1 + len(values)))
        self.dataset.write(values.astype(self.dataset.dtypes[0], copy=False), bands, window=where)


@contextmanager
def create_raster(
    path: Path, grid: Grid, bands: Sequence[str], tags: dict[str, str], threads: int = 1, dtype: str = "float32"
) -> Iterator[RasterWriter]:
    factors = [2**level for level in range(1, max(1, math.ceil(math.log2(max(grid.height, grid.width) / BLOCK))) + 1)]
    profile = {
        "driver": "GTiff", "crs": grid.crs, "transform": grid.transform, "height": grid.height, "width": grid.width,
        "count": len(bands), "dtype": dtype, "nodata": WHOLE_NODATA if dtype == "int32" else np.nan,
        "tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "interleave": "band", "bigtiff": "if_safer",
        "compress": "deflate", "zlevel": 1, "num_threads": threads,
    }  # fmt: skip
    try:
        with rasterio.Env(GDAL_NUM_THREADS=threads, ZLEVEL_OVERVIEW=1), rasterio.open(path, "w", **profile) as dataset:
            dataset.update_tags(**tags)
            dataset.descriptions = tuple(bands)
            yield RasterWriter(dataset)
            with cache_of(OVERVIEW_ROWS * grid.width * np.dtype(dtype).itemsize):
                dataset.build_overviews(factors, Resampling.average)
        _check_complete(path)
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        raise OSError(errno.EIO, str(error.__cause__ or error), str(path)) from None


def _check_complete(path: Path) -> None:
    """GDAL only logs a write that fails while it flushes, so make sure that the disk took all and has room left."""
    size = path.stat().st_size
    with path.open("ab") as file:
        file.write(bytes(2**16))
    os.truncate(path, size)
    rasterio.open(path, overview_level=0).close()
