"""Small made-up inputs. Cells are 100 m, and a grid's upper left corner is (X0, Y0)."""

from contextlib import ExitStack, contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine
from scipy import ndimage

from finescale.core.execution.executors import Budget
from finescale.core.execution.feedback import Feedback
from finescale.core.execution.workspace import Workspace
from finescale.core.job import make_job
from finescale.core.study.prepare import prepare
from finescale.core.study.problem import Problem

CRS, X0, Y0 = "EPSG:3035", 4_321_000, 3_210_000
AS_PUBLISHED = {"reach": 0, "by_contrasts": False}
QUICK = {
    "arealweighting": {},
    "pycnophylactic": {"tolerance": 1e-7},
    "dissever": {},
    "laplacelm": {},
    "atprk": {"chains": 2, "draws": 40},
    "bayesianregression": {"preserve": True},
    "cnn": {"iterations": 2, "epochs": 1, "patches": 32, "patch_size": 16},
    "auto": {},
}


def raster(name, values, size=100, crs=CRS, transform=None, dtype="float32", **profile):
    values = np.array(values, dtype, ndmin=3)
    transform = transform or Affine(size, 0, X0, 0, -size, Y0)
    count, height, width = values.shape
    profile = {"driver": "GTiff", "crs": crs, "transform": transform, "dtype": dtype, **profile}
    with rasterio.open(name, "w", count=count, height=height, width=width, **profile) as file:
        file.write(values)
    return Path(name).resolve()


def box(left, top, right, bottom):
    """In cells."""
    return shapely.box(X0 + 100 * left, Y0 - 100 * bottom, X0 + 100 * right, Y0 - 100 * top)


def polygons(shapes, crs=CRS, **fields):
    return gpd.GeoDataFrame(fields, geometry=list(shapes), crs=crs)


def squares(rows, columns, side):
    return [box(c * side, r * side, (c + 1) * side, (r + 1) * side) for r in range(rows) for c in range(columns)]


def block_sums(values, side):
    return values.reshape(values.shape[0] // side, side, -1, side).sum(axis=(1, 3))


def voronoi(count, frame, random):
    west, south, east, north = frame.bounds
    seeds = shapely.multipoints(random.uniform((west, south), (east, north), (count, 2)))
    return shapely.intersection(
        shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame.buffer(frame.length))), frame
    )


def smooth(shape, scale, random):
    field = ndimage.gaussian_filter(random.normal(size=shape), scale)
    return (field - field.mean()) / field.std()


def rmse(first, second):
    return np.sqrt(np.nanmean((first - second) ** 2))


@contextmanager
def opened(algorithm, **parameters):
    """A job and its first problem, for tests below the public interface."""
    for name, value in parameters.items():
        if isinstance(value, gpd.GeoDataFrame):
            value.to_file(f"{name}.gpkg")
            parameters[name] = f"{name}.gpkg"
    job = make_job(algorithm, parameters)
    with ExitStack() as stack:
        prepared = prepare(job, Workspace(stack, Feedback(), Budget.of()))
        yield job, Problem.of(prepared, 0, job, job.is_mean)


class Region:
    """48 × 60 cells with two covariates; 24 irregular zones and a coarse raster of the same truth."""

    def __init__(self, folder):
        random = np.random.default_rng(1)
        first, second = smooth((48, 60), 3, random), smooth((48, 60), 5, random)
        self.truth = 20 * np.exp(0.8 * first + 0.2 * second)
        self.covariates = [raster(folder / "first.tif", first), raster(folder / "second.tif", second)]
        shapes = voronoi(24, box(0, 0, 60, 48), random)
        cells = np.array(squares(48, 60, 1))
        self.fractions = shapely.area(shapely.intersection(shapes[:, None], cells)) / 100**2
        count = self.fractions @ self.truth.ravel()
        self.zones = polygons(
            shapes, name=[f"z{n}" for n in range(24)], count=count, mean=count / self.fractions.sum(axis=1)
        )
        self.coarse = {"count": block_sums(self.truth, 6), "mean": block_sums(self.truth, 6) / 36}
        self.coarse_files = {
            k: raster(folder / f"coarse_{k}.tif", v, 600, dtype="float64") for k, v in self.coarse.items()
        }

    def settings(self, method):
        """What makes a method run quickly on this region's grid."""
        informed = {} if method == "pycnophylactic" else {"covariates": self.covariates}
        return {"method": method, "template": self.covariates[0], **informed, **QUICK[method]}
