"""Writing a NetCDF file by the CF conventions, window by window."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.crs import parse_crs
from ..geometry.grid import Grid, Window
from ..inputs.legend import Legend
from ..inputs.netcdffile import open_netcdf
from ..text import tr
from .geotiff import BLOCK, WHOLE_NODATA

GRID_MAPPING = "crs"


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Cube:
    """A raster as one variable with its coordinates, for a file and for xarray alike."""

    name: str
    sizes: dict[str, int]  # of its dimensions, in order
    attributes: dict[str, str]
    coordinates: dict[str, Variable]

    @classmethod
    def of(cls, grid: Grid, legend: Legend) -> Cube:
        _check_upright(grid)
        axes, others = dict[str, Variable](), dict[str, Variable]()
        if time := legend.time:
            attributes = {"standard_name": "time", "axis": "T", "units": time.units, "calendar": time.calendar}
            if time.bounds:
                attributes["bounds"] = "time_bounds"
                others["time_bounds"] = Variable(("time", "ends"), np.array(time.bounds), {})
            axes["time"] = Variable(("time",), np.array(time.values), attributes)
        named = {"band": () if time or len(legend.fields) == 1 else legend.fields, legend.layer_kind: legend.layers}
        labels = []
        for dimension, names in named.items():
            if names:
                axes[dimension] = Variable((dimension,), np.arange(1, len(names) + 1, dtype=np.int32), {})
                others[f"{dimension}_name"] = Variable((dimension,), np.array(names, object), {})
                labels.append(f"{dimension}_name")
        axes |= _map_axes(grid)
        others[GRID_MAPPING] = _grid_mapping(grid)
        name = re.sub(r"\W+", "_", legend.name, flags=re.ASCII).strip("_")[:100]
        if not name[:1].isalpha() or name in {*axes, *others, "ends"}:
            name = f"value_{name}".rstrip("_")
        attributes = {"long_name": legend.name or name, **legend.attributes, "grid_mapping": GRID_MAPPING}
        attributes |= {"coordinates": " ".join(labels)} if labels else {}
        return cls(name, {key: len(axis.values) for key, axis in axes.items()}, attributes, axes | others)


def check_grid(grid: Grid) -> None:
    _check_upright(grid)
    if min(grid.height, grid.width) < 2:
        raise InputError(tr("QGIS cannot place a NetCDF file of one row or one column: write a GeoTIFF (.tif)."))


def _check_upright(grid: Grid) -> None:
    if not grid.is_upright:
        raise InputError(tr("The grid is rotated, which NetCDF and xarray cannot hold: write a GeoTIFF (.tif)."))


def _map_axes(grid: Grid) -> dict[str, Variable]:
    width, _, left, _, height, top = grid.coefficients
    crs = parse_crs(grid.crs)
    described = {axis.get("axis"): axis for axis in crs.cs_to_cf()}
    names = ("lat", "lon") if crs.is_geographic and not crs.is_derived else ("y", "x")
    centres = top + height * (np.arange(grid.height) + 0.5), left + width * (np.arange(grid.width) + 0.5)
    return {
        name: Variable((name,), values, described.get(axis, {}) | {"axis": axis})
        for name, values, axis in zip(names, centres, "YX")
    }


def _grid_mapping(grid: Grid) -> Variable:
    """With the exact transform, as GDAL and rioxarray note it."""
    attributes = {key: value for key, value in parse_crs(grid.crs).to_cf().items() if value is not None}
    attributes["GeoTransform"] = " ".join(repr(float(number)) for number in grid.transform.to_gdal())
    return Variable((), np.zeros((), np.int32), attributes)


@dataclass(frozen=True)
class NetcdfWriter:
    variable: Any
    path: Path

    def write(self, window: Window, first_band: int, values: np.ndarray) -> None:
        """Bands × rows × columns, NaN for nodata; bands count from 0."""
        if self.variable.dtype.kind == "i":
            values = np.where(np.isnan(values), WHOLE_NODATA, values)
        rows, columns = slice(window.top, window.top + window.height), slice(window.left, window.left + window.width)
        with _as_disk_fault(self.path):
            for band, plane in enumerate(values.astype(self.variable.dtype, copy=False), first_band):
                self.variable[(*np.unravel_index(band, self.variable.shape[:-2]), rows, columns)] = plane


@contextmanager
def create_netcdf(path: Path, grid: Grid, legend: Legend, tags: dict[str, str], dtype: str) -> Iterator[NetcdfWriter]:
    check_grid(grid)
    cube = Cube.of(grid, legend)
    file = open_netcdf(path, "w")
    try:
        with _as_disk_fault(path):
            file.setncatts({"Conventions": "CF-1.9", **tags})
            for name, (dimensions, values, attributes) in cube.coordinates.items():
                for dimension, size in zip(dimensions, values.shape):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                coordinate = file.createVariable(name, str if values.dtype == object else values.dtype, dimensions)
                coordinate[...] = values
                coordinate.setncatts(attributes)
            variable = file.createVariable(
                cube.name,
                dtype,
                tuple(cube.sizes),
                zlib=True,
                complevel=1,
                chunksizes=[1] * (len(cube.sizes) - 2) + [min(BLOCK, grid.height), min(BLOCK, grid.width)],
                fill_value=WHOLE_NODATA if dtype == "int32" else np.nan,
            )
            variable.setncatts(cube.attributes)
            variable.set_auto_maskandscale(False)
        yield NetcdfWriter(variable, path)
    finally:
        with _as_disk_fault(path):
            file.close()


@contextmanager
def _as_disk_fault(path: Path) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(errno.EIO, str(error), str(path)) from None
