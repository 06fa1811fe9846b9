"""Daily maps of a million cells, and the time that it takes just to write them."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import measure  # noqa: F401 (makes this checkout importable)
import numpy as np
import rasterio
from scipy import ndimage
from transfer import CRS, SOUTH, WEST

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


def write_inputs(folder: Path, steps: int) -> dict[str, Any]:
    """Temperature: the season, a lapse rate that changes from day to day, cool forests, and the weather."""
    folder.mkdir(exist_ok=True)
    layers = {"elevation": 800 + 300 * noise(0, SIDE, 2, 8, 32), "forest": 1 / (1 + np.exp(-2 * noise(1, SIDE, 1, 6)))}
    for name, values in layers.items():
        with create_output(folder / f"{name}.tif", FINE, Legend((name,)), {}) as raster:
            raster.write(FINE.window, 0, values[None])
    elevation, forest = (v.reshape(COARSE.height, BLOCK, -1, BLOCK).mean(axis=(1, 3)) for v in layers.values())
    with create_output(folder / "year.nc", COARSE, days(steps), {}) as raster:
        for day in range(steps):
            lapse, season = np.random.default_rng(day).normal(0.0065, 0.001), -np.cos(2 * np.pi * day / 365)
            weather = noise(day + 2, COARSE.height, 0.5, 3, 10)
            values = 14 + 10 * season - lapse * elevation - (1.5 + season) * forest + weather
            raster.write(COARSE.window, day, values[None])
    return {"input_raster": "year.nc", "covariates": [f"{name}.tif" for name in layers]}


def writing(output: Path, steps: int) -> float:
    """Seconds for the same cells into the same kind of file, on all cores; reading them is not counted."""
    copy, budget, spent = output.with_stem("copy"), Budget.of(), -time.monotonic()
    cache = rasterio.Env(GDAL_CACHEMAX=budget.cache_mb * 2**20)
    with cache, create_output(copy, FINE, days(steps), {}, budget.workers) as raster:
        for band in range(steps):
            spent += time.monotonic()
            with rasterio.open(output) as source:
                values = source.read([band + 1])
            spent -= time.monotonic()
            raster.write(FINE.window, band, values)
    spent += time.monotonic()
    copy.unlink()
    return spent
