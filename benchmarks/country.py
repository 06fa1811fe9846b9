"""A generated country with a known truth: compressed GeoTIFFs, irregular zones, a mask and a coarse raster."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import measure  # noqa: F401 (makes this checkout importable)
import numpy as np
import rasterio
import rasterio.windows
import shapely

from finescale.core.geometry import coverage
from finescale.core.geometry.grid import Grid, Window
from finescale.core.geometry.shapes import Polygons

COVARIATES = 7
FLOATS = 3  # the others are 16-bit integers, as soil and climate layers are published
COARSE = 10
EFFECTS: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda x: 0.6 * np.sin(1.5 * x),
    lambda x: 0.3 * x,
    lambda x: -0.15 * x * x,
    lambda x: 0.4 * np.tanh(2 * x),
    lambda x: 0.2 * np.cos(2 * x),
    lambda x: -0.1 * x,
    lambda x: 0 * x,
]


@dataclass(frozen=True)
class Country:
    folder: Path

    @property
    def covariates(self) -> list[Path]:
        return [self.folder / f"x{number}.tif" for number in range(COVARIATES)]

    def layers(self, zones: int) -> dict[str, Any]:
        return {
            "input": self.folder / f"zones{zones}.gpkg",
            "field": "count",
            "mask": self.folder / "mask.tif",
            "template": self.covariates[0],
        }

    @classmethod
    def generate(cls, parent: Path, cells: float, zone_counts: list[int]) -> Country:
        """Kept in `parent`, and made only once."""
        side = round(math.sqrt(cells) / COARSE) * COARSE
        country, stamp = cls(parent.resolve() / f"country{side}"), json.dumps(zone_counts)
        if not (country.folder / "done").exists() or (country.folder / "done").read_text() != stamp:
            country.folder.mkdir(parents=True, exist_ok=True)
            country._write(Grid("EPSG:3035", (100.0, 0.0, 3e6, 0.0, -100.0, 4e6), side, side), zone_counts)
            (country.folder / "done").write_text(stamp)
        return country

    def _write(self, grid: Grid, zone_counts: list[int]) -> None:
        side, random = grid.height, np.random.default_rng(0)
        zones = [Polygons(_zones(count, side, random)) for count in zone_counts]
        totals, coarse = [np.zeros(count) for count in zone_counts], np.zeros((side // COARSE,) * 2, np.float32)
        fields = [_Waves(side, random) for _ in range(COVARIATES + 2)]
        profile = {
            "driver": "GTiff",
            "crs": grid.crs,
            "count": 1,
            "tiled": True,
            "compress": "deflate",
            "zlevel": 1,
            "bigtiff": "if_safer",
        }
        fine = {**profile, "transform": grid.transform, "height": side, "width": side}
        with ExitStack() as stack:
            types = ["float32"] * FLOATS + ["int16"] * (COVARIATES - FLOATS) + ["uint8", "float32"]
            paths = [*self.covariates, self.folder / "mask.tif", self.folder / "weights.tif"]
            files = [
                stack.enter_context(rasterio.open(path, "w", dtype=dtype, **fine)) for path, dtype in zip(paths, types)
            ]
            threads = stack.enter_context(ThreadPoolExecutor(2))
            for window in grid.tiles(1280):
                *x, land, residual = (field.at(window) for field in fields)
                x = [np.round(values * 1000) / 1000 for values in x]
                row, column = (
                    np.float32((first + np.arange(size)) / side) for first, size in (window[::2], window[1::2])
                )
                eta = sum(effect(values) for effect, values in zip(EFFECTS, x)) + 0.5 * np.outer(
                    np.sin(7 * row), np.cos(5 * column)
                )
                amount = ((np.exp(eta) + 0.3 * random.standard_normal(eta.shape, np.float32)) * (land > -1.3)).ravel()
                planes = [*x[:FLOATS], *(np.round(values * 1000) for values in x[FLOATS:]), land > -1.3, np.exp(eta)]
                where = rasterio.windows.Window(window.left, window.top, window.width, window.height)
                writes = [
                    threads.submit(f.write, p.astype(t), 1, window=where) for f, p, t in zip(files, planes, types)
                ]
                for shapes, total in zip(zones, totals):
                    runs = coverage.fractions(shapes.edges(window), *window)
                    total += np.bincount(
                        runs.each(runs.polygon), runs.each(runs.fraction) * amount[runs.cells()], len(total)
                    )
                blocks = (20 + x[0] - 0.5 * x[1] + residual).reshape(window.height // COARSE, COARSE, -1, COARSE)
                coarse[Window(*(value // COARSE for value in window)).within(grid.window)] = blocks.mean(axis=(1, 3))
                for write in writes:
                    write.result()
        shape = {"transform": grid.part(grid.window, COARSE).transform, "height": len(coarse), "width": len(coarse)}
        with rasterio.open(self.folder / "coarse.tif", "w", dtype="float32", **profile, **shape) as file:
            file.write(coarse, 1)
        for shapes, total in zip(zones, totals):
            polygons = shapely.transform(shapes.polygons, grid.to_world, interleaved=False)
            table = geopandas.GeoDataFrame({"count": total.clip(0).round(1)}, geometry=polygons, crs=grid.crs)
            table.to_file(self.folder / f"zones{len(total)}.gpkg")


class _Waves:
    """A smooth field of about unit variance, from waves with lengths between 30 cells and the country's."""

    def __init__(self, side: int, random: np.random.Generator) -> None:
        self.lengths = np.geomspace(30, side, 48)
        self.waves = [(random.normal(size=48) * 2 * np.pi / self.lengths, random.uniform(0, 7, 48)) for _ in range(2)]
        self.sizes = 2 * self.lengths**0.2 / np.linalg.norm(self.lengths**0.2)

    def at(self, window: Window) -> np.ndarray:
        down, across = (
            np.cos(np.outer(first + np.arange(size), speed) + phase)
            for (first, size), (speed, phase) in zip((window[::2], window[1::2]), self.waves)
        )
        return (down * self.sizes).astype(np.float32) @ across.T.astype(np.float32)


def _zones(count: int, side: int, random: np.random.Generator) -> np.ndarray:
    frame = shapely.box(0, 0, side, side)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, side, (count, 2))), extend_to=frame)
    )
    return shapely.segmentize(shapely.intersection(cells, frame), side / math.sqrt(count) / 8)
