"""From xarray and to it."""

from __future__ import annotations

import sys
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio

from ..errors import InputError
from ..inputs.legend import Legend
from ..inputs.netcdffile import open_netcdf
from ..inputs.raster import Raster, close_rasters
from ..job.options import Layer
from ..rasters.netcdf import Cube
from ..text import tr
from .origin import as_stored

if TYPE_CHECKING:
    from xarray import DataArray

VARIABLE = "values"


def is_data_array(value: Any) -> bool:
    """Without importing xarray, which takes a while."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def as_layer(array: DataArray, path: Path) -> dict[str, Any]:
    """Write it as NetCDF, so that it is read as its own file would be."""
    name = path.stem if array.name is None else str(array.name)
    if array.ndim < 2 or array.dtype.kind not in "biuf" or not set(array.dims) & set(array.coords):
        message = tr("DataArray '{name}' is no raster: it needs numbers, with coordinates for x and y.", name=name)
        raise InputError(message)
    nothing = [
        key for key, own in array.coords.items() if own.dtype.kind == "O" and not own.ndim and own.item() is None
    ]
    variable = name if name.isidentifier() and name not in array.coords else VARIABLE
    dataset = as_stored(array.drop_vars(nothing).compute(), variable)
    for key, own in dataset.variables.items():
        if key != variable and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & own.attrs.keys():
            dataset[variable].attrs["grid_mapping"] = str(key)
    crs = None if "grid_mapping" in dataset[variable].attrs else array.attrs.get("crs")
    from xarray.backends import NetCDF4DataStore

    try:
        with closing(NetCDF4DataStore(open_netcdf(path, "w"), mode="w")) as store, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of packing without a fill value, which was found to be safe
            dataset.dump_to_store(store)
    except (TypeError, ValueError) as error:
        message = tr(
            "DataArray '{name}' cannot be stored as NetCDF ({reason}): drop the coordinates that it does not need.",
            name=name,
            reason=error,
        )
        raise InputError(message) from None
    return {"path": path, "name": name, "layer": variable, "crs": crs and str(crs)}


def read_data_array(path: str, name: str) -> DataArray:
    """A raster output with the very coordinates that it would have as NetCDF, decoded by xarray."""
    import xarray

    try:
        raster = Raster.open(Layer(path, name))
        legend = Legend.from_tags(raster.tags) or raster.legend
    finally:
        close_rasters()
    cube = Cube.of(raster.grid, replace(legend, time=legend.time and legend.time.in_fixed_units()))
    with rasterio.open(path) as file:
        values = file.read(out_dtype=np.result_type(file.dtypes[0], np.float32))
        values[values == file.nodata] = np.nan
    variables = {key: tuple(variable) for key, variable in cube.coordinates.items()}
    variables[cube.name] = tuple(cube.sizes), values.reshape(*cube.sizes.values()), cube.attributes
    has_dates = bool(legend.time and legend.time.dates)
    array = xarray.decode_cf(xarray.Dataset(variables), decode_times=has_dates, decode_coords="all")[cube.name]
    labels = {key: f"{key}_name" for key in cube.sizes if f"{key}_name" in array.coords}
    return array.assign_coords({key: array[label].to_numpy() for key, label in labels.items()}).drop_vars(
        list(labels.values())
    )
