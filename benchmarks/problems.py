"""Several hundred small problems with a known truth, made from the real cases and kept as files.

A scene is a case's truth and layers, coarsened or cropped to about `CELLS` cells. A problem is a scene under one
zoning, with all of its layers, with some of them, or with a useless one added.
"""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio.features
import shapely
from cases import Case
from rasterio import Affine
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT
from scipy import ndimage
from scipy.spatial import KDTree

CELLS = 25_000  # of a scene, so that a run takes a second or two
PER_CASE = 12
ZONES = (10, 40, 200, 20, 80, 600, 30, 2000)
VARIANTS = ("all", "fewer", "all", "noise", "all", "fewer", "all", "smooth noise", "all", "sparse noise")
LEAST_UNITS, LEAST_CELLS_PER_UNIT = 80, 5  # of a scene whose truth is polygons


@dataclass(frozen=True)
class Task:
    """One problem. Its folder has the layers, and ``truth.npz`` with each cell's unit and each unit's value."""

    name: str
    data_set: str  # problems that share it share their truth, and are left out together
    is_mean: bool
    zones: int
    variant: str
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Scene:
    crs: Any
    transform: Affine
    unit: np.ndarray  # of each cell; -1 for none
    values: np.ndarray  # of each unit
    weight: np.ndarray  # of each cell
    covariates: dict[str, np.ndarray]
    classes: dict[str, np.ndarray]  # on a grid that may be finer by a whole factor
    real_zone: np.ndarray | None  # of each cell, where the case has polygons

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unit[self.unit >= 0], values[self.unit >= 0], len(self.values))


def load(cases: dict[str, Case], folder: Path) -> list[Task]:
    """Made on first use. Cases without a truth for every cell, and simulated ones, are passed over."""
    index = folder / "tasks.json"
    if not index.exists():
        real = {
            (case.folder, case.truth, case.parameters.get("FIELD")): (name, case)
            for name, case in reversed(cases.items())
            if not case.truth_field and name != "simulation"
        }
        tasks = [task for name, case in sorted(real.values()) for task in _tasks(name, case, folder)]
        index.write_text(json.dumps([asdict(task) for task in tasks]))
    return [Task(**entry) for entry in json.loads(index.read_text())]


def _tasks(name: str, case: Case, folder: Path) -> Iterator[Task]:
    random = np.random.default_rng(zlib.crc32(name.encode()))
    scenes, variants = cycle(list(_scenes(case, random))), cycle(np.roll(VARIANTS, random.integers(len(VARIANTS))))
    for number, wanted in zip(range(PER_CASE), cycle(ZONES)):
        scene, variant, out = next(scenes), str(next(variants)), folder / f"{name}-{number}"
        out.mkdir(parents=True, exist_ok=True)
        if "INPUT_RASTER" in case.parameters and number % 4 != 3:
            scene, zones, parameters = _coarse_raster(scene, 4 * wanted, out)
        else:
            zone = _real_zones(scene) if number >= PER_CASE - 3 else None
            zone = _drawn_zones(scene, wanted, case, random) if zone is None else zone
            zones, parameters = zone.max() + 1, _polygons(scene, zone, case.is_mean, out)
        if "WEIGHTS" in case.parameters:
            parameters["WEIGHTS"] = _write(out / "weights.tif", scene.weight, scene)
        parameters |= _layers(scene, variant, random, out) | {"TEMPLATE": _write(out / "grid.tif", scene.weight, scene)}
        np.savez_compressed(out / "truth.npz", unit=scene.unit, values=scene.values, weight=scene.weight)
        yield Task(out.name, case.folder.name, case.is_mean, int(zones), variant, parameters)


def _scenes(case: Case, random: np.random.Generator) -> Iterator[Scene]:
    """From the whole case in coarse cells to a part of it in its own."""
    native = _native(case, random)
    coarsest = math.ceil(math.sqrt((native.unit >= 0).sum() / CELLS / 1.2))
    for factor in (coarsest, math.ceil(coarsest / 2), math.ceil(coarsest / 3), math.ceil(coarsest / 5)):
        scene = _cropped(native, factor, case, random)
        is_fine = factor == 1 or (scene.unit >= 0).sum() >= LEAST_CELLS_PER_UNIT * len(scene.values)
        if case.has_cells or (len(scene.values) >= LEAST_UNITS and is_fine):
            yield scene
        native = _native(case, random) if case.has_cells else native  # another step of a series


