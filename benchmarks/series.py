"""A year of daily maps of a million cells: ``python benchmarks/series.py FOLDER``.

The allowance, from the same run, is five times the writing of that output, plus the run of a single step. The files
take about 4 GB in FOLDER.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import rasterio
from measure import print_head, print_row
from scipy import ndimage
from transfer import CRS, SOUTH, WEST, Cost

from finescale.core.execution.executors import Budget
from finescale.core.geometry.grid import Grid
from finescale.core.inputs.legend import Legend
from finescale.core.inputs.times import TimeAxis
from finescale.core.rasters.formats import create_output

SIDE, BLOCK, CELL = 1000, 10, 100  # fine cells on a side of the map and of a coarse cell, and their metres
FINE = Grid(CRS, (CELL, 0, WEST, 0, -CELL, SOUTH + SIDE * CELL), SIDE, SIDE)
COARSE = Grid(CRS, (CELL * BLOCK, 0, WEST, 0, -CELL * BLOCK, SOUTH + SIDE * CELL), SIDE // BLOCK, SIDE // BLOCK)


def noise(seed: int, side: int, *scales: float) -> np.ndarray:
    """Of unit variance, with more of it at the wider scales."""
    generator = np.random.default_rng(seed)
    parts = [ndimage.gaussian_filter(generator.normal(size=(side, side)), scale) * scale**1.5 for scale in scales]
    return np.sum(parts, axis=0) / np.sum(parts, axis=0).std()


def days(count: int) -> Legend:
    axis = TimeAxis(tuple(range(count)), "days since 2021-01-01")
    return Legend(axis.labels, axis, "temperature", {"units": "degC"})


def write_inputs(folder: Path, steps: int) -> None:
    """Temperature: the season, a lapse rate that changes from day to day, cool forests, and the weather."""
    layers = {"elevation": 800 + 300 * noise(0, SIDE, 2, 8, 32), "forest": 1 / (1 + np.exp(-2 * noise(1, SIDE, 1, 6)))}
    for name, values in layers.items():
        with create_output(folder / f"{name}.tif", FINE, Legend((name,)), {}) as raster:
            raster.write(FINE.window, 0, values[None])
    elevation, forest = (v.reshape(COARSE.height, BLOCK, -1, BLOCK).mean(axis=(1, 3)) for v in layers.values())
    for name, count in (("year", steps), ("day", 1)):
        with create_output(folder / f"{name}.nc", COARSE, days(count), {}) as raster:
            for day in range(count):
                lapse, season = np.random.default_rng(day).normal(0.0065, 0.001), -np.cos(2 * np.pi * day / 365)
                weather = noise(day + 2, COARSE.height, 0.5, 3, 10)
                values = 14 + 10 * season - lapse * elevation - (1.5 + season) * forest + weather
                raster.write(COARSE.window, day, values[None])


def writing(output: Path, steps: int) -> Cost:
    """The same cells into the same kind of file; reading them is not counted."""
    copy, clocks = output.with_stem("copy"), lambda: np.array([time.monotonic(), time.process_time()])
    budget, spent = Budget.of(), -clocks()
    cache = rasterio.Env(GDAL_CACHEMAX=budget.cache_mb * 2**20)
    with cache, create_output(copy, FINE, days(steps), {}, budget.workers) as raster:
        for band in range(steps):
            spent += clocks()
            with rasterio.open(output) as source:
                values = source.read([band + 1])
            spent -= clocks()
            raster.write(FINE.window, band, values)
    spent += clocks()
    copy.unlink()
    return Cost(float(spent[0]), float(spent[1]), float("nan"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=365)
    parser.add_argument("--format", choices=["tif", "nc"], default="tif")
    arguments = parser.parse_args()
    folder, output = arguments.folder.resolve(), f"map.{arguments.format}"
    folder.mkdir(parents=True, exist_ok=True)
    write_inputs(folder, arguments.steps)
    given = {"covariates": ["elevation.tif", "forest.tif"], "output": output}
    single = Cost.of_job("auto", folder, input_raster="day.nc", **given)
    series = Cost.of_job("auto", folder, input_raster="year.nc", **given)
    floor = writing(folder / output, arguments.steps)
    print_head(["run", "seconds", "processor seconds", "MB"])
    print_row("auto, one step", single.seconds, single.processor, single.megabytes)
    print_row(f"writing {arguments.steps} steps", floor.seconds, floor.processor, "")
    print_row("allowance", 5 * floor.seconds + single.seconds, 5 * floor.processor + single.processor, 2000)
    print_row(f"auto, {arguments.steps} steps", series.seconds, series.processor, series.megabytes)


if __name__ == "__main__":
    main()
