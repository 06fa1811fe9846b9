"""Imports point one way."""

import ast
import sys

import pytest
from conftest import ROOT

# From the ground up. A name may import only from the rows before its own.
FLOORS = [
    "constants errors meaning text",
    "cache disk joins numerics",
    "job",
    "execution signatures tables",
    "geometry",
    "inputs",
    "rasters",
    "opendata vectors",
    "study",
    "models",
    "balancing",
    "learning",
    "uncertainty",
    "finer methods targets",
    "outputs planning",
    "example parts series",
    "fields report",
    "covariates download evaluation pipeline transfer",
    "dispatch",
    "runner result",
    "api cli",
    "algorithms",
]
FLOOR = {name: number for number, row in enumerate(FLOORS) for name in row.split()}
IN_QGIS = {"errors", "meaning", "text", "job", "joins", "disk", "cache"}


def imports(path):
    """The dotted names that a file imports, also inside functions, from the project's root."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from (
                (*base, *(node.module or "").split(".")[: None if node.module else 0], a.name) for a in node.names
            )


def room(path):
    return path.relative_to(ROOT / "core").parts[0].removesuffix(".py")


def test_the_engine_imports_only_from_below():
    upward = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in (ROOT / "core").rglob("*.py")
        for name in imports(path)
        if name[0] in ("plugin", "processing_provider")
        or (name[0] == "core" and name[1] != room(path) and FLOOR[name[1]] >= FLOOR[room(path)])
    ]
    assert upward == []


@pytest.mark.parametrize("folder", ["plugin", "processing_provider", "core"])
def test_what_qgis_loads_needs_none_of_the_engines_packages(folder):
    allowed = {*sys.stdlib_module_names, "core"}
    if folder != "core":
        allowed |= {"qgis", "osgeo", "processing", "processing_provider", folder}
    for path in (ROOT / folder).rglob("*.py"):
        if folder != "core" or room(path) in IN_QGIS:
            for name in imports(path):
                assert name[0] in allowed and (name[0] != "core" or name[1] in IN_QGIS), f"{path} imports {name}"
