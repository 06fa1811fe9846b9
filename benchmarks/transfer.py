"""5,000 zones with intricate borders onto 200,000 targets, beside tobler: ``python benchmarks/transfer.py FOLDER``.

Needs ``pip install tobler``. Both go from files to a file, each in a fresh process, and tobler may use every core.
tobler needs about 14 GB of memory for it.
"""

from __future__ import annotations

import argparse
import json
import math
import resource
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely
from measure import ROOT, measure_process, print_head, print_row

CRS, WEST, SOUTH = "EPSG:3035", 4_000_000, 2_800_000
TOBLER = """
import sys, geopandas
from tobler.area_weighted import area_interpolate
zones, targets = map(geopandas.read_file, sys.argv[1:3])
area_interpolate(zones, targets, ["people"], ["income"], allocate_total=False, n_jobs=-1).to_file(sys.argv[3])
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    processor: float  # seconds on all cores together
    megabytes: float

    @classmethod
    def of(cls, *arguments: str | Path) -> Cost:
        """Of a fresh Python with these arguments."""
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        seconds, megabytes, _ = measure_process([sys.executable, *arguments])
        return cls(seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes)

    @classmethod
    def of_job(cls, algorithm: str, folder: Path, **parameters: Any) -> Cost:
        (folder / "job.json").write_text(json.dumps({"algorithm": algorithm, "parameters": parameters}, default=str))
        return cls.of(ROOT / "launch.py", "run", folder / "job.json", "--events")


def write_zones(path: Path, count: int, side: float, corners: int) -> Path:
    """Zones that fill a square, with about so many corners each along borders that wind at several scales."""
    generator, whole, size = np.random.default_rng(0), shapely.box(0, 0, side, side), side / math.sqrt(count)
    seeds = shapely.multipoints(generator.uniform(0, side, (count, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=whole)), whole)

    def wound(points: np.ndarray) -> np.ndarray:
        for waves in (2, 7, 19):  # each step slides along one axis only, so borders never cross
            for axis in (0, 1):
                points[:, axis] += size / waves / 9 * np.sin(points[:, 1 - axis] * waves * math.tau / size)
        return points + [WEST, SOUTH]

    shapes = shapely.make_valid(
        shapely.transform(shapely.segmentize(cells, 4 * size / corners), wound), method="structure"
    )
    values = {"people": generator.integers(100, 9000, count), "income": generator.uniform(1e4, 6e4, count)}
    geopandas.GeoDataFrame(values, geometry=shapes, crs=CRS).to_file(path)
    return path


def write_targets(path: Path, count: int, side: float, shape: str) -> Path:
    if shape == "squares":
        across = math.ceil(math.sqrt(count))
        x, y = np.mgrid[:across, :across].reshape(2, -1)[:, :count] * side / across
        shapes = shapely.box(x, y, x + side / across, y + side / across)
    else:
        whole, seeds = shapely.box(0, 0, side, side), np.random.default_rng(1).uniform(0, side, (count, 2))
        shapes = shapely.clip_by_rect(
            shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds))), *whole.bounds
        )
    geopandas.GeoDataFrame(geometry=shapely.transform(shapes, lambda points: points + [WEST, SOUTH]), crs=CRS).to_file(
        path
    )
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--corners", type=int, default=600, help="of a zone")
    parser.add_argument("--targets", nargs="+", default=["squares", "irregular"], choices=["squares", "irregular"])
    arguments = parser.parse_args()
    folder, side = arguments.folder.resolve(), 200_000
    folder.mkdir(parents=True, exist_ok=True)
    zones = write_zones(folder / "zones.gpkg", 5000, side, arguments.corners)
    print_head(["targets", "tool", "seconds", "processor seconds", "MB", "largest relative difference"])
    for shape in arguments.targets:
        targets, own, peer = (folder / f"{name}-{shape}.gpkg" for name in ("targets", "finescale", "tobler"))
        write_targets(targets, 200_000, side, shape)
        fields = {"field": "people", "mean_fields": "income"}
        ours = Cost.of_job("transfer", folder, input=zones, targets=targets, output_targets=own, **fields)
        theirs = Cost.of("-c", TOBLER, zones, targets, peer)
        got, right = (geopandas.read_file(path)[["people", "income"]].fillna(0).to_numpy() for path in (own, peer))
        difference = np.max(np.abs(got - right) / np.maximum(right, 1))
        print_row(shape, "Finescale", *vars(ours).values(), f"{difference:.1e}")
        print_row(shape, "tobler", *vars(theirs).values(), "")
        print_row(shape, "times as fast", theirs.seconds / ours.seconds, theirs.processor / ours.processor, "", "")


if __name__ == "__main__":
    main()
