"""The real cases, which are not part of the project: a folder with ``cases.json`` and one subfolder for each."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio
from measure import Measured, measure


@dataclass(frozen=True)
class Case:
    folder: Path
    truth: str
    parameters: dict[str, Any]
    by_rmse: bool  # or else by the mean absolute error
    truth_field: str | None = None  # if the truth is points

    @property
    def is_mean(self) -> bool:
        return "INPUT_RASTER" in self.parameters or self.parameters.get("QUANTITY") == 2

    @property
    def has_cells(self) -> bool:
        """Whether its truth is a raster."""
        return self.truth.endswith(".tif")

    def located(self, **changes: Any) -> dict[str, Any]:
        """Its parameters with these changes, and with the paths of its files. None takes one away."""

        def path(value: Any) -> Any:
            if isinstance(value, list):
                return [path(item) for item in value]
            return self.folder / value if str(value).endswith((".tif", ".gpkg", ".nc")) else value

        merged = {**{name.lower(): value for name, value in self.parameters.items()}, **changes}
        return {
            name: value if name.startswith("output") else path(value)
            for name, value in merged.items()
            if value is not None
        }

    def measure(self, algorithm: str, out: Path, **changes: Any) -> Measured:
        return measure(algorithm, out, **self.located(**changes))

    def score(self, algorithm: str, out: Path, **changes: Any) -> dict[str, float]:
        """Run a method with its limits in this process, and compare it with the true cells, points or polygons."""
        from finescale import run

        truth, changes = self.folder / self.truth, changes | {"output": out / "map.tif"}
        if algorithm == "transfer":
            changes |= dict.fromkeys(("output", "covariates", "categorical", "template", "cell_rule", "quantity"))
        if self.has_cells or self.truth_field:
            run(algorithm, **self.located(output_uncertainty=out / "limits.tif", **changes))
            limits = bands(out / "limits.tif")
            mapped = np.array([bands(out / "map.tif"), limits[1::3], limits[2::3]])
            if self.has_cells:
                return self.figures(np.vstack([mapped, bands(truth)[None]]).reshape(4, -1))
            with rasterio.open(out / "map.tif") as raster:
                points = geopandas.read_file(truth).to_crs(raster.crs)
                rows, columns = rasterio.transform.rowcol(raster.transform, points.geometry.x, points.geometry.y)
            return self.figures(np.vstack([mapped[:, 0, rows, columns], points[self.truth_field]]))
        (out / "targets.gpkg").unlink(missing_ok=True)
        run(algorithm, **self.located(targets=self.truth, output_targets=out / "targets.gpkg", **changes))
        targets, field = geopandas.read_file(out / "targets.gpkg"), self.parameters["FIELD"]
        return self.figures(targets[[field + end for end in ("", "_lower", "_upper", "_original")]].to_numpy(float).T)

    def figures(self, table: np.ndarray) -> dict[str, float]:
        """From rows of the map, its lower and upper limits, and the truth."""
        predicted, lower, upper, truth = np.nan_to_num(table[:, ~np.isnan(table[-1])])
        errors = {"mae": np.abs(predicted - truth).mean(), "rmse": np.sqrt(np.mean((predicted - truth) ** 2))}
        return (
            errors | {"error": errors["rmse" if self.by_rmse else "mae"]} | _of_limits(predicted, lower, upper, truth)
        )


def bands(path: Path) -> np.ndarray:
    with rasterio.open(path) as raster:
        return raster.read(masked=True).astype(float).filled(np.nan)


def read_cases(data: Path, with_grid: bool = True) -> dict[str, Case]:
    """Those without a grid are for Transfer alone."""
    cases = json.loads((data / "cases.json").read_text())
    return {
        name: Case(
            data.resolve() / case.get("folder", name),
            case["truth"],
            case["parameters"],
            any("rmse" in check["limits"] for check in case["checks"] if check["algorithm"] == "auto"),
            case.get("truth_field"),
        )
        for name, case in cases.items()
        if "TEMPLATE" in case["parameters"] or not with_grid
    }


def interval_score(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> float:
    """Of 95% limits (Gneiting and Raftery 2007)."""
    return float(np.mean(upper - lower + 2 / 0.05 * np.abs(truth - truth.clip(lower, upper))))


def hindsight_score(predicted: np.ndarray, truth: np.ndarray) -> float:
    """That of limits which are chosen from the truth for each tenth of the predictions."""
    best = np.empty((2, len(truth)))
    for group in np.array_split(np.argsort(predicted, kind="stable"), min(max(len(truth) // 100, 1), 10)):
        best[:, group] = np.add.outer(np.quantile(truth[group] - predicted[group], [0.025, 0.975]), predicted[group])
    return interval_score(*best, truth)


def _of_limits(predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Of 95% limits: their coverage, their mean width over the mean error, and their relative interval score."""
    return {
        "coverage": float(np.mean(np.abs(truth - truth.clip(lower, upper)) <= 1e-6 * np.abs(truth))),
        "width": float(np.mean(upper - lower) / np.abs(predicted - truth).mean()),
        "interval": interval_score(lower, upper, truth) / hindsight_score(predicted, truth),
    }
