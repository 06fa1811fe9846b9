"""A raster file as it is stored: its place on the map, what it says of each band, and its numbers."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import rasterio
import rasterio.env
import rasterio.errors
import rasterio.windows
from rasterio.enums import ColorInterp, MaskFlags

from ..geometry.cells import Mesh
from ..geometry.grid import Window
from .legend import Legend, of_gdal
from .missing import Declared
from .virtual import Source, band_sources

LEAST_CACHE = 2**24  # bytes
SELF_DESCRIBING = ("netCDF", "HDF5", "HDF5Image", "Zarr")  # elsewhere, a valid range may be left over from a conversion


@dataclass(frozen=True)
class Band:
    label: str
    declared: Declared
    scale: float = 1
    offset: float = 0
    attributes: Mapping[str, Any] = field(default_factory=dict)  # its own, over those of its file


@dataclass
class Header:
    height: int
    width: int
    dtype: np.dtype
    bands: dict[int, Band]  # by number, from 1
    crs: str | None = None
    coefficients: tuple[float, ...] | None = None  # None: the file has no place on the map, or a mesh
    mesh: Mesh | None = None
    alpha: int | None = None  # the band that only says which cells have a value
    tags: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    sources: dict[int, Source] = field(default_factory=dict)  # of the bands of a virtual raster
    note: str = ""  # on how its numbers are read, if GDAL would read them otherwise
    block: tuple[int, int] | None = None  # the rows and columns that are decoded together, if that is known


class Stored(Protocol):
    header: Header

    def read(self, bands: tuple[int, ...], window: Window) -> np.ndarray:
        """Bands × rows × columns."""

    def masked(self, window: Window) -> np.ndarray | None:
        """The cells that a mask of the file hides."""

    def legend(self) -> Legend: ...

    def close(self) -> None: ...


def cache_of(size: float) -> rasterio.Env:
    """GDAL's cache, cut down to so many bytes. It would fill with blocks that are read once, and new memory is slow."""
    return rasterio.Env(GDAL_CACHEMAX=int(min(max(size, LEAST_CACHE), rasterio.env.get_gdal_config("GDAL_CACHEMAX"))))


def open_with_gdal(path: str) -> rasterio.DatasetReader:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path)


def sample_windows(window: Window, side: int = 128) -> list[Window]:
    """Up to nine small windows spread over a large one, from its middle."""
    if max(window.height, window.width) <= 3 * side:
        return [window]
    height, width = min(side, window.height), min(side, window.width)
    tops, lefts = (
        dict.fromkeys(start + (whole - part) * sixths // 6 for sixths in (3, 1, 5))
        for start, whole, part in ((window.top, window.height, height), (window.left, window.width, width))
    )
    return [Window(top, left, height, width) for top in tops for left in lefts]


class GdalFile:
    def __init__(self, dataset: rasterio.DatasetReader) -> None:
        self.dataset = dataset
        self.known_legend: Legend | None = None  # from a reader that understands the file better
        alpha = next((band for band in dataset.indexes if self._is_alpha(band)), None)
        flags = dataset.mask_flag_enums[0]
        self._has_mask = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
        self.header = Header(
            dataset.height,
            dataset.width,
            np.dtype(dataset.dtypes[0].replace("complex_int16", "complex64")),
            {},
            dataset.crs.to_wkt() if dataset.crs else None,
            None if dataset.transform.is_identity and not dataset.crs else tuple(dataset.transform)[:6],
            alpha=alpha,
            tags=dataset.tags(),
            files=dataset.files,
            sources=band_sources(dataset),
            block=dataset.block_shapes[0] if dataset.driver == "GTiff" else None,
        )
        with_range = dataset.driver in SELF_DESCRIBING or self.header.dtype.kind != "f"
        inherited = _source_attributes(self.header.sources)
        facts = zip(dataset.indexes, dataset.descriptions, dataset.nodatavals, dataset.scales, dataset.offsets)
        for band, label, nodata, scale, offset in facts:
            if band != alpha:
                attributes = inherited.get(band, {}) | self.header.tags | _band_attributes(dataset, band)
                declared = Declared.of(attributes, nodata, with_range and not _is_unpacked_range(attributes, scale))
                self.header.bands[band] = Band(label or str(band), declared, scale, offset, attributes)

    def _is_alpha(self, band: int) -> bool:
        """GDAL calls the fourth band of any new file of bytes alpha. A true one is mostly clear or opaque."""
        if self.dataset.colorinterp[band - 1] != ColorInterp.alpha or self.dataset.count == 1:
            return False
        windows = sample_windows(Window(0, 0, self.dataset.height, self.dataset.width))
        values = np.concatenate([self.read((band,), window).ravel() for window in windows])
        return bool(np.isin(values[values != 0], (255, 65535)).sum() >= np.count_nonzero(values) / 2)

    def read(self, bands: tuple[int, ...], window: Window) -> np.ndarray:
        return self.dataset.read(bands, window=_where(window))

    def masked(self, window: Window) -> np.ndarray | None:
        if self._has_mask:
            return self.dataset.read_masks(1, window=_where(window)) == 0
        return self.read((self.header.alpha,), window)[0] == 0 if self.header.alpha else None

    def legend(self) -> Legend:
        return self.known_legend or of_gdal(
            self.dataset.name, [(b.label, b.attributes) for b in self.header.bands.values()]
        )

    def close(self) -> None:
        self.dataset.close()


def _band_attributes(dataset: rasterio.DatasetReader, band: int) -> dict[str, str]:
    return dataset.tags(band) | ({"units": unit} if (unit := dataset.units[band - 1]) else {})


def _source_attributes(sources: dict[int, Source]) -> dict[int, dict[str, str]]:
    """A virtual raster drops what its sources say of their quantity. Their steps do not carry over."""
    bands, found = dict[str, list[tuple[int, int]]](), {}
    for band, (path, number) in sources.items():
        bands.setdefault(path, []).append((band, number))
    for path, pairs in bands.items():
        with suppress(rasterio.errors.RasterioError, IndexError), open_with_gdal(path) as file:
            for band, number in pairs:
                said = file.tags() | _band_attributes(file, number)
                found[band] = {k: v for k, v in said.items() if not k.startswith(("NETCDF_DIM", "DIM_", "FINESCALE"))}
    return found


def _is_unpacked_range(attributes: Mapping[str, str], scale: float) -> bool:
    """Some files give the valid range of packed integers in real units; GDAL's text no longer says which."""
    return scale != 1 and any("." in attributes.get(name, "") for name in ("valid_range", "valid_min", "valid_max"))


def _where(window: Window) -> rasterio.windows.Window:
    return rasterio.windows.Window(window.left, window.top, window.width, window.height)
