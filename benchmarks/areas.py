"""The errors that the report gives for areas and targets, beside the true ones: ``python benchmarks/areas.py DATA``."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import geopandas
import numpy as np
from cases import Case, bands, read_cases
from measure import print_head, print_row

from finescale import run
from finescale.core.report.figures import length
from finescale.core.report.targets import TargetErrors
from finescale.core.uncertainty.areas import OFFSET, AreaErrors


def true_errors(mapped: np.ndarray, truth: np.ndarray, levels: int, is_mean: bool) -> np.ndarray:
    """The mean absolute error of the same squares as the report's."""
    rows, columns = np.nonzero(~np.isnan(mapped + truth))
    errors = []
    for level in range(levels):
        square = np.unique(((rows + OFFSET) >> level << 32) + ((columns + OFFSET) >> level), return_inverse=True)[1]
        missed = np.abs(np.bincount(square, (mapped - truth)[rows, columns]))
        errors.append(missed.sum() / (len(rows) if is_mean else len(missed)))
    return np.array(errors)


def of_cells(name: str, case: Case, out: Path) -> None:
    summary = run("auto", **case.located(output=out / "map.tif", output_report=out / "report.html")).summary
    steps = list(summary.get("fields", {"": summary}).values())
    band = next(number for number, step in enumerate(steps) if "areas" in step)
    told = AreaErrors(**{key: np.array(values) for key, values in steps[band]["areas"].items()})
    errors = true_errors(
        bands(out / "map.tif")[band], bands(case.folder / case.truth)[band], len(told.error), case.is_mean
    )
    true = AreaErrors(told.metres, errors, told.relative * errors / told.error)
    sizes = ("none" if each.trusted is None else length(each.metres[each.trusted]) for each in (told, true))
    level = -1 if told.trusted is None else told.trusted
    print_row(name, f"{told.relative[0]:.0%}", f"{true.relative[0]:.0%}", *sizes, f"{true.relative[level]:.0%}")


def of_targets(name: str, case: Case, out: Path) -> None:
    run("auto", **case.located(targets=case.truth, output_targets=out / f"{name}.gpkg"))
    targets, field = geopandas.read_file(out / f"{name}.gpkg"), case.parameters["FIELD"]
    if told := TargetErrors.of({"": targets[field].to_numpy(), "sd": targets[f"{field}_sd"].to_numpy()}, case.is_mean):
        true = (targets[field] - targets[f"{field}_original"]).abs().mean() * told.relative / told.error
        print_row(name, f"{told.relative:.0%}", f"{true:.0%}", "", "", "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="*", help="only these")
    arguments = parser.parse_args()
    print_head(["Case", "A cell or target is off by", "Truly", "Trusted from", "Truly", "True error at the size told"])
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in read_cases(arguments.data).items():
            if name in (arguments.cases or [name]) and not case.truth_field:
                (of_cells if case.has_cells else of_targets)(name, case, Path(scratch))
