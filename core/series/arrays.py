"""From xarray and to it."""

from __future__ import annotations

import numbers
import os
import re
import sys
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress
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

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Among the attributes, these say that the values have not been decoded yet.
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
OF_OTHER_VARIABLES = ("coordinates", "grid_mapping", "bounds")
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
    array = array.compute()
    plain = array.astype(np.uint8) if array.dtype.kind == "b" else array.copy(deep=False)
    plain.encoding, plain.attrs = _as_it_was_stored(array)
    for key, coordinate in array.coords.items():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & coordinate.attrs.keys():
            plain.attrs["grid_mapping"] = str(key)
        elif coordinate.dtype.kind == "O" and not coordinate.ndim and coordinate.item() is None:
            plain = plain.drop_vars([key])
    variable = name if name.isidentifier() and name not in plain.coords else VARIABLE
    dataset = _with_its_file(plain.to_dataset(name=variable), variable, array)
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


def _as_it_was_stored(array: DataArray) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its encoding and its attributes. The packing and the valid range are dropped if the values have changed since."""
    attributes = {key: value for key, value in _storable(array.attrs).items() if key not in OF_OTHER_VARIABLES}
    encoding = {key: value for key, value in array.encoding.items() if key in (*PACKING, "dtype") and value is not None}
    if "_FillValue" in encoding:
        encoding.pop("missing_value", None)  # xarray refuses to write two that differ
    if array.dtype.kind != "f" or attributes.keys() & PACKING:
        return {}, attributes
    if np.dtype(encoding.get("dtype", bool)).kind == "f" and not encoding.keys() & {"scale_factor", "add_offset"}:
        return {}, attributes
    if _fits(array.to_numpy(), encoding):
        return encoding, attributes
    return {}, {key: value for key, value in attributes.items() if key not in RANGES}


def _fits(values: np.ndarray, encoding: dict[str, Any]) -> bool:
    """Whether packing them loses nothing."""
    dtype = np.dtype(encoding.get("dtype", bool))
    if dtype.kind not in "iu":
        return dtype.kind == "f"
    stored = (values[~np.isnan(values)].astype(float) - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    limits = np.iinfo(f"u{dtype.itemsize}" if str(encoding.get("_Unsigned")).lower() == "true" else dtype)
    has_mark = stored.size == values.size or bool(encoding.keys() & {"_FillValue", "missing_value"})
    return has_mark and bool((np.abs(stored - stored.round().clip(limits.min, limits.max)) < 0.1).all())


def _storable(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in attributes.items()
        if re.fullmatch(r"[A-Za-z]\w*", str(key), re.ASCII) or key in PACKING
        if isinstance(value, str) or _is_numbers(value)
    }


def _is_numbers(value: Any) -> bool:
    items = value if isinstance(value, (list, tuple, np.ndarray)) and len(value) else [value]
    return all(isinstance(item, numbers.Real) and not isinstance(item, bool) for item in items)


def _with_its_file(dataset: Dataset, variable: str, array: DataArray) -> Dataset:
    """With what a DataArray cannot carry: its file's attributes, its CRS and the bounds of its steps."""
    import xarray

    source = array.encoding.get("source") or next((c.encoding.get("source") for c in array.coords.values()), None)
    if not source or not os.path.isfile(source):
        return dataset
    with suppress(OSError, ValueError, KeyError, TypeError):
        is_decoded = all(
            axis.dtype.kind in "MO" or "since" not in axis.attrs.get("units", "") for axis in array.coords.values()
        )
        with xarray.open_dataset(
            xarray.backends.NetCDF4DataStore(open_netcdf(source)), decode_times=is_decoded
        ) as file:
            if array.encoding.get("source"):
                dataset.attrs = _storable(file.attrs)
            mapping = array.attrs.get("grid_mapping")
            if mapping in file and "grid_mapping" not in dataset[variable].attrs:
                dataset = dataset.assign_coords({mapping: file[mapping].variable.load()})
                dataset[variable].attrs["grid_mapping"] = mapping
            for name in array.dims:
                bounds = array[name].attrs.get("bounds") or array[name].encoding.get("bounds")
                if bounds in file and file.indexes[name].is_unique:
                    dataset[bounds] = file[bounds].sel({name: array[name].to_numpy()}).variable.load()
    return dataset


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
