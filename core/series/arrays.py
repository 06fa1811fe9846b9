"""From xarray and to it."""

from __future__ import annotations

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio

from ..errors import InputError
from ..inputs.legend import DESCRIPTIVE, Legend
from ..inputs.netcdffile import open_netcdf
from ..inputs.raster import Raster, close_rasters
from ..job.options import Layer
from ..rasters.netcdf import Cube
from ..text import tr

if TYPE_CHECKING:
    from xarray import DataArray

# Among the attributes, these say that the values have not been decoded yet.
UNDECODED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
VARIABLE = "values"


def is_data_array(value: Any) -> bool:
    """Without importing xarray, which takes a while."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def as_layer(array: DataArray, path: Path) -> dict[str, Any]:
    """Write it as NetCDF. How its own file was packed is dropped, since its values may have been changed since."""
    name = path.stem if array.name is None else str(array.name)
    if array.ndim < 2 or array.dtype.kind not in "biuf" or not set(array.dims) & set(array.coords):
        message = tr("DataArray '{name}' is no raster: it needs numbers, with coordinates for x and y.", name=name)
        raise InputError(message)
    plain = array.astype(np.uint8) if array.dtype.kind == "b" else array.copy(deep=False)
    plain.attrs = {key: array.attrs[key] for key in (*DESCRIPTIVE, *UNDECODED) if key in array.attrs}
    plain.encoding = {}
    for key, coordinate in array.coords.items():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & coordinate.attrs.keys():
            plain.attrs["grid_mapping"] = str(key)
        elif coordinate.dtype.kind == "O" and not coordinate.ndim and coordinate.item() is None:
            plain = plain.drop_vars([key])
    crs = None if "grid_mapping" in plain.attrs else array.attrs.get("crs")
    is_usable = name.isidentifier() and name not in plain.coords
    from xarray.backends import NetCDF4DataStore

    try:
        with closing(NetCDF4DataStore(open_netcdf(path, "w"), mode="w")) as store:
            plain.compute().to_dataset(name=name if is_usable else VARIABLE).dump_to_store(store)
    except (TypeError, ValueError) as error:
        message = tr(
            "DataArray '{name}' cannot be stored as NetCDF ({reason}): drop the coordinates that it does not need.",
            name=name,
            reason=error,
        )
        raise InputError(message) from None
    return {"path": path, "name": name, "layer": name if is_usable else VARIABLE, "crs": crs and str(crs)}


def read_data_array(path: str, name: str) -> DataArray:
    """A raster output with the very coordinates that it would have as NetCDF, decoded by xarray."""
    import xarray

    try:
        raster = Raster.open(Layer(path, name))
        legend = Legend.from_tags(raster.tags) or raster.legend
    finally:
        close_rasters()
    cube = Cube.of(raster.grid, legend)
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
