"""What a DataArray has lost of its file: xarray unpacks the values, and leaves the other variables behind."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..inputs.netcdffile import open_netcdf
from ..inputs.packing import LEAST_DIVISOR

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")
OF_OTHER_VARIABLES = ("coordinates", "grid_mapping", "bounds")
SINGLE = 4e-7  # what unpacking in single precision loses


def as_stored(array: DataArray, name: str) -> Dataset:
    """With the packing, valid range and bounds of its file, unless its values were computed from those of the file.

    Its encoding tells that only roughly: a selection by `where` drops it, and a change in place keeps it.
    """
    dataset = (array.astype(np.uint8) if array.dtype.kind == "b" else array.copy(deep=False)).to_dataset(name=name)
    attributes = {key: value for key, value in _storable(array.attrs).items() if key not in OF_OTHER_VARIABLES}
    is_unpacked = array.dtype.kind == "f" and not _is_packed(array)
    encoding, is_unchanged = array.encoding, "dtype" in array.encoding or not is_unpacked
    with _file_of(array) as file:
        if file is not None:
            original = file[array.name]
            encoding, is_unchanged = original.encoding, _is_part_of(array, original)
            attributes = {key: original.attrs[key] for key in RANGES if key in original.attrs} | attributes
            bounds = [file[axis].attrs.get("bounds") for axis in array.dims if is_unchanged]
            for other in (original.attrs.get("grid_mapping"), *bounds):
                if other in file and other not in dataset:
                    dataset[other] = _selected(file[other], array).variable.load()
            dataset.attrs = _storable(file.attrs)
    encoding, is_unchanged = _packing(array.to_numpy(), encoding, is_unchanged) if is_unpacked else ({}, is_unchanged)
    variable = dataset.variables[name]
    variable.encoding = encoding
    variable.attrs = {key: value for key, value in attributes.items() if is_unchanged or key not in RANGES}
    return dataset


@contextmanager
def _file_of(array: DataArray) -> Iterator[Dataset | None]:
    """None unless it is a NetCDF file at hand that has this variable."""
    import xarray

    source = next(filter(None, (each.encoding.get("source") for each in (array, *array.coords.values()))), "")
    is_decoded = all("since" not in axis.attrs.get("units", "") for axis in array.coords.values())
    with ExitStack() as stack:
        file = None
        with suppress(OSError, ValueError):
            if os.path.isfile(source):
                store = xarray.backends.NetCDF4DataStore(open_netcdf(source))
                stack.callback(store.close)
                file = xarray.open_dataset(store, decode_times=is_decoded, mask_and_scale=not _is_packed(array))
        yield file if file is not None and array.name in file else None


def _is_packed(array: DataArray) -> bool:
    return bool(array.attrs.keys() & PACKING)


def _selected(original: DataArray, array: DataArray) -> DataArray:
    """At the array's coordinates. An axis that it has whole is left alone, since that may repeat a time."""
    places = {axis: array.coords[axis].to_numpy() for axis in original.indexes if axis in array.coords}
    return original.sel({axis: own for axis, own in places.items() if not np.array_equal(own, original[axis])})


def _is_part_of(array: DataArray, original: DataArray) -> bool:
    """Whether each value that it has is the file's at that place and time."""
    from pandas.errors import InvalidIndexError

    try:
        given = _selected(original, array).transpose(*array.dims).to_numpy()
    except (KeyError, ValueError, TypeError, InvalidIndexError):  # a dimension is gone, or has other steps
        return False
    if given.shape != array.shape:
        return False
    values = array.to_numpy()
    return bool((np.isclose(values, given, rtol=SINGLE, atol=0) | np.isnan(values)).all())


def _packing(values: np.ndarray, encoding: Mapping[Any, Any], is_unchanged: bool) -> tuple[dict[str, Any], bool]:
    """How to store the values, and whether that gives numbers on the file's own scale."""
    own = {key: value for key, value in encoding.items() if key in (*PACKING, "dtype") and value is not None}
    if "_FillValue" in own:
        own.pop("missing_value", None)  # xarray refuses to write two that differ
    dtype, scale, offset = np.dtype(own.get("dtype", float)), own.get("scale_factor", 1), own.get("add_offset", 0)
    known = values[~np.isnan(values)].astype(float)
    if is_unchanged and dtype.kind in "iu":
        limits = np.iinfo(f"u{dtype.itemsize}" if str(own.get("_Unsigned")).lower() == "true" else dtype)
        packed = ((known - offset) / scale).round().clip(limits.min, limits.max) * scale + offset
        is_unchanged = np.allclose(packed, known, rtol=SINGLE, atol=SINGLE * abs(offset))
        if known.size < values.size and not own.keys() & {"_FillValue", "missing_value"}:
            own["dtype"] = np.float64  # which has room for the gaps
    if is_unchanged:
        return own, True
    # A mean of values that xarray has multiplied by MODIS's divisor is still that much too large.
    is_multiplied = bool(LEAST_DIVISOR <= scale <= np.abs(known).max(initial=0))
    return {"scale_factor": scale} if is_multiplied else {}, is_multiplied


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
