"""Speed and accuracy on the real cases: ``python benchmarks/real.py DATA speed|tobler|accuracy|cnn [ALGORITHM...]``."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
from cases import Case, read_cases
from measure import print_head, print_row

BY_RMSE = ("simulation", "landsat_nir", "landsat_thermal")
# Measured once with those tools on a machine of the same kind; R is not needed to run this.
PEERS = {
    "tobler, areal": {"nyc": 1865.0},
    "tobler, pycnophylactic": {"germany": 268.6},
    "pypopRF": {"germany": 72.2},
    "R dissever": {"landsat_nir": 6.93},
    "pyDMS": {"landsat_nir": 6.24, "landsat_thermal": 0.279},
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
    for name, algorithm, note, changes in (run for run in runs if not only or run[1] in only):
        measured = cases[name].measure(algorithm, out, **changes)
        print_row(name, algorithm, note, round(measured.seconds, 1), round(measured.megabytes))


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
        "Areal weighting": ("arealweighting", {"covariates": None}),
        "Learned weights": ("arealweighting", {}),
        "Pycnophylactic": ("pycnophylactic", {"covariates": None}),
        "Dissever": ("dissever", {}),
        "Laplace-LM": ("laplacelm", {}),
        "Bayesian kriging": ("atprk", {}),
        "Bayesian regression": ("bayesianregression", {"preserve": True}),
        "CNN": ("cnn", {}),
        "Automatic": ("auto", {}),
    }
    print_head(["", *cases])
    for title, (algorithm, changes) in _chosen(methods, only).items():
        row: list[object] = []
        for name, case in cases.items():
            try:
                case.measure(algorithm, out, **changes)
                row.append(case.score(out / "map.tif")["RMSE" if name in BY_RMSE else "MAE"])
            except RuntimeError as error:
                print(f"{title} on {name}: {str(error).splitlines()[-1]}")
                row.append("refused")
        print_row(title, *row)
    for title, errors in PEERS.items():
        print_row(title, *(errors.get(name, "") for name in cases))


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
    print_head(["", "MAE, million €", "RMSE, million €", "seconds", "MB"])
    for title, (algorithm, changes) in _chosen(runs, only).items():
        measured, scores = (
            cases["portugal"].measure(algorithm, out, **changes),
            cases["portugal"].score(out / "map.tif"),
        )
        print_row(
            title,
            *np.round([scores["MAE"] / 1e6, scores["RMSE"] / 1e6], 1),
            round(measured.seconds),
            round(measured.megabytes),
        )


if __name__ == "__main__":
    benchmarks = {function.__name__: function for function in (speed, tobler, accuracy, cnn)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("algorithms", nargs="*", help="only the rows of these")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[arguments.benchmark](read_cases(arguments.data), Path(scratch), arguments.algorithms)
