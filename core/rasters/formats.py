"""A raster output in the format that its name asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..geometry.grid import Grid
from ..inputs.legend import TAG, Legend
from .geotiff import RasterWriter, create_raster
from .netcdf import NetcdfWriter, create_netcdf

Writer = RasterWriter | NetcdfWriter


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc"


@contextmanager
def create_output(
    path: Path, grid: Grid, legend: Legend, tags: dict[str, str], threads: int = 1, dtype: str = "float32"
) -> Iterator[Writer]:
    tags = {**tags, TAG: legend.as_tag()}
    if is_netcdf(path):
        with create_netcdf(path, grid, legend, tags, dtype) as netcdf:
            yield netcdf
        return
    with create_raster(path, grid, legend.bands, tags, threads, dtype) as writer:
        if units := legend.attributes.get("units"):
            writer.dataset.units = [units] * len(legend.bands)
        yield writer
