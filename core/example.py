"""A made-up coastal region with a known truth, on which every algorithm can be tried and validated."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from .geometry.grid import Grid, parse_crs
from .job.tools import ExampleData
from .numerics.runs import expand
from .outputs.staging import Staging
from .outputs.tables import write_table
from .rasters.geotiff import create_raster

GRID = Grid(parse_crs("EPSG:3035").to_wkt(), (200.0, 0.0, 4_000_000.0, 0.0, -200.0, 2_848_000.0), 240, 300)
COARSE = 10  # cells on a side of a coarse temperature cell
PLOTS = 6  # on a side of a cell, for footprints
BLOCKS_PER_BUILDING = 0.25  # keeps the file of footprints small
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
    district, (postcode, targets) = index, regions("Postcode", 250)
    targets["true_population"] = np.bincount(postcode, population[land]).astype(int)
    row, column = np.unravel_index(generator.choice(np.flatnonzero(land), 80, replace=False), land.shape)
    places = shapely.points(*GRID.to_world(column + 0.5, row + 0.5))
    points = geopandas.GeoDataFrame({"temperature": temperature[row, column]}, geometry=places, crs=GRID.crs)
    write_table(points, folder / "points.gpkg")

    # Towns are younger and richer, and so are the hills' villas.
    town = np.log1p(urban) / np.log1p(urban).max()
    children = generator.binomial(population, 0.16 + 0.06 * town)
    elderly = generator.binomial(population - children, np.clip(0.33 - 0.24 * town + 0.03 * noise(15), 0.02, 0.6))
    earned = (population * 19_000 * np.exp(0.5 * town + elevation / 1500 + 0.12 * noise(12, 3)))[land]
    for name, group in (("under_15", children), ("15_to_64", population - children - elderly), ("over_64", elderly)):
        zones[f"age_{name}"] = np.bincount(district, group[land]).astype(int)
    zones["income"] = _per_person(earned, population[land], district)
    targets["true_income"] = _per_person(earned, population[land], postcode)
    write_table(zones, folder / "zones.gpkg")
    write_table(targets, folder / "targets.gpkg")
    _write_census(folder, zones)
    write_table(_footprints(buildings, generator), folder / "footprints.gpkg")
    write_table(_roads(towns, buildings, land, generator), folder / "roads.gpkg")
    return {"warnings": []}


def _per_person(amount: np.ndarray, people: np.ndarray, region: np.ndarray) -> np.ndarray:
    people = np.bincount(region, people)
    return np.round(np.bincount(region, amount) / np.where(people > 0, people, np.nan))


def _write_census(folder: Path, zones: geopandas.GeoDataFrame) -> None:
    """The zones again as a statistical office gives them: boundaries, and a table to join by a code."""
    coded = zones.assign(code=[f"D{number:02}" for number in range(1, len(zones) + 1)])
    write_table(coded[["code", "name", "geometry"]].to_crs("EPSG:4326"), folder / "boundaries.gpkg")
    fields = ["code", "population", *zones.filter(like="age_"), "income", "geometry"]
    write_table(coded[fields], folder / "census.csv")


def _footprints(buildings: np.ndarray, generator: np.random.Generator) -> geopandas.GeoDataFrame:
    """One block for every few of the raster's buildings, each on a plot of its own. Crowded cells build higher."""
    count = generator.binomial(buildings, BLOCKS_PER_BUILDING).clip(buildings > 0, PLOTS**2).ravel()
    cell = np.repeat(np.arange(count.size), count)
    number = expand(np.zeros_like(count), count)
    plot = (generator.integers(PLOTS**2, size=count.size)[cell] + 11 * number) % PLOTS**2  # 11 steps through all
    row, column = np.divmod(cell, GRID.width)
    x, y = GRID.to_world(column + (plot % PLOTS + 0.5) / PLOTS, row + (plot // PLOTS + 0.5) / PLOTS)
    held = buildings.ravel()[cell]
    sides = 5.5 * np.sqrt(held / count[cell]).clip(max=2) * generator.uniform(0.8, 1.25, (2, len(cell)))
    corners = (sides[0, :, None] * [-1, 1, 1, -1] + 1j * sides[1, :, None] * [-1, -1, 1, 1]) / 1.2
    corners = corners * np.exp(1j * generator.uniform(0, np.pi, count.size))[cell, None] + (x + 1j * y)[:, None]
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], -1).round(2))
    floors = 1 + generator.binomial(8, np.minimum(held / 500, 1))
    return geopandas.GeoDataFrame({"floors": floors}, geometry=shapes, crs=GRID.crs)


def _roads(
    towns: np.ndarray, buildings: np.ndarray, land: np.ndarray, generator: np.random.Generator
) -> geopandas.GeoDataFrame:
    """Main roads join neighbouring towns over land, and streets run between built-up cells."""
    row, column = np.divmod(towns, GRID.width)
    links = shapely.get_parts(shapely.delaunay_triangles(shapely.multipoints(np.c_[column, row]), only_edges=True))
    along, main = np.linspace(0, 1, 40)[:, None], []
    for start, end in shapely.get_coordinates(links).reshape(-1, 2, 2):
        bends = np.sin(np.pi * along * [1, 2, 3]) @ generator.normal(0, np.hypot(*(end - start)) / 25, (3, 2))
        path = (start + along * (end - start) + bends + 0.5).clip(0, [GRID.width - 1, GRID.height - 1])
        if land[path[:, 1].astype(int), path[:, 0].astype(int)].all():
            main.append(shapely.linestrings(*GRID.to_world(*path.T)))
    streets = []
    for step in ((0, 1), (1, 0)):
        row, column = np.nonzero(
            generator.random(land.shape) < np.minimum(buildings, np.roll(buildings, step, (0, 1))) / 15
        )
        streets += [
            *shapely.linestrings(
                *GRID.to_world(column[:, None] + [0.5, 0.5 - step[1]], row[:, None] + [0.5, 0.5 - step[0]])
            )
        ]
    kinds = ["main"] * len(main) + ["street"] * len(streets)
    return geopandas.GeoDataFrame({"kind": kinds}, geometry=main + streets, crs=GRID.crs)


def _write(folder: Path, name: str, grid: Grid, values: np.ndarray, quantity: str) -> None:
    with create_raster(folder / f"{name}.tif", grid, [name], {"FINESCALE_QUANTITY": quantity}) as raster:
        raster.write(grid.window, 0, values[None])
