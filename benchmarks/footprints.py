"""Five million footprints as weights, and a tenth of them: ``python benchmarks/footprints.py FOLDER``.

The floor, from the same run, is the time that GeoPandas takes to read them. The files take about 1.2 GB in FOLDER.
"""

from __future__ import annotations

import argparse
import math
from pathlib import Path

import geopandas
import numpy as np
import pyogrio
import shapely
from measure import print_head, print_row
from transfer import CRS, SOUTH, WEST, Cost, write_zones

BATCH = 250_000
PER_KM2, PER_ZONE = 125, 1000  # footprints; about those of a densely settled European region
BOX = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
ELL = np.array([-1 - 1j, 1 - 1j, 1, 0, 1j, -1 + 1j])


def write_footprints(path: Path, count: int, side: float) -> None:
    """In villages and in no order; a third of them are L-shaped."""
    generator = np.random.default_rng(2)
    villages = generator.uniform(0, side, (count // 200, 2)) @ [1, 1j] + WEST + 1j * SOUTH
    for first in range(0, count, BATCH):
        size = min(BATCH, count - first)
        centres = generator.choice(villages, size) + generator.normal(0, 250, (size, 2)) @ [1, 1j]
        turned = generator.lognormal(1.7, 0.35, size) * np.exp(1j * generator.uniform(0, math.tau, size))
        shapes, is_ell = np.empty(size, object), generator.random(size) < 1 / 3
        for which, outline in ((is_ell, ELL), (~is_ell, BOX)):
            corners = centres[which, None] + turned[which, None] * outline
            shapes[which] = shapely.polygons(np.stack([corners.real, corners.imag], -1))
        pyogrio.write_dataframe(geopandas.GeoDataFrame(geometry=shapes, crs=CRS), path, append=first > 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--counts", type=int, nargs="+", default=[500_000, 5_000_000])
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    print_head(["footprints", "run", "seconds", "processor seconds", "times the floor", "in processor time", "MB"])
    for count in arguments.counts:
        side, footprints = 1000 * math.sqrt(count / PER_KM2), folder / f"footprints-{count}.gpkg"
        if not footprints.exists():
            write_footprints(partial := folder / "partial.gpkg", count, side)
            partial.rename(footprints)
        zones = write_zones(folder / f"zones-{count}.gpkg", count // PER_ZONE, side, 200)
        given = {"input": zones, "field": "people", "weights": footprints}
        floor = Cost.of("-c", "import sys, geopandas; geopandas.read_file(sys.argv[1])", footprints)
        runs = {
            "reading": floor,
            "areal weighting, 100 m": Cost.of_job("arealweighting", folder, **given, cell_size=100, output="map.tif"),
            "transfer, hexagons of 500 m": Cost.of_job(
                "transfer", folder, **given, hexagon_size=500, output_targets="hexagons.gpkg"
            ),
        }
        for name, cost in runs.items():
            ratios = cost.seconds / floor.seconds, cost.processor / floor.processor
            print_row(f"{count:,}", name, cost.seconds, cost.processor, *ratios, cost.megabytes)


if __name__ == "__main__":
    main()
