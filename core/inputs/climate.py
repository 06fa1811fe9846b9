"""Opening NetCDF, HDF5, GRIB and Zarr files as they are published.

GDAL takes a variable's last two dimensions for rows and columns, whatever they are. So a NetCDF variable is placed by
its own coordinates, and GDAL reads it only where both agree.
"""

from __future__ import annotations

import json
import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.errors

from ..errors import InputError
from ..geometry.grid import Window
from ..job.options import Layer
from ..text import tr
from . import axes
from .legend import Legend, of_netcdf
from .missing import Declared
from .netcdffile import open_netcdf
from .stored import Band, GdalFile, Header, Stored, open_with_gdal

CHUNK_CACHE = 2**27  # bytes; a file is often compressed in whole time steps, which every tile needs again
_SUBDATASET = re.compile(r'(?i:netcdf|hdf5):(?:"([^"]+)"|((?:\w:)?[^:]+))(?::(.*))?')


def open_stored(layer: Layer) -> Stored:
    """Any raster file. Raises rasterio's errors for one that cannot be read."""
    named = _SUBDATASET.fullmatch(layer.path)
    path, name = (named[1] or named[2], named[3]) if named else (layer.path, layer.layer)
    if _is_netcdf(path) and (stored := _open_netcdf(layer, path, (name or "").strip("/"))):
        return stored
    dataset = open_with_gdal(layer.path)
    if dataset.subdatasets and (layer.layer or not dataset.count):
        with dataset:
            choices = {re.split(r"[:/]", source)[-1].strip('"'): source for source in dataset.subdatasets}
        dataset = open_with_gdal(choices[_chosen(layer, layer.path, list(choices), layer.layer)])
    if not dataset.count:
        dataset.close()
        raise rasterio.errors.RasterioIOError(tr("it holds no raster"))
    file = GdalFile(dataset)
    if dataset.driver == "GRIB":
        _name_grib_bands(layer, file)
    elif dataset.driver == "Zarr":
        _place_zarr(layer, file)
    elif layer.layer and dataset.name == layer.path and dataset.driver != "netCDF":
        file.close()
        raise rasterio.errors.RasterioIOError(tr("it has no raster named '{name}'", name=layer.layer))
    elif file.header.crs is None and {"lon#units", "longitude#units"} & set(map(str.lower, file.header.tags)):
        file.header.crs = axes.WGS84
    return file


def _chosen(layer: Layer, path: str, names: list[str], wanted: str | None) -> str:
    matches = [name for name in names if wanted in (name, name.rpartition("/")[2])] if wanted else names
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(names[:40])
    if wanted:
        message = tr(
            "'{path}' has no variable '{name}': choose from {names}.", path=Path(path).name, name=wanted, names=listed
        )
        raise InputError(message)
    message = tr(
        "'{name}' holds several rasters ({names}): choose one, as in '{path}|layername={first}'. In QGIS, add that "
        "one to the project and choose its layer.",
        name=layer.name,
        names=listed,
        path=Path(path).name,
        first=names[0],
    )
    raise InputError(message)


