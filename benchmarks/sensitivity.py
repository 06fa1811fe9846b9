"""The sensitivity study of Fendrich et al. (section 2.3.1) on generated data: ``python benchmarks/sensitivity.py``.

They repeat each setting from ten random starts. Our start is not random, so three draws of zones and noise take their
place.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import geopandas
import numpy as np
import rasterio.features
import shapely
from measure import print_head, print_row
from scipy import ndimage

from finescale import disaggregate
from finescale.core.geometry.grid import Grid
from finescale.core.rasters.geotiff import create_raster

GRID = Grid("EPSG:3035", (100.0, 0.0, 4e6, 0.0, -100.0, 3e6), 1000, 1000)
ZONES, SIGMAS, REPEATS = (10, 30, 50, 70, 90), (0.1, 0.3, 0.5, 0.7, 0.9), 3


def main(folder: Path) -> None:
    random, covariates = np.random.default_rng(0), {}
    for name in ("x3", "x4"):
        field = ndimage.gaussian_filter(random.normal(size=(1000, 1000)), 40, mode="wrap")
        covariates[name] = (field - field.mean()) / field.std()
        with create_raster(folder / f"{name}.tif", GRID, [name], {}) as raster:
            raster.write(GRID.window, 0, covariates[name][None])
    x1, x2, x3 = np.linspace(-0.9, 0.9, 1000), np.linspace(0.9, -0.9, 1000)[:, None], covariates["x3"]
    truth = np.exp(
        -4.5 - 4 * np.sin(x3) / (1 + x3**2) + 3 * (x1 - 0.2) ** 2 * (x2 + 0.15) - 2 * (x2 + 0.25) ** 2 * (x1 - 0.05)
    )
    frame = shapely.box(4e6, 2.9e6, 4.1e6, 3e6)

    def fit(count: int, sigma: float) -> tuple[float, float]:
        seeds = shapely.multipoints(random.uniform(frame.bounds[:2], frame.bounds[2:], (count, 2)))
        shapes = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame)), frame)
        labels = rasterio.features.rasterize(zip(shapes, range(count)), truth.shape, transform=GRID.transform)
        sums = np.bincount(labels.ravel(), (truth + random.normal(0, sigma, truth.shape)).ravel())
        zones = geopandas.GeoDataFrame({"y": sums}, geometry=shapes, crs=GRID.crs)
        paper = {"link": "exponential", "variance": "constant", "preserve": False, "cell_rule": "centre"}
        result = disaggregate(zones, "y", "laplacelm", covariates=[folder / "x3.tif", folder / "x4.tif"], **paper)
        return result.summary["parameters"]["sigma"]["mean"] / 100, float(np.sqrt(np.mean((result.map - truth) ** 2)))

    print(f"Median estimate of σ, and median RMSE of the cells. The truth's standard deviation is {truth.std():.3f}.")
    print_head(["σ", *(f"{count} zones" for count in ZONES)])
    for sigma in SIGMAS:
        medians = (np.median([fit(count, sigma) for _ in range(REPEATS)], axis=0) for count in ZONES)
        print_row(sigma, *(f"{estimate:.2f}, {error:.4f}" for estimate, error in medians))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
