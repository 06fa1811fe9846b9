"""Large generated studies: ``python benchmarks/scale.py FOLDER country|growth|workers|bayesian [METHOD...]``.

The studies are kept in FOLDER; the largest needs 10 GB there and 16 GB of scratch space.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from country import EFFECTS, FLOATS, Country
from measure import Measured, measure, measure_process, print_head, print_row

ZONES = [10_000, 100_000]
PASSES = ["Aligning the layers", "Refining on all cells", "Balancing", "Writing the map"]
METHODS = ["arealweighting", "pycnophylactic", "dissever", "laplacelm", "atprk", "bayesianregression", "cnn", "auto"]


def run(method: str, country: Country, zones: int, **changes: Any) -> Measured:
    informed = {} if method in ("arealweighting", "pycnophylactic") else {"covariates": country.covariates}
    brief = {"iterations": 1} if method == "cnn" else {}
    return measure(
        method, country.folder, **{**country.layers(zones), **informed, **brief, "memory_mb": 2000, **changes}
    )


def country(folder: Path, methods: list[str]) -> None:
    """The size of the Laplace-LM paper's Brazil."""
    study = Country.generate(folder, 500e6, [5565])
    weights = study.folder / "weights.tif"
    print_head(["method", "seconds", "floor, seconds", "times the floor", "MB"])
    for method in methods or ["arealweighting", "dissever", "laplacelm"]:
        own: dict[str, Any] = {
            "arealweighting": {"weights": weights},
            "laplacelm": {"spatial": "thin_plate", "spatial_basis": 500},
        }.get(method, {})
        floor = _floor(study, [weights] if method == "arealweighting" else study.covariates, 2)
        measured = run(method, study, 5565, memory_mb=3000, **own)
        print_row(
            method, round(measured.seconds), round(floor), round(measured.seconds / floor, 1), round(measured.megabytes)
        )
        if method == "laplacelm":
            print(f"Largest error of a smooth, within two standard deviations: {_smooth_error(measured):.3f}")


def _smooth_error(measured: Measured) -> float:
    errors = []
    for number, effect in enumerate(EFFECTS):
        smooth = measured.summary["diagnostics"]["smooths"][f"x{number}"]
        x = np.array(smooth["x"]) / (1 if number < FLOATS else 1000)
        errors.append(np.ptp((smooth["y"] - effect(x))[np.abs(x) < 2]) / 2)
    return float(max(errors))


def growth(folder: Path, methods: list[str]) -> None:
    """Every method with its report."""
    sizes = [(5e6, ZONES[0]), (50e6, ZONES[0]), (50e6, ZONES[1])]
    titles = (f"{cells / 1e6:.0f} million cells, {zones:,} zones" for cells, zones in sizes)
    print_head(["method", *titles])
    for method in methods or METHODS:
        runs = [
            run(method, Country.generate(folder, cells, ZONES), zones, output_report="report.html")
            for cells, zones in sizes
        ]
        print_row(method, *(f"{measured.seconds:.0f} s, {measured.megabytes:,.0f} MB" for measured in runs))


def workers(folder: Path, methods: list[str]) -> None:
    """The tiled passes of Laplace-LM, and the floor; the best of two runs."""
    study = Country.generate(folder, 50e6, ZONES)
    times = np.zeros((2, 2, len(PASSES) + 2))
    for repeat, count in np.ndindex(2, 2):
        measured = run("laplacelm", study, ZONES[0], workers=count + 1)
        passes = [measured.seconds_in(stage) for stage in PASSES]
        times[repeat, count] = [*passes, sum(passes), _floor(study, study.covariates, count + 1)]
    print_head(["pass", "one worker, seconds", "two", "speed-up"])
    for title, (one, two) in zip([*PASSES, "All four", "The floor"], times.min(axis=0).T):
        print_row(title, round(one, 1), round(two, 1), round(one / two, 2))


def floor_of(folder: Path, rasters: list[Path], workers: int) -> float:
    script = Path(__file__).with_name("floor.py")
    return measure_process([sys.executable, script, folder / "floor.tif", str(workers), *rasters])[0]


def _floor(study: Country, rasters: list[Path], workers: int) -> float:
    return floor_of(study.folder, [*rasters, study.folder / "mask.tif"], workers)


def bayesian(folder: Path, methods: list[str]) -> None:
    """Both Bayesian methods with their limits."""
    print_head(["method", "zones", "cells", "seconds", "MB"])
    for method in methods or ["atprk", "bayesianregression"]:
        for cells in (2.5e6, 25e6) if method == "atprk" else (25e6,):
            study, settings = (
                Country.generate(folder, cells, [5000]),
                {"output_uncertainty": "limits.tif", "memory_mb": 3000},
            )
            if method == "atprk":
                measured = measure(
                    method,
                    study.folder,
                    input_raster=study.folder / "coarse.tif",
                    covariates=study.covariates[:2],
                    **settings,
                )
            else:
                measured = run(method, study, 5000, **settings)
            print_row(
                method, f"{measured.summary['zones']:,}", cells, round(measured.seconds), round(measured.megabytes)
            )


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (country, growth, workers, bayesian)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("methods", nargs="*")
    arguments = parser.parse_args()
    benchmarks[arguments.benchmark](arguments.folder, arguments.methods)
