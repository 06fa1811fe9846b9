"""Finescale from Python."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio

from .errors import FinescaleError
from .execution.feedback import Listener
from .job import make_job
from .job.values import read_layer
from .outputs.tables import write_table
from .runner import run_job
from .study.raster import close_rasters, is_raster

__all__ = ["FinescaleError", "Result", "disaggregate", "run"]


@dataclass(frozen=True)
class Result:
    """Files that were not given a path last as long as this object."""

    outputs: dict[str, Any]  # paths and numbers, by their name in Processing
    summary: dict[str, Any]

    @property
    def map(self) -> np.ndarray:
        """The whole map, NaN for nodata: rows × columns, or bands × rows × columns for several fields."""
        return self.read("OUTPUT")

    @property
    def audit(self) -> geopandas.GeoDataFrame:
        return geopandas.read_file(self.outputs["OUTPUT_ZONES"])

    @property
    def targets(self) -> geopandas.GeoDataFrame:
        return geopandas.read_file(self.outputs["OUTPUT_TARGETS"])

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def read(self, output: str) -> np.ndarray:
        """Any raster output, like `map`."""
        with rasterio.open(self.outputs[output]) as raster:
            values = raster.read(masked=True).astype(float).filled(np.nan)
        return values[0] if len(values) == 1 else values


def run(algorithm: str, listener: Listener | None = None, **parameters: Any) -> Result:
    """Run any algorithm, with Processing's parameter names in any case. A GeoDataFrame may stand for a vector layer.

    `listener` is called with each progress, info and warning event. Bad input raises `FinescaleError`.
    """
    with tempfile.TemporaryDirectory(prefix="finescale-") as folder:
        for name, value in parameters.items():
            if isinstance(value, geopandas.GeoDataFrame):
                path = Path(folder, f"{name.lower()}.gpkg")
                write_table(_plain_table(value), path)
                parameters[name] = path
        outcome = run_job(make_job(algorithm, parameters), listener)
    return Result(outcome.outputs, outcome.summary)


def _plain_table(table: geopandas.GeoDataFrame) -> geopandas.GeoDataFrame:
    """As a file can hold it: names that differ in more than case, and text for what is no number or date."""
    columns: dict[str, Any] = {}
    for label, column in table.drop(columns=table.geometry.name).items():
        name = str(label)
        while name.lower() in map(str.lower, ["geometry", *columns]):
            name += "_"
        columns[name] = (
            column.array
            if column.dtype.kind in "iufbM"
            else [None if missing else str(value) for value, missing in zip(column, column.isna())]
        )
    return geopandas.GeoDataFrame(columns, geometry=table.geometry.array)


def disaggregate(
    zones: geopandas.GeoDataFrame | str | os.PathLike,
    field: str | Sequence[str] | None = None,
    method: str = "auto",
    **parameters: Any,
) -> Result:
    """Make a fine map from polygons and their `field`, or from a coarse raster.

    >>> result = disaggregate("zones.gpkg", "population", covariates=["buildings.tif"])  # doctest: +SKIP
    >>> result.map, result.audit, result.summary  # doctest: +SKIP
    """
    parameters = {name.lower(): value for name, value in parameters.items()}
    coarse = False
    with suppress(TypeError, ValueError):  # the job says what is wrong with such zones
        if not isinstance(zones, geopandas.GeoDataFrame):
            layer = read_layer(zones, Path.cwd())
            coarse = is_raster(layer) or (field is None and not os.path.exists(layer.path))
    close_rasters()
    folder = Path(tempfile.mkdtemp(prefix="finescale-"))
    defaults: dict[str, Any] = {"output": folder / "map.tif", "output_zones": folder / "audit.gpkg"}
    if parameters.get("targets") is not None:
        defaults["output_targets"] = folder / "targets.gpkg"
    defaults |= {"input_raster": zones} if coarse else {"input": zones, "field": field}
    try:
        result = run(method, **(defaults | parameters))
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