def _native(case: Case, random: np.random.Generator) -> Scene:
    given = case.parameters
    with rasterio.open(case.folder / given["TEMPLATE"]) as template:
        crs, transform, shape = template.crs, template.transform, template.shape

    def read(name: str, resampling: Resampling = Resampling.average) -> np.ndarray:
        if name.endswith(".gpkg"):
            shapes, add = geopandas.read_file(case.folder / name).to_crs(crs).geometry, rasterio.enums.MergeAlg.add
            return rasterio.features.rasterize(shapes, shape, transform=transform, merge_alg=add, dtype="float64")[None]
        grid = {"crs": crs, "transform": transform, "height": shape[0], "width": shape[1]}
        with rasterio.open(case.folder / name) as raster, WarpedVRT(raster, **grid, resampling=resampling) as warped:
            return warped.read(masked=True).astype(float).filled(np.nan)

    def labels(layer: geopandas.GeoDataFrame) -> np.ndarray:
        shapes = zip(layer.to_crs(crs).geometry, range(len(layer)))
        return rasterio.features.rasterize(shapes, shape, -1, transform=transform, dtype="int32")

    if case.has_cells:
        bands = read(case.truth)
        truth = bands[random.choice(np.flatnonzero(np.nanstd(bands, axis=(1, 2)) >= np.nanstd(bands) / 5))]
        unit, values = (
            np.where(np.isnan(truth), -1, np.cumsum(~np.isnan(truth)).reshape(shape) - 1),
            truth[truth == truth],
        )
    else:
        layer = geopandas.read_file(case.folder / case.truth)
        unit, values = labels(layer), layer[given["FIELD"]].to_numpy(float)
    return Scene(
        crs,
        transform,
        unit,
        values,
        np.nan_to_num(read(given["WEIGHTS"])[0]) if "WEIGHTS" in given else np.ones(shape),
        {Path(name).stem: read(name)[0] for name in given.get("COVARIATES", ())},
        {Path(name).stem: read(name, Resampling.nearest)[0] for name in given.get("CATEGORICAL", ())},
        labels(geopandas.read_file(case.folder / given["INPUT"])) if "INPUT" in given else None,
    )


def _cropped(scene: Scene, factor: int, case: Case, random: np.random.Generator) -> Scene:
    """A square around a random unit, in cells of factor × factor. A polygon keeps its rate on its new cells."""
    places = np.argwhere(scene.unit >= 0)
    chance = 1 / scene.by_unit(np.ones(scene.unit.shape))[scene.unit[scene.unit >= 0]]
    distance = np.abs(places - places[random.choice(len(places), p=chance / chance.sum())]).max(axis=1)
    near = places[distance <= np.quantile(distance, min(1.2 * CELLS * factor**2 / len(places), 1))]
    (top, left), (height, width) = near.min(axis=0), (np.ptp(near, axis=0) + 1) // factor
    window = np.s_[top : top + height * factor, left : left + width * factor]

    def summed(plane: np.ndarray) -> np.ndarray:
        return np.nan_to_num(plane[window]).reshape(height, factor, width, factor).sum(axis=(1, 3))

    def averaged(plane: np.ndarray) -> np.ndarray:
        known = summed(~np.isnan(plane))
        return summed(plane) / np.where(known > 0, known, np.nan)

    def picked(plane: np.ndarray, per_cell: int = 1) -> np.ndarray:
        rows, columns = (((np.arange(n * per_cell) + 0.5) * factor / per_cell).astype(int) for n in (height, width))
        return plane[window][np.ix_(rows, columns)]

    weight = summed(scene.weight)
    if case.has_cells:
        truth = np.where(scene.unit >= 0, scene.values[scene.unit], np.nan)
        truth = averaged(truth) * (1 if case.is_mean else summed(scene.unit >= 0))
        unit, values = np.arange(truth.size).reshape(truth.shape), truth.ravel()
    else:
        unit, before = picked(scene.unit), scene.by_unit(scene.weight)
        inside = np.bincount(scene.unit[window].ravel() + 1, scene.weight[window].ravel(), len(before) + 1)[1:]
        after = np.bincount(unit.ravel() + 1, weight.ravel(), len(before) + 1)[1:]
        values = scene.values if case.is_mean else np.round(scene.values * after / np.maximum(before, 1e-300))
        values = np.where((inside > 0.9 * before) & (after > 0), values, np.nan)
    known = np.append(~np.isnan(values), False)
    return Scene(
        scene.crs,
        scene.transform * Affine.translation(left, top) * Affine.scale(factor),
        np.where(known, np.cumsum(known) - 1, -1)[unit],
        values[known[:-1]],
        weight,
        {name: averaged(plane) for name, plane in scene.covariates.items()},
        {name: picked(plane, min(factor, 3)) for name, plane in scene.classes.items()},
        None if scene.real_zone is None else picked(scene.real_zone),
    )


def _real_zones(scene: Scene) -> np.ndarray | None:
    """The case's own zone of each unit, if the scene has enough of them."""
    if scene.real_zone is None:
        return None
    both = (scene.unit >= 0) & (scene.real_zone >= 0)
    nearest = scene.real_zone[tuple(ndimage.distance_transform_edt(~both, return_indices=True)[1])]
    zone = ndimage.median(nearest, scene.unit, np.arange(len(scene.values))).astype(int)
    zone = np.unique(zone, return_inverse=True)[1]
    return zone if min(ZONES) <= zone.max() + 1 <= len(zone) / 3 else None


