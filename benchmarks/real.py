"""Speed and accuracy on the real cases: ``python benchmarks/real.py DATA BENCHMARK [ALGORITHM...]``."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
from cases import Case, read_cases
from measure import measure, print_head, print_row

from finescale import FinescaleError, run

PLAIN = {"covariates": None, "categorical": None}
# Measured once with those tools on a machine of the same kind; R is not needed to run this.
PEERS = {
    "tobler, areal": {"nyc": 1865.0},
    "tobler, pycnophylactic": {"germany": 268.6},
    "pypopRF": {"germany": 72.2},
    "R dissever": {"landsat_nir": 6.93},
    "pyDMS": {"landsat_nir": 6.24, "landsat_thermal": 0.279, "talca_lst": 1.154},
    "A forest on the zones' log density": {
        "espoo": 21.9,
        "newhaven": 417.0,
        "nyc": 1299.0,
        "srilanka": 968.0,
        "srilanka25": 1074.0,
        "poland_votes": 361.0,
    },
    "R atakrig, no covariates": {"landsat_thermal": 0.392},
    "R disaggregation": {"madagascar": 4751.0},
    "Fendrich et al.'s R code, unbalanced": {"simulation": 0.0035},
}


def _chosen(rows: dict[str, tuple[str, dict[str, Any]]], only: list[str]) -> dict[str, tuple[str, dict[str, Any]]]:
    return {title: row for title, row in rows.items() if not only or row[0] in only}


def speed(cases: dict[str, Case], out: Path, only: list[str]) -> None:
    full = {"input": "fine.gpkg", "cell_rule": 1, "standardize": False, "output_uncertainty": "limits.tif"}
    runs: list[tuple[str, str, str, dict[str, Any]]] = [
        ("germany", "arealweighting", "100 m grid", {"covariates": None, "template": None, "cell_size": 100}),
        ("germany", "pycnophylactic", "", {"covariates": None}),
        ("landsat_nir", "dissever", "", {}),
        ("simulation", "laplacelm", "", {"link": 2, "variance": 1, "preserve": False}),
        ("landsat_thermal", "atprk", "with limits", {"output_uncertainty": "limits.tif"}),
        ("madagascar", "bayesianregression", "districts, 100 draws", full),
        ("germany", "auto", "with limits", {"output_uncertainty": "limits.tif"}),
    ]
    print_head(["case", "method", "", "seconds", "MB"])
    for name, algorithm, note, changes in (row for row in runs if not only or row[1] in only):
        measured = cases[name].measure(algorithm, out, **changes)
        print_row(name, algorithm, note, round(measured.seconds, 1), round(measured.megabytes))
    run("exampledata", output_folder=out)
    layers = {"covariates": ["buildings.tif", "night_lights.tif", "elevation.tif"]}
    example = measure("auto", out, input="zones.gpkg", field="population", output_uncertainty="limits.tif", **layers)
    print_row("the example", "auto", "with limits", round(example.seconds, 1), round(example.megabytes))


def tobler(cases: dict[str, Case], out: Path, only: list[str]) -> None:
    """Needs ``pip install tobler astropy``; tobler takes minutes."""
    from tobler.pycno.pycno import pycno

    ours = cases["germany"].measure("pycnophylactic", out, covariates=None).seconds
    zones, began = geopandas.read_file(cases["germany"].folder / "coarse.gpkg"), time.monotonic()
    pycno(zones, "pop", 1000, verbose=False)
    theirs = time.monotonic() - began
    print_head(["Finescale, seconds", "tobler, seconds", "ratio"])
    print_row(round(ours, 1), round(theirs), round(theirs / ours))


def accuracy(cases: dict[str, Case], out: Path, only: list[str]) -> None:
    methods: dict[str, tuple[str, dict[str, Any]]] = {
        "Areal weighting": ("arealweighting", PLAIN),
        "Learned weights": ("arealweighting", {}),
        "Pycnophylactic": ("pycnophylactic", PLAIN),
        "Dissever": ("dissever", {}),
        "Laplace-LM": ("laplacelm", {}),
        "Bayesian kriging": ("atprk", {}),
        "Bayesian regression": ("bayesianregression", {"preserve": True}),
        "CNN": ("cnn", {}),
        "Automatic": ("auto", {}),
    }
    print_head(["method", "case", "error", "coverage", "width", "interval score"])
    for title, (algorithm, changes) in _chosen(methods, only).items():
        for name, case in cases.items():
            try:
                figures = case.score(algorithm, out, **changes)
                print_row(title, name, *(figures[key] for key in ("error", "coverage", "width", "interval")))
            except FinescaleError as error:
                print_row(title, name, str(error).splitlines()[-1], "", "", "")
    for title, errors in PEERS.items():
        for name, error in errors.items():
            print_row(title, name, error, "", "", "")


def cnn(cases: dict[str, Case], out: Path, only: list[str]) -> None:
    """The comparison of Monteiro et al. (2021), on their case with the two covariates that are at hand."""
    runs: dict[str, tuple[str, dict[str, Any]]] = {
        "Areal weighting": ("arealweighting", {"covariates": None}),
        "Pycnophylactic": ("pycnophylactic", {"covariates": None}),
        "Linear self-training": ("dissever", {"learner": "linear", "start": "pycnophylactic"}),
        "Forest self-training": ("dissever", {"learner": "forest", "start": "pycnophylactic"}),
        "CNN without the two terms": ("cnn", {"equivariance_weight": 0, "homogeneity_weight": 0}),
        "CNN": ("cnn", {}),
    }
    print_head(["", "MAE, million €", "RMSE, million €", "seconds"])
    for title, (algorithm, changes) in _chosen(runs, only).items():
        began, scores = time.monotonic(), cases["portugal"].score(algorithm, out, **changes)
        print_row(title, *np.round([scores["mae"] / 1e6, scores["rmse"] / 1e6], 1), round(time.monotonic() - began))


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (speed, tobler, accuracy, cnn)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("algorithms", nargs="*", help="only the rows of these")
    parser.add_argument("--cases", nargs="*", help="only these")
    arguments = parser.parse_args()
    chosen = {name: case for name, case in read_cases(arguments.data).items() if name in (arguments.cases or [name])}
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[arguments.benchmark](chosen, Path(scratch), arguments.algorithms)
