"""Finescale from Python."""

from __future__ import annotations

import datetime
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import geopandas
import pandas

from .errors import FinescaleError
from .execution.feedback import Listener
from .inputs.raster import close_rasters, is_raster
from .inputs.vectorfile import COPY_KEY, KEY, free_name
from .job import make_job
from .job.options import Layer
from .job.shared import Disaggregation
from .job.values import read_layer
from .outputs.tables import write_table
from .result import Result
from .runner import run_job
from .series.arrays import as_layer, is_data_array
from .signatures import takes

if TYPE_CHECKING:
    from xarray import DataArray

__all__ = ["FinescaleError", "Result", "disaggregate", "run"]

FilePath = Union[str, os.PathLike]
# A mapping has the fields of `Layer`, as in a job file.
Source = Union[FilePath, Layer, Mapping[str, Any], "DataArray"]


def run(algorithm: str, listener: Listener | None = None, **parameters: Any) -> Result:
    """Run any algorithm, with Processing's parameter names in any case.

    A GeoDataFrame may stand for a vector layer, a DataFrame for a table, and an xarray DataArray for a raster.
    `listener` is called with each progress, info and warning event. Bad input raises `FinescaleError`.
    """
    with tempfile.TemporaryDirectory(prefix="finescale-") as folder:
        parameters = {name: _as_files(value, Path(folder), name.lower()) for name, value in parameters.items()}
        outcome = run_job(make_job(algorithm, parameters), listener)
    return Result(outcome.outputs, outcome.summary)


def _as_files(value: Any, folder: Path, name: str) -> Any:
    """A parameter's value with each table or array in it written to a file: alone, in a list, or as a layer's path."""
    if isinstance(value, geopandas.GeoDataFrame):
        write_table(_plain_table(value), folder / f"{name}.gpkg")
        return folder / f"{name}.gpkg"
    if isinstance(value, pandas.DataFrame):
        _plain_columns(value.reset_index(drop=value.index.names == [None])).to_parquet(folder / f"{name}.parquet")
        return folder / f"{name}.parquet"
    if is_data_array(value):
        return as_layer(value, folder / f"{name}.nc")
    if isinstance(value, Mapping) and "path" in value:
        stored = _as_files(value["path"], folder, name)
        return {**stored, **value, "path": stored["path"]} if isinstance(stored, dict) else {**value, "path": stored}
    if isinstance(value, (list, tuple)):
        return [_as_files(item, folder, f"{name.removesuffix('s')}_{number}") for number, item in enumerate(value, 1)]
    return value


def _plain_table(table: geopandas.GeoDataFrame) -> geopandas.GeoDataFrame:
    columns = _plain_columns(table.drop(columns=table.geometry.name))
    plain = geopandas.GeoDataFrame(columns, geometry=table.geometry.array)
    plain.attrs[KEY] = COPY_KEY
    return plain


def _plain_columns(table: pandas.DataFrame) -> pandas.DataFrame:
    """As a file can hold them: names that differ in more than case, and text for what is no number or date."""
    columns: dict[str, Any] = {}
    for label, column in table.items():
        name, present = free_name(str(label), ["geometry", *columns]), column.notna()
        if column.dtype.kind in "iufbM":
            columns[name] = column.array
        elif all(type(value) is datetime.date for value in column[present]):
            columns[name] = [value if known else None for value, known in zip(column, present)]
        else:
            columns[name] = [str(value) if known else None for value, known in zip(column, present)]
    return pandas.DataFrame(columns, index=range(len(table)))


@takes(Disaggregation)
def disaggregate(
    zones: geopandas.GeoDataFrame | Source | Sequence[Source] | None,
    field: str | Sequence[str] | None = None,
    method: str = "auto",
    **parameters: Any,
) -> Result:
    """Make a fine map from polygons and their `field`, from a coarse raster, or from one raster for each date.

    >>> result = disaggregate("zones.gpkg", "population", covariates=["buildings.tif"])  # doctest: +SKIP
    >>> result.map, result.audit, result.summary  # doctest: +SKIP
    """
    parameters = {name.lower(): value for name, value in parameters.items()}
    coarse = is_data_array(zones.get("path") if isinstance(zones, Mapping) else zones)
    with suppress(TypeError, ValueError):  # the job says what is wrong with such zones
        if zones is not None and not coarse and not isinstance(zones, (geopandas.GeoDataFrame, list, tuple)):
            layer = read_layer(zones, Path.cwd())
            coarse = is_raster(layer) or (field is None and not os.path.exists(layer.path))
    close_rasters()
    files = {"output": "map.tif", "output_zones": "audit.gpkg"}
    if parameters.get("hexagon_size") or any(parameters.get(name) is not None for name in ("targets", "h3_resolution")):
        files["output_targets"] = "targets.gpkg"
    given = {"input_raster": zones} if coarse else {"input": zones, "field": field}
    if isinstance(zones, (list, tuple)):
        given = {"input_rasters": zones}
    return run_with_files(method, files, given | parameters)


def run_with_files(algorithm: str, files: Mapping[str, str], parameters: Mapping[str, Any]) -> Result:
    """Like `run`. Those outputs of `files` that have no path get that file name, in a folder that the result owns."""
    folder = Path(tempfile.mkdtemp(prefix="finescale-"))
    defaults: dict[str, Any] = {output: folder / name for output, name in files.items()}
    try:
        result = run(algorithm, **(defaults | {name.lower(): value for name, value in parameters.items()}))
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