def _drawn_zones(scene: Scene, count: int, case: Case, random: np.random.Generator) -> np.ndarray:
    """Compact groups of units. As in real zonings, they are smaller where there is more."""
    cells = scene.by_unit(np.ones(scene.unit.shape))
    places = np.column_stack([scene.by_unit(along) / cells for along in np.indices(scene.unit.shape)])
    pull = np.sqrt(scene.values + scene.values.mean() / 10) if case.has_cells and not case.is_mean else 0 * cells + 1
    return compact_groups(places, min(count, len(places) // (12 if case.has_cells else 4)), pull, random)


def compact_groups(
    places: np.ndarray, count: int, pull: np.ndarray, random: np.random.Generator, steps: int = 3
) -> np.ndarray:
    """The group of each place. They are smaller where there is more `pull`, and more alike after more steps."""
    centres = places[random.choice(len(places), count, replace=False, p=pull / pull.sum())]
    for _ in range(steps):  # Lloyd's algorithm
        zone = np.unique(KDTree(centres).query(places)[1], return_inverse=True)[1]
        centres = np.column_stack([np.bincount(zone, pull * along) / np.bincount(zone, pull) for along in places.T])
    return zone


def _polygons(scene: Scene, zone: np.ndarray, is_mean: bool, out: Path) -> dict[str, Any]:
    weight = scene.by_unit(scene.weight)
    values = (
        np.bincount(zone, scene.values * weight) / np.bincount(zone, weight)
        if is_mean
        else np.bincount(zone, scene.values)
    )
    parts: list[list[Any]] = [[] for _ in values]
    traced = rasterio.features.shapes(zone[scene.unit].astype(np.int32), scene.unit >= 0, transform=scene.transform)
    for shape, number in traced:
        parts[int(number)].append(shapely.geometry.shape(shape))
    shapes = [shapely.make_valid(shapely.MultiPolygon(part)) for part in parts]
    geopandas.GeoDataFrame({"y": values}, geometry=shapes, crs=scene.crs).to_file(out / "zones.gpkg")
    return {"INPUT": "zones.gpkg", "FIELD": "y", "QUANTITY": 2 if is_mean else 1, "CELL_RULE": 1}


def _coarse_raster(scene: Scene, count: int, out: Path) -> tuple[Scene, int, dict[str, Any]]:
    """About so many blocks. Only those with a truth in every cell get a value, and the scene loses the other cells."""
    side = max(round(math.sqrt(len(scene.values) / count)), 3)
    height, width = (n // side for n in scene.unit.shape)
    truth = np.where(scene.unit >= 0, scene.values[scene.unit], np.nan)[: height * side, : width * side]
    coarse, is_covered = truth.reshape(height, side, width, side).mean(axis=(1, 3)), np.zeros(scene.unit.shape, bool)
    is_covered[: height * side, : width * side] = np.kron(~np.isnan(coarse), np.ones((side, side)))
    _write(out / "coarse.tif", coarse, replace(scene, transform=scene.transform * Affine.scale(side)), 1)
    scene = replace(scene, unit=np.where(is_covered, scene.unit, -1))
    return scene, int(np.isfinite(coarse).sum()), {"INPUT_RASTER": "coarse.tif"}


def _layers(scene: Scene, variant: str, random: np.random.Generator, out: Path) -> dict[str, list[str]]:
    names, shape = [*scene.covariates, *scene.classes], scene.unit.shape
    if variant == "fewer":
        names = random.choice(names, max(len(names) // 2, 1), replace=False).tolist()
    useless = {
        "noise": random.normal(size=shape),
        "smooth noise": ndimage.gaussian_filter(random.normal(size=shape), 3),
        "sparse noise": random.lognormal(size=shape) * (random.random(shape) < 0.15),
    }
    covariates = {name: plane for name, plane in scene.covariates.items() if name in names}
    covariates |= {"useless": useless[variant]} if variant in useless else {}
    classes = {name: plane for name, plane in scene.classes.items() if name in names}
    return {
        key: [_write(out / f"{name}.tif", plane, scene, len(plane) // shape[0]) for name, plane in layers.items()]
        for key, layers in (("COVARIATES", covariates), ("CATEGORICAL", classes))
        if layers
    }


def _write(path: Path, plane: np.ndarray, scene: Scene, per_cell: int = 1) -> str:
    transform = scene.transform * Affine.scale(1 / per_cell)
    with rasterio.open(path, "w", "GTiff", *plane.shape[::-1], 1, scene.crs, transform, "float32", np.nan) as raster:
        raster.write(plane.astype(np.float32), 1)
    return path.name
