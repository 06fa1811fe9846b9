"""The network needs a cell's neighbours, which a tile's table lacks: its inputs and outputs are scratch rasters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.windows

from ...execution.codec import storable
from ...geometry.grid import Grid, Window
from ...inputs.raster import Raster, close_rasters
from ...job.options import Layer
from ...models.fit import Model
from ...study.paint import paint
from ...study.study import Study
from ...study.tile import Tile


@storable("canvas")
@dataclass(frozen=True)
class Canvas:
    path: str
    grid: Grid
    bands: int

    @classmethod
    def write(cls, path: Path, grid: Grid, bands: int, windows: Iterable[tuple[Window, np.ndarray]]) -> Canvas:
        close_rasters()
        profile = {
            "height": grid.height,
            "width": grid.width,
            "count": bands,
            "transform": grid.transform,
            "crs": grid.crs,
        }
        layout = {"tiled": True, "blockxsize": 64, "blockysize": 64, "sparse_ok": True, "bigtiff": "if_safer"}
        with rasterio.open(path, "w", "GTiff", dtype="float32", nodata=np.nan, **profile, **layout) as dataset:
            for (top, left, height, width), values in windows:
                dataset.write(values, window=rasterio.windows.Window(left, top, width, height))
        return cls(str(path), grid, bands)

    @classmethod
    def of(cls, path: Path, study: Study, models: Sequence[Model]) -> Canvas:
        return cls.write(path, study.grid, len(models), study.map(partial(_painted, models)))

    def read(self, window: Window) -> np.ndarray:
        """NaN outside the zones and beyond the grid."""
        return Raster(Layer(self.path), self.grid, tuple(range(1, self.bands + 1)), ()).read(window)

    def at(self, tile: Tile) -> np.ndarray:
        """Bands × pieces."""
        return self.read(tile.window).reshape(self.bands, -1)[:, tile.cell].astype(float)


def _painted(models: Sequence[Model], tile: Tile) -> tuple[Window, np.ndarray]:
    return tile.window, paint(tile, [model.predict(tile) for model in models], True)
