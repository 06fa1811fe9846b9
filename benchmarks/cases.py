"""The real cases, which are not part of the project: a folder with ``cases.json`` and one subfolder for each."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import Measured, measure

from finescale import run


@dataclass(frozen=True)
class Case:
    folder: Path
    truth: str
    parameters: dict[str, Any]

    def measure(self, algorithm: str, out: Path, **changes: Any) -> Measured:
        def located(value: Any) -> Any:
            if isinstance(value, list):
                return [located(item) for item in value]
            return self.folder / value if str(value).endswith((".tif", ".gpkg")) else value

        merged = {**{name.lower(): value for name, value in self.parameters.items()}, **changes}
        kept = {
            name: value if name.startswith("output") else located(value)
            for name, value in merged.items()
            if value is not None
        }
        return measure(algorithm, out, **kept)

    def score(self, path: Path, **extra: Any) -> dict[str, Any]:
        if self.truth.endswith(".tif"):
            return run("validate", input_raster=path, truth_raster=self.folder / self.truth, **extra).outputs
        return run(
            "validate", input_raster=path, truth=self.folder / self.truth, truth_field=self.parameters["FIELD"]
        ).outputs


def read_cases(data: Path) -> dict[str, Case]:
    cases = json.loads((data / "cases.json").read_text())
    return {
        name: Case(data.resolve() / case.get("folder", name), case["truth"], case["parameters"])
        for name, case in cases.items()
    }
