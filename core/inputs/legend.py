"""What the bands of a raster stand for: the quantity, and the steps or fields. Each format says so in its own way."""

from __future__ import annotations

import itertools
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from .times import TimeAxis

TAG = "FINESCALE_LEGEND"
DESCRIPTIVE = ("units", "long_name", "standard_name", "cell_methods")


@dataclass(frozen=True)
class Legend:
    """The bands run over the fields, and within a field over its layers."""

    fields: tuple[str, ...]
    time: TimeAxis | None = None  # with one value for each field
    name: str = ""  # of the quantity
    attributes: dict[str, str] = field(default_factory=dict)  # those of `DESCRIPTIVE` that are known
    layers: tuple[str, ...] = ()  # such as sd, lower and upper
    layer_kind: str = "layer"

    @property
    def bands(self) -> list[str]:
        return [f"{name} {layer}".strip() for name in self.fields for layer in self.layers or [""]]

    def as_tag(self) -> str:
        return json.dumps(asdict(self) | {"dates": self.time.labels if self.time and self.time.dates else []})

    @classmethod
    def from_tags(cls, tags: Mapping[str, str]) -> Legend | None:
        """Of a raster that Finescale wrote."""
        with suppress(KeyError, TypeError, ValueError):
            own = json.loads(tags.get(TAG) or tags[f"NC_GLOBAL#{TAG}"])
            time = own["time"] and TimeAxis.of(**own["time"])
            return cls(
                tuple(own["fields"]), time, own["name"], own["attributes"], tuple(own["layers"]), own["layer_kind"]
            )
        return None


def _legend(labels: Sequence[str], time: TimeAxis | None, name: str, attributes: Mapping[str, Any]) -> Legend:
    known = {key: str(attributes[key]) for key in DESCRIPTIVE if attributes.get(key)}
    return Legend(time.labels if time else tuple(labels), time, name, known)


def of_netcdf(variable: Any, others: Sequence[int], everything: Sequence[Any]) -> Legend:
    """`others` are the variable's dimensions that become bands. Only if time alone varies is it a series."""
    dimensions = {variable.dimensions[number]: variable.shape[number] for number in others}
    varying = [name for name, size in dimensions.items() if size > 1]
    times = {name: _time_along((name,), variable, everything) for name in dimensions}
    if not varying:
        time = next(filter(None, times.values()), None) or _time_along((), variable, everything)
    else:
        time = times[varying[0]] if len(varying) == 1 else None
    along = [
        axis.labels if (axis := times[name]) else _labels_along(name, dimensions[name], everything) for name in varying
    ]
    labels = [" ".join(parts) or "1" for parts in itertools.product(*along)]
    return _legend(labels, time, variable.name, variable.__dict__)


def _time_along(dimensions: tuple[str, ...], variable: Any, everything: Sequence[Any]) -> TimeAxis | None:
    """A forecast has two times: that for which it holds is wanted, not that at which it was made."""
    named = [*dimensions, *str(getattr(variable, "coordinates", "")).split()]
    shape = tuple(variable.shape[variable.dimensions.index(name)] for name in dimensions)
    fitting = [v for v in everything if v.name in named and (v.dimensions, v.shape) == (dimensions, shape)]
    fitting.sort(
        key=lambda v: (getattr(v, "standard_name", "") != "time", v.group().path != variable.group().path),
    )
    for axis in fitting:
        bounds = next((v[...] for v in everything if v.name == getattr(axis, "bounds", None)), ())
        values = axis[...]
        if not np.ma.is_masked(values) and (
            time := TimeAxis.of(np.asarray(values), getattr(axis, "units", ""), getattr(axis, "calendar", ""), bounds)
        ):
            return time
    return None


def _labels_along(dimension: str, size: int, everything: Sequence[Any]) -> list[str]:
    along = {v.name: v for v in everything if v.dimensions == (dimension,) and v.shape == (size,)}
    axis = along.get(f"{dimension}_name", along.get(dimension))
    if axis is not None and axis.dtype is str:
        return list(axis[...])
    if axis is None or dimension == "band" or axis.dtype.kind not in "iuf":
        return [str(number + 1) for number in range(size)]
    return [f"{dimension} {value:g}" for value in np.asarray(axis[...])]


def of_gdal(dataset: rasterio.DatasetReader, labels: Mapping[int, str]) -> Legend:
    """`labels` are those of the bands that are used, by number."""
    tags, names = dataset.tags(), list(labels.values())
    if (own := Legend.from_tags(tags)) and own.bands == names:  # else bands were taken out or moved since
        return Legend(tuple(names)) if own.layers else own
    bands = [dataset.tags(number) for number in labels]
    if dataset.driver == "GRIB":
        return _of_grib(names, bands)
    attributes = tags | bands[0] | {"units": dataset.units[0] or bands[0].get("units") or tags.get("units")}
    time = _time_in_tags(dataset, tags, bands) or TimeAxis.of_names(names)
    return _legend(names, time, bands[0].get("NETCDF_VARNAME", ""), attributes)


def _of_grib(labels: list[str], bands: list[dict[str, str]]) -> Legend:
    if len({(band.get("GRIB_ELEMENT"), band.get("GRIB_SHORT_NAME")) for band in bands}) > 1:
        return Legend(tuple(labels))
    time = None
    with suppress(KeyError, ValueError):
        seconds = [int(band["GRIB_VALID_TIME"].split()[0]) for band in bands]
        time = TimeAxis.of(seconds, "seconds since 1970-01-01", "proleptic_gregorian")
    unit = bands[0].get("GRIB_UNIT", "").strip("[]")
    attributes = {"units": "degC" if unit == "C" else unit, "long_name": bands[0].get("GRIB_COMMENT")}
    return _legend(labels, time, bands[0].get("GRIB_ELEMENT", ""), attributes)


def _time_in_tags(
    dataset: rasterio.DatasetReader, tags: dict[str, str], bands: list[dict[str, str]]
) -> TimeAxis | None:
    """As GDAL describes a dimension of a Zarr array, or of a NetCDF variable that it has converted."""
    for key in bands[0]:
        if key.startswith("NETCDF_DIM_"):
            name = key.removeprefix("NETCDF_DIM_")
            units, calendar = tags.get(f"{name}#units"), tags.get(f"{name}#calendar")
        elif key.startswith("DIM_") and key.endswith("_VALUE"):
            name = key.removeprefix("DIM_").removesuffix("_VALUE")
            units, calendar = bands[0].get(f"DIM_{name}_UNIT"), _zarr_calendar(dataset.name, name)
        else:
            continue
        with suppress(KeyError, ValueError):
            if time := TimeAxis.of([float(band[key]) for band in bands], units, calendar):
                return time
    return None


def _zarr_calendar(source: str, dimension: str) -> str | None:
    """GDAL does not pass it on."""
    parts = source.split('"')
    array = Path(parts[1], parts[2].strip(":/").split(":")[0]) if len(parts) == 3 else Path(source)
    for folder, file in itertools.product((array, array.parent), (".zattrs", "zarr.json")):
        with suppress(OSError, ValueError):
            described = json.loads((folder / dimension / file).read_text(encoding="utf-8"))
            return described.get("attributes", described).get("calendar")
    return None
