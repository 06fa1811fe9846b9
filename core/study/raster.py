"""Reading a raster file: every way of marking nodata becomes NaN, and scale and offset are applied."""

from __future__ import annotations

import os
import threading
import warnings
from dataclasses import dataclass

import numpy as np
import rasterio
import rasterio.errors
import rasterio.windows
from rasterio.enums import ColorInterp, MaskFlags

from ..errors import InputError
from ..job.options import Layer
from ..text import tr
from .coordinates import Bounds, layer_crs
from .grid import Grid, Window

HUGE = 1e30  # beyond this a value is an untagged nodata code, such as -3.4e38
CODES = (-9999, -99999, -999999, -32768, -32767, -2147483648, -2147483647)
_open = threading.local()


def _dataset(layer: Layer) -> rasterio.DatasetReader:
    """Kept open, so that GDAL's block cache serves neighbouring tiles."""
    datasets = _open.__dict__
    key = f"{layer.path} {os.path.getmtime(layer.path) if os.path.exists(layer.path) else 0}"
    if key not in datasets:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            datasets[key] = rasterio.open(layer.path)
    return datasets[key]


def close_rasters() -> None:
    while _open.__dict__:
        _open.__dict__.popitem()[1].close()


def is_raster(layer: Layer) -> bool:
    try:
        return layer.layer is None and _dataset(layer).count > 0
    except rasterio.errors.RasterioIOError:
        return False


def files_of(layer: Layer) -> list[str]:
    """Every file behind a layer: a VRT's sources, a shapefile's other parts, a database's journal."""
    stem = os.path.splitext(layer.path)[0]
    beside = [layer.path, layer.path + "-wal", *(stem + end for end in (".dbf", ".prj", ".cpg"))]
    return [path for path in (_dataset(layer).files if is_raster(layer) else beside) if os.path.isfile(path)]


@dataclass(frozen=True)
class Raster:
    layer: Layer
    grid: Grid
    bands: tuple[int, ...]
    labels: tuple[str, ...]  # of the bands
    untagged: tuple[float, ...] = ()  # nodata codes that the file does not declare

    @classmethod
    def open(cls, layer: Layer) -> Raster:
        try:
            dataset = _dataset(layer)
        except rasterio.errors.RasterioIOError as error:
            raise _unreadable(layer, error) from None
        if not dataset.count:
            names = ", ".join(dataset.subdatasets[:5])
            raise InputError(
                tr("'{name}' holds several rasters: choose one, such as {names}.", name=layer.name, names=names)
            )
        if dataset.transform.is_identity and not dataset.crs:
            raise InputError(tr("Raster '{name}' has no place on the map: georeference it.", name=layer.name))
        grid = Grid("", tuple(dataset.transform)[:6], dataset.height, dataset.width)
        crs = dataset.crs.to_wkt() if dataset.crs else None
        if crs is None and {"lon#units", "longitude#units"} & dataset.tags().keys():
            crs = "EPSG:4326"  # a NetCDF file on longitude and latitude seldom names its datum
        crs = layer_crs(layer, crs, extent(grid), max(dataset.res))
        bands = tuple(band for band in dataset.indexes if dataset.colorinterp[band - 1] != ColorInterp.alpha)
        labels = tuple(dataset.descriptions[band - 1] or str(band) for band in bands)
        return cls(layer, Grid(crs, grid.coefficients, grid.height, grid.width), bands, labels)

    @property
    def name(self) -> str:
        return self.layer.name

    @property
    def tags(self) -> dict[str, str]:
        return _dataset(self.layer).tags()

    @property
    def itemsize(self) -> int:
        return min(4, np.dtype(_dataset(self.layer).dtypes[0]).itemsize)

    def read(self, window: Window, dtype: type = np.float32) -> np.ndarray:
        """Bands × rows × columns. The window may reach past the edges, and round the globe."""
        turn = round(360 / abs(self.grid.coefficients[0])) if self.grid.is_geographic and self.grid.is_upright else 0
        if window.overlap(self.grid.window) == window:
            return self._read(window, dtype)
        values: np.ndarray = np.full((len(self.bands), window.height, window.width), np.nan, dtype)
        for shift in {-turn, turn, 0}:
            shifted = window._replace(left=window.left + shift)
            if part := shifted.overlap(self.grid.window):
                values[(slice(None), *part.within(shifted))] = self._read(part, dtype)
        return values

    def _read(self, window: Window, dtype: type) -> np.ndarray:
        dataset = _dataset(self.layer)
        where = rasterio.windows.Window(window.left, window.top, window.width, window.height)
        try:
            stored = dataset.read(self.bands, window=where)
            with np.errstate(over="ignore"):
                values: np.ndarray = stored.astype(dtype, copy=False)
            for band, raw, value in zip(self.bands, stored, values):
                gap = self._gaps(band, raw)
                flags = dataset.mask_flag_enums[band - 1]
                if MaskFlags.per_dataset in flags:
                    gap |= dataset.read_masks(band, window=where) == 0
                elif ColorInterp.alpha in dataset.colorinterp:
                    gap |= dataset.read(dataset.colorinterp.index(ColorInterp.alpha) + 1, window=where) == 0
                if (dataset.scales[band - 1], dataset.offsets[band - 1]) != (1, 0):
                    value[:] = np.where(gap, 0, raw) * np.float64(dataset.scales[band - 1]) + dataset.offsets[band - 1]
                for ranged, low, high in self.layer.nodata:
                    if ranged == band:
                        gap |= (value >= dtype(max(low, -HUGE))) & (value <= dtype(min(high, HUGE)))
                value[gap] = np.nan
        except rasterio.errors.RasterioError as error:
            raise _unreadable(self.layer, error.__cause__ or error) from None
        return values

    def _gaps(self, band: int, raw: np.ndarray) -> np.ndarray:
        gap = ~(np.abs(raw) < HUGE) if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        tagged = None if self.layer.ignore_file_nodata else _dataset(self.layer).nodatavals[band - 1]
        for code in (tagged, *self.untagged):
            if code is not None and abs(code) < HUGE:
                gap |= raw == (int(code) if float(code).is_integer() else code)
        return gap

    def untagged_codes(self, values: np.ndarray) -> tuple[float, ...]:
        """The usual nodata codes among values that were read, where they lie far below all the others."""
        dataset, found = _dataset(self.layer), set()
        for band, value in zip(self.bands, values):
            scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
            if np.fmin.reduce(value, axis=None, initial=np.inf) <= max(CODES) * scale + offset + abs(scale):
                raw = np.round((value.astype(float) - offset) / scale, 2)
                coded = np.isin(raw, CODES)
                if coded.any() and not (raw[~coded] < raw[coded].max() / 2).any():
                    found |= set(raw[coded].tolist())
        return tuple(sorted(found))


def extent(grid: Grid) -> Bounds:
    x, y = grid.to_world(np.array([0, 0, grid.width, grid.width]), np.array([0, grid.height, 0, grid.height]))
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def _unreadable(layer: Layer, error: BaseException) -> InputError:
    return InputError(tr("Cannot read raster '{name}' ({reason}): check the file.", name=layer.name, reason=error))
