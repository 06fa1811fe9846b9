"""What the bands of a raster stand for: the quantity, and the steps or fields. Each format says so in its own way."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .netcdftime import time_of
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

    @property
    def units(self) -> str:
        return self.attributes.get("units", "")

    def take(self, steps: Sequence[int]) -> Legend:
        """Of these fields only."""
        time = self.time and replace(
            self.time,
            values=tuple(self.time.values[step] for step in steps),
            bounds=tuple(self.time.bounds[step] for step in steps if self.time.bounds),
        )
        return replace(self, fields=tuple(self.fields[step] for step in steps), time=time)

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
    time = time_of(variable, dimensions, everything)
    along = [] if time else [_labels_along(variable, name, dimensions[name], everything) for name in varying]
    labels = [" ".join(parts) or "1" for parts in itertools.product(*along)]
    return _legend(labels, time, variable.name, variable.__dict__)


def _labels_along(variable: Any, dimension: str, size: int, everything: Sequence[Any]) -> Sequence[str]:
    if time := time_of(variable, {dimension: size}, everything):
        return time.labels
    along = {v.name: v for v in everything if v.dimensions == (dimension,) and v.shape == (size,)}
    axis = along.get(f"{dimension}_name", along.get(dimension))
    if axis is not None and axis.dtype is str:
        return list(axis[...])
    if axis is None or dimension == "band" or axis.dtype.kind not in "iuf":
        return [str(number + 1) for number in range(size)]
    return [f"{dimension} {value:{'g' if value % 1 else '.0f'}}" for value in np.asarray(axis[...])]


def of_gdal(source: str, labelled: Sequence[tuple[str, Mapping[str, Any]]]) -> Legend:
    """From the label and the attributes of each band that is used."""
    names, bands = [label for label, _ in labelled], [attributes for _, attributes in labelled]
    if (own := Legend.from_tags(bands[0])) and own.bands == names:  # else bands were taken out or moved since
        return Legend(tuple(names)) if own.layers else own
    if all("GRIB_ELEMENT" in band for band in bands):
        return _of_grib(names, bands)
    time = _time_in_tags(source, bands) or TimeAxis.of_names(names)
    return _legend(names, time, bands[0].get("NETCDF_VARNAME", ""), bands[0])


def _of_grib(labels: list[str], bands: list[Mapping[str, str]]) -> Legend:
    """GDAL adds the hours of a precipitation total to its element, as in APCP06."""
    elements = [re.sub(r"(?<=PCP)\d+$", "", band["GRIB_ELEMENT"]) for band in bands]
    if len({(element, band.get("GRIB_SHORT_NAME")) for element, band in zip(elements, bands)}) > 1:
        return Legend(tuple(labels))
    time = None
    with suppress(KeyError, ValueError):
        made, lead, valid = (
            np.array([int(band[f"GRIB_{name}"].split()[0]) for band in bands])
            for name in ("REF_TIME", "FORECAST_SECONDS", "VALID_TIME")
        )
        periods = np.column_stack([made + lead, valid]) if (made + lead < valid).all() else ()
        time = TimeAxis.of(valid, "seconds since 1970-01-01", "proleptic_gregorian", periods)
    unit = bands[0].get("GRIB_UNIT", "").strip("[]")
    attributes = {"units": {"C": "degC", "-": ""}.get(unit, unit), "long_name": bands[0].get("GRIB_COMMENT")}
    return _legend(labels, time, bands[0]["GRIB_ELEMENT"], attributes)


def _time_in_tags(source: str, bands: list[Mapping[str, str]]) -> TimeAxis | None:
    """As GDAL describes a dimension of a Zarr array, or of a NetCDF variable that it has converted."""
    for key in bands[0]:
        if key.startswith("NETCDF_DIM_"):
            name = key.removeprefix("NETCDF_DIM_")
            units, calendar = bands[0].get(f"{name}#units"), bands[0].get(f"{name}#calendar")
        elif key.startswith("DIM_") and key.endswith("_VALUE"):
            name = key.removeprefix("DIM_").removesuffix("_VALUE")
            units, calendar = bands[0].get(f"DIM_{name}_UNIT"), _zarr_calendar(source, name)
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