def _is_netcdf(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(4).startswith((b"CDF", b"\x89HDF"))
    except OSError:
        return False


def _open_netcdf(layer: Layer, path: str, wanted: str) -> Stored | None:
    """None leaves the file to GDAL."""
    try:
        file = open_netcdf(path)
    except (OSError, UnicodeError):
        return None
    own = None
    try:
        everything = list(axes.variables(file))
        maps = {f"{v.group().path}/{v.name}".strip("/"): v for v in everything if _is_map(v, everything)}
        if not maps:
            return None
        name = _chosen(layer, path, list(maps), wanted)
        if (placement := axes.place(maps[name], everything)) is None:
            return None
        others = [n for n in range(maps[name].ndim) if n not in (placement.down, placement.across)]
        legend = of_netcdf(maps[name], others, everything)
        if by_gdal := _as_gdal_reads_it(path, name, maps[name], placement):
            by_gdal.known_legend = legend
            return by_gdal
        own = NetcdfVariable(path, file, maps[name], placement, legend)
        return own
    finally:
        if own is None:
            file.close()


def _is_map(variable: Any, everything: list[Any]) -> bool:
    if variable.ndim < 2 or np.dtype(variable.dtype).kind not in "iuf" or axes.role(variable):
        return False
    if any(getattr(other, "bounds", None) == variable.name for other in everything):
        return False
    found = axes.coordinates(variable, everything).keys()
    return found >= {"x", "y"} or found >= {"longitude", "latitude"}


def _as_gdal_reads_it(path: str, name: str, variable: Any, placement: axes.Placement) -> GdalFile | None:
    if not placement.coefficients or (placement.down, placement.across) != (variable.ndim - 2, variable.ndim - 1):
        return None
    try:
        dataset = open_with_gdal(f'NETCDF:"{path}":{"/" * ("/" in name)}{name}')
    except rasterio.errors.RasterioIOError:
        return None
    cell = abs(placement.coefficients[0])
    agrees = np.allclose(tuple(dataset.transform)[:6], placement.coefficients, rtol=0, atol=0.01 * cell)
    if not agrees or _has_unpacked_range(variable) or hasattr(variable, "_Unsigned"):
        dataset.close()
        return None
    file = GdalFile(dataset)
    file.header.crs = file.header.crs or placement.crs
    return file


def _has_unpacked_range(variable: Any) -> bool:
    """The valid range of packed integers is in real units if it is given as floats."""
    ranges = [getattr(variable, name, 0) for name in ("valid_range", "valid_min", "valid_max")]
    return variable.dtype.kind != "f" and any(np.asarray(ends).dtype.kind == "f" for ends in ranges)


class NetcdfVariable:
    """Its other dimensions, such as time, are the bands."""

    def __init__(self, path: str, file: Any, variable: Any, placement: axes.Placement, legend: Legend) -> None:
        self.file, self.variable, self.placement, self._legend = file, variable, placement, legend
        self.others = [n for n in range(variable.ndim) if n not in (placement.down, placement.across)]
        variable.set_auto_maskandscale(False)
        if isinstance(variable.chunking(), list):
            variable.set_var_chunk_cache(size=CHUNK_CACHE)
        attributes = {name: variable.getncattr(name) for name in variable.ncattrs()}
        scale, offset = (float(np.ravel(attributes.get(*pair))[0]) for pair in (("scale_factor", 1), ("add_offset", 0)))
        dtype, declared = variable.dtype.newbyteorder("="), Declared.of(attributes, None)
        if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
            dtype, span = np.dtype(f"u{dtype.itemsize}"), 256**dtype.itemsize
            ends = {
                name: np.asarray(value) % np.int64(span)
                for name, value in attributes.items()
                if np.asarray(value).dtype == variable.dtype
            }
            declared = Declared.of(ends, None)
        if _has_unpacked_range(variable):
            low, high = sorted((end - offset) / scale for end in (declared.lowest, declared.highest))
            declared = replace(declared, lowest=low - 0.5, highest=high + 0.5)
        attributes = {name: file.getncattr(name) for name in file.ncattrs()} | attributes
        count = math.prod(variable.shape[n] for n in self.others)
        self.header = Header(
            variable.shape[placement.down],
            variable.shape[placement.across],
            dtype,
            {band: Band(str(band), declared, scale, offset, attributes) for band in range(1, count + 1)},
            placement.crs,
            placement.coefficients,
            placement.mesh,
            tags={f"NC_GLOBAL#{name}": str(file.getncattr(name)) for name in file.ncattrs()},
            files=[path],
        )

    def read(self, bands: tuple[int, ...], window: Window) -> np.ndarray:
        down, across, flipped = self.placement.down, self.placement.across, self.placement.flipped
        top = self.header.height - window.top - window.height if flipped else window.top
        index = [slice(None)] * self.variable.ndim
        index[down], index[across] = slice(top, top + window.height), slice(window.left, window.left + window.width)
        wanted = np.array(bands) - 1
        if self.others:  # only the box of steps that holds these bands is read
            places = np.array(np.unravel_index(wanted, [self.variable.shape[n] for n in self.others]))
            first, last = places.min(axis=1), places.max(axis=1)
            for dimension, start, end in zip(self.others, first, last):
                index[dimension] = slice(start, end + 1)
            wanted = np.ravel_multi_index(tuple(places - first[:, None]), tuple(last - first + 1))
        try:
            cube = self.variable[tuple(index)].transpose(*self.others, down, across)
        except (OSError, RuntimeError) as error:
            raise rasterio.errors.RasterioIOError(str(error)) from None
        planes = cube.reshape(-1, window.height, window.width)[wanted, :: -1 if flipped else 1]
        return np.ascontiguousarray(planes, self.header.dtype)

    def masked(self, window: Window) -> None:
        return None

    def legend(self) -> Legend:
        return self._legend

    def close(self) -> None:
        self.file.close()


def _name_grib_bands(layer: Layer, file: GdalFile) -> None:
    """A GRIB file's variables are all bands. One may be chosen by its short name; else each band says which it is."""
    bands = file.header.bands
    elements = {band: file.dataset.tags(band).get("GRIB_ELEMENT", "") for band in bands}
    names = list(dict.fromkeys(elements.values()))
    if layer.layer:
        name = _chosen(layer, layer.path, names, layer.layer)
        file.header.bands = {band: bands[band] for band in bands if elements[band] == name}
    elif len(names) > 1:
        file.header.bands = {n: replace(band, label=f"{elements[n]} {band.label}") for n, band in bands.items()}


def _place_zarr(layer: Layer, file: GdalFile) -> None:
    """GDAL knows neither a Zarr array's longitudes for what they are, nor their order."""
    parts = file.dataset.name.split('"')
    store = Path(parts[1], parts[2].strip(":/").split(":")[0]) if len(parts) == 3 else Path(file.dataset.name)
    names: list[str] = []
    for path in [
        *store.glob(".zattrs"),
        *store.glob("*/.zattrs"),
        *store.glob("zarr.json"),
        *store.glob("*/zarr.json"),
    ]:
        described = json.loads(path.read_text(encoding="utf-8"))
        names = max(names, described.get("_ARRAY_DIMENSIONS") or described.get("dimension_names") or [], key=len)
    order = [str(name).lower()[:3] for name in names]
    if order[-2:] == ["lat", "lon"]:
        file.header.crs = file.header.crs or axes.WGS84
    elif {"lat", "lon"} <= set(order) or order[-2:] == ["x", "y"]:
        file.close()
        message = tr(
            "Zarr array '{name}' has its axes in the order {names}: save it with latitude and longitude last, or as "
            "NetCDF.",
            name=layer.name,
            names=", ".join(names),
        )
        raise InputError(message)
