"""A made-up coastal region with a known truth, on which every algorithm can be tried and validated."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from .job.tools import ExampleData
from .outputs.rasters import create_raster
from .outputs.staging import Staging
from .outputs.tables import write_table
from .study.grid import Grid, parse_crs

GRID = Grid(parse_crs("EPSG:3035").to_wkt(), (200.0, 0.0, 4_000_000.0, 0.0, -200.0, 2_848_000.0), 240, 300)
COARSE = 10  # cells on a side of a coarse temperature cell
FOREST, FARMLAND, VILLAGE, TOWN = range(1, 5)


def create_example(job: ExampleData, staging: Staging) -> dict[str, Any]:
    folder = staging.path("OUTPUT_FOLDER") or Path()
    generator = np.random.default_rng(job.seed)
    rows, columns = np.indices((GRID.height, GRID.width))

    def noise(*scales: float) -> np.ndarray:
        fields = [ndimage.gaussian_filter(generator.normal(size=rows.shape), scale) for scale in scales]
        return sum(field / field.std() * scale**0.8 for field, scale in zip(fields, scales)) / scales[0] ** 0.8

    inland = 1 - np.hypot((rows - 120) / 118, (columns - 150) / 148) ** 2 + 0.09 * noise(14, 5) - 0.12
    labels, _ = ndimage.label(np.pad(inland[1:-1, 1:-1] > 0, 1))
    land = ndimage.binary_fill_holes(labels == labels[120, 150])
    elevation = np.maximum(inland, 0) * 330 * np.exp(0.45 * noise(22, 8, 3)) + 2
    appeal = np.exp(-elevation / 150) * land
    towns = generator.choice(land.size, 45, replace=False, p=(appeal / appeal.sum()).ravel())
    urban = np.zeros(land.shape)
    for rank, (row, column) in enumerate(zip(*np.unravel_index(towns, land.shape)), 1):
        urban += 60 / rank**0.6 * np.exp(-np.hypot(rows - row, columns - column) / (6.5 / rank**0.35))
    buildings = generator.poisson(np.minimum((urban + 0.5 * appeal) * np.exp(0.6 * noise(2, 1)), 150)) * land
    cover = np.select(
        [buildings >= 18, buildings >= 4, elevation + 70 * noise(5, 2) > 260], [TOWN, VILLAGE, FOREST], FARMLAND
    )
    population = generator.poisson(buildings * (2.1 + 0.035 * buildings) * np.exp(0.1 * noise(20, 2)))
    lights = ndimage.gaussian_filter(population.astype(float), 2) ** 0.7 * np.exp(0.15 * noise(1)) + 0.2
    temperature = 21 - 0.0065 * elevation + 0.5 * np.log1p(lights) - 0.6 * (cover == FOREST) + 0.3 * noise(12, 4, 1.5)
    risk = 1 / (1 + np.exp(2.6 + 0.005 * elevation - 0.25 * noise(35)))

    rasters = {"buildings": buildings, "night_lights": lights, "elevation": elevation, "population": population}
    for name, values in rasters.items():
        _write(folder, name, GRID, np.where(land, values, np.nan), "count" if name == "population" else "mean")
    _write(folder, "land_cover", GRID, np.where(land, cover, np.nan), "mean")
    temperature = np.where(land, temperature, np.nan)
    _write(folder, "temperature", GRID, temperature, "mean")
    blocks = temperature.reshape(GRID.height // COARSE, COARSE, -1, COARSE)
    _write(folder, "coarse_temperature", GRID.part(GRID.window, COARSE), blocks.mean(axis=(1, 3)), "mean")

    def regions(name: str, count: int) -> tuple[np.ndarray, geopandas.GeoDataFrame]:
        """Grown from seeds that favour the towns, as districts are smaller where people are."""
        chance = (land * (1 + 0.5 * np.sqrt(urban))).ravel()
        seeds = np.ones(land.size, bool)
        seeds[generator.choice(land.size, count, replace=False, p=chance / chance.sum())] = False
        nearest = ndimage.distance_transform_edt(seeds.reshape(land.shape), return_distances=False, return_indices=True)
        wobble = [rows + 1.5 * noise(5), columns + 1.5 * noise(5)]
        owner = ndimage.map_coordinates(np.ravel_multi_index(nearest, land.shape), wobble, order=0, mode="nearest")
        index = np.full(land.shape, -1, np.int32)
        index[land] = np.unique(owner[land], return_inverse=True)[1]
        parts: list[list] = [[] for _ in range(index.max() + 1)]
        for shape, number in rasterio.features.shapes(index, land, transform=GRID.transform):
            parts[int(number)].append(shapely.geometry.shape(shape))
        names = [f"{name} {number + 1}" for number in range(len(parts))]
        table = geopandas.GeoDataFrame({"name": names}, geometry=[*map(shapely.MultiPolygon, parts)], crs=GRID.crs)
        return index[land], table

    index, zones = regions("District", 60)
    zones["population"] = people = np.bincount(index, population[land]).astype(int)
    expected = np.bincount(index, (population * risk)[land])
    zones["cases"] = generator.poisson(expected)
    zones["tested"] = np.minimum(people, generator.integers(150, 600, len(people)))
    zones["positive"] = generator.binomial(zones["tested"], expected / np.maximum(people, 1))
    write_table(zones, folder / "zones.gpkg")
    index, targets = regions("Postcode", 250)
    targets["true_population"] = np.bincount(index, population[land]).astype(int)
    write_table(targets, folder / "targets.gpkg")
    row, column = np.unravel_index(generator.choice(np.flatnonzero(land), 80, replace=False), land.shape)
    places = shapely.points(*GRID.to_world(column + 0.5, row + 0.5))
    points = geopandas.GeoDataFrame({"temperature": temperature[row, column]}, geometry=places, crs=GRID.crs)
    write_table(points, folder / "points.gpkg")
    return {"warnings": []}


def _write(folder: Path, name: str, grid: Grid, values: np.ndarray, quantity: str) -> None:
    with create_raster(folder / f"{name}.tif", grid, [name], {"FINESCALE_QUANTITY": quantity}) as raster:
        raster.write(grid.window, 0, values[None])
