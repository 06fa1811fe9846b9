"""The speed goals beside their yardsticks: ``python benchmarks/goals.py FOLDER DATA [large|forest|year|kriging...]``.

The work and its yardstick take turns, and the best time of each counts, as a shared machine only ever adds time. The
generated studies are kept in FOLDER and need 5 GB. The first release is taken from this checkout's history.
"""

from __future__ import annotations

import argparse
import io
import subprocess
import tarfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import series
from cases import Case, read_cases
from country import Country
from measure import ROOT, Measured, measure, print_head, print_row
from rasterio.features import rasterize
from scale import floor_of
from sklearn.ensemble import RandomForestRegressor

FIRST_RELEASE = "c38b8ea"
Run = Callable[[], Measured | float]  # a yardstick may give just its seconds


def best(repeats: int, *runs: Run) -> list[Measured]:
    turns = [[run() for run in runs] for _ in range(repeats)]
    measured = [[each if isinstance(each, Measured) else Measured(each, 0, [], {}) for each in turn] for turn in turns]
    return [min(results, key=lambda each: each.seconds) for results in zip(*measured)]


def report(title: str, work: Measured, yardstick: str, seconds: float, goal: float) -> None:
    times = round(work.seconds, 1), round(work.megabytes), yardstick, round(seconds, 1)
    print_row(title, *times, round(work.seconds / seconds, 2), goal, work.time_left_error() or "not shown")


def large(folder: Path, cases: dict[str, Case], repeats: int) -> None:
    """51 million cells, 4 covariates and 1,500 zones."""
    study, first = Country.generate(folder, 51e6, [1500]), folder / "first" / "finescale"
    archive = subprocess.run(["git", "-C", ROOT, "archive", FIRST_RELEASE], check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(first)
    run = partial(measure, folder=study.folder, **study.layers(1500) | {"mask": None}, covariates=study.covariates[:4])
    floor, laplace, automatic, dissever, before = best(
        repeats,
        partial(floor_of, study.folder, study.covariates[:4], 1),
        *(partial(run, method) for method in ("laplacelm", "auto", "dissever")),
        partial(run, "dissever", checkout=first),
    )
    report("Laplace-LM", laplace, "half of reading and writing on one core", floor.seconds / 2, 7)
    report("Dissever", dissever, "the first release", before.seconds, 0.9)
    report("Automatic", automatic, "Laplace-LM", laplace.seconds, 1.2)


def forest(folder: Path, cases: dict[str, Case], repeats: int) -> None:
    case = cases["germany"]
    ours = partial(case.measure, "auto", folder, output_uncertainty="limits.tif")
    automatic, trees = best(repeats, ours, partial(_forest, case))
    report("Automatic with limits, germany", automatic, "a forest of 500 trees", trees.seconds, 2.5)


def _forest(case: Case) -> float:
    """Fitted to the zones and applied to the cells on all cores, as WorldPop does. Python has started already."""
    began, zones = time.monotonic(), geopandas.read_file(case.folder / case.parameters["INPUT"])
    rasters = [rasterio.open(case.folder / name) for name in case.parameters["COVARIATES"]]
    labels = rasterize(zip(zones.geometry, zones.index + 1), rasters[0].shape, transform=rasters[0].transform)
    cells, zone = np.column_stack([raster.read(1)[labels > 0] for raster in rasters]), labels[labels > 0] - 1
    size = np.bincount(zone)
    means = np.column_stack([np.bincount(zone, column) / size for column in cells.T])
    RandomForestRegressor(500, n_jobs=-1).fit(means, np.log(zones[case.parameters["FIELD"]] / size)).predict(cells)
    return time.monotonic() - began


def year(folder: Path, cases: dict[str, Case], repeats: int) -> None:
    folder, steps = folder / "series", 365
    given = series.write_inputs(folder, steps)
    automatic, writing = best(
        repeats, partial(measure, "auto", folder, **given), partial(series.writing, folder / "map.tif", steps)
    )
    report("Automatic, 365 steps of a million cells", automatic, "writing them", writing.seconds, 5)


def kriging(folder: Path, cases: dict[str, Case], repeats: int) -> None:
    runs = (partial(cases["cornwall_tmax"].measure, method, folder) for method in ("atprk", "auto"))
    kriged, automatic = best(repeats, *runs)
    report("Kriging, the 31 steps of cornwall_tmax", kriged, "automatic", automatic.seconds, 3)


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (large, forest, year, kriging)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("goals", nargs="*", default=list(benchmarks))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print_head(["work", "seconds", "MB", "yardstick", "seconds", "times", "goal", "time left, off by"])
    for goal in arguments.goals:
        benchmarks[goal](arguments.folder.resolve(), read_cases(arguments.data), arguments.repeats)
