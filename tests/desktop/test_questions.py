"""The short dialogs, and the manual that their Help buttons open."""

import re

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingParameterDefinition, QgsProject
from qgis.PyQt.QtCore import QUrl
from workbench import ROOT, box, make_zones, memory_layer, read_raster, run, write_raster

TEMPORARY = "TEMPORARY_OUTPUT"
Flag = QgsProcessingParameterDefinition.Flag


def test_counts_are_shared_by_the_weights(zones, tmp_path):
    weights = write_raster(tmp_path / "homes.tif", [[1, 3, 0, 1], [0, 0, 1, 1]])
    made = run("counts", INPUT=zones, FIELD="people", WEIGHTS=weights, OUTPUT=TEMPORARY)["OUTPUT"]
    np.testing.assert_allclose(read_raster(made), [[10, 30, 0, 40], [0, 0, 40, 40]], rtol=1e-6)


def test_sharpening_keeps_means(tmp_path):
    coarse = write_raster(tmp_path / "coarse.tif", [[5, 7]], size=200)
    made = run("sharpen", INPUT_RASTER=coarse, CELL_SIZE=100, OUTPUT=TEMPORARY)["OUTPUT"]
    np.testing.assert_allclose(read_raster(made), [[5, 5, 7, 7]] * 2, rtol=1e-6)


def test_risk_is_cases_per_person_and_loads_on_top(tmp_path):
    zones, people = make_zones(400, 1200), write_raster(tmp_path / "people.tif", [[1000, 1000, 3000, 3000]] * 2)
    outputs = dict.fromkeys(["OUTPUT_ZONES", "OUTPUT", "OUTPUT_RATE"], TEMPORARY)
    made = run("risk", load=True, INPUT=zones, FIELD="people", WEIGHTS=people, **outputs)
    np.testing.assert_allclose(read_raster(made["OUTPUT_RATE"]), 0.1, rtol=0.02)
    stacked = [node.name() for node in QgsProject.instance().layerTreeRoot().children()]
    assert stacked == ["people: Risk", "people: Expected cases", "people: Audit of the zones", "zones"]


@pytest.mark.parametrize(("cases", "kept"), [(1000, (0.97, 1.01)), (1, (0, 0.6))])
def test_risk_keeps_a_zones_own_excess_as_far_as_its_cases_prove_it(tmp_path, cases, kept):
    """One zone of twelve has five times the cases of the others, which neither a covariate nor a trend explains."""
    rows = [(box(200 * n, 200 * n + 200), 5 * cases if n == 5 else cases) for n in range(12)]
    zones = memory_layer("zones", "Polygon?crs=EPSG:3035&field=people:integer", rows)
    people = write_raster(tmp_path / "people.tif", np.full((2, 24), 10_000))
    made = run("risk", INPUT=zones, FIELD="people", WEIGHTS=people, OUTPUT=TEMPORARY, OUTPUT_RATE=TEMPORARY)
    assert kept[0] < read_raster(made["OUTPUT"])[:, 10:12].sum() / (5 * cases) < kept[1]


@pytest.mark.parametrize(
    ("name", "required"),
    [
        ("counts", ["INPUT", "FIELD"]),
        ("sharpen", ["INPUT_RASTER", "QUANTITY"]),
        ("risk", ["INPUT", "FIELD", "WEIGHTS"]),
    ],
)
def test_dialogs_are_short_and_require_their_real_inputs(name, required):
    parameters = QgsApplication.processingRegistry().algorithmById(f"finescale:{name}").parameterDefinitions()
    shown = [each for each in parameters if not each.isDestination() and not each.flags() & Flag.FlagAdvanced]
    assert len(shown) <= 7
    assert [each.name() for each in shown if not each.flags() & Flag.FlagOptional] == required


def leads_somewhere(file, heading):
    if not (file.exists() and heading):
        return file.exists()
    titles = re.findall("^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
    return heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_every_help_button_leads_to_a_page():
    for algorithm in QgsApplication.processingRegistry().providerById("finescale").algorithms():
        address = QUrl(algorithm.helpUrl())
        assert address.isLocalFile() and leads_somewhere(ROOT / address.toLocalFile(), address.fragment()), address


def test_finer_polygons_in_a_layer_of_the_project_are_given_back(zones):
    blocks = memory_layer("blocks", "Polygon?crs=EPSG:3035&field=known:string", [(box(0, 100), "30")])
    made = run(
        "counts", INPUT=zones, FIELD="people", FINER=blocks, FINER_FIELD="known", CELL_SIZE=100, OUTPUT=TEMPORARY
    )
    np.testing.assert_allclose(read_raster(made["OUTPUT"]), [[15, 5, 30, 30]] * 2, rtol=1e-4)
