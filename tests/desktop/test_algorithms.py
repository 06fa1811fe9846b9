"""Every algorithm gives a right map through Processing, alone and in the shipped models."""

import subprocess

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject, QgsRasterLayer
from workbench import ENGINE_PYTHON, ROOT, column, read_raster, run

TEMPORARY = "TEMPORARY_OUTPUT"


def error(path, truth):
    return np.nanmean(np.abs(read_raster(path) - read_raster(truth)))


def model(name):
    loaded = QgsProcessingModelAlgorithm()
    assert loaded.fromFile(str(ROOT / "models" / f"{name}.model3"))
    assert loaded.validate() == (True, [])
    return loaded


@pytest.fixture(scope="module")
def census(example):
    return {"INPUT": example["zones"], "FIELD": "population", "TEMPLATE": example["buildings"], "OUTPUT": TEMPORARY}


@pytest.fixture(scope="module")
def even(census):
    return run("arealweighting", **census)["OUTPUT"]


@pytest.mark.parametrize(
    "algorithm, own",
    [
        ("arealweighting", {}),
        ("dissever", {}),
        ("laplacelm", {}),
        ("atprk", {"CHAINS": 2, "DRAWS": 40}),
        ("bayesianregression", {"PRESERVE": True, "DRAWS": 10}),
        ("cnn", {"ITERATIONS": 2, "PATCHES": 256, "WORKERS": 1}),
        ("auto", {"METHODS": [0, 1], "FOLDS": 1}),
    ],
)
def test_method_keeps_the_total_and_beats_an_even_spread(example, census, even, algorithm, own):
    if algorithm == "cnn" and subprocess.run([ENGINE_PYTHON, "-m", "pip", "-q", "show", "torch"]).returncode:
        pytest.skip("the engine has no PyTorch")
    result = run(algorithm, **census, COVARIATES=[example["buildings"], example["night_lights"]], **own)["OUTPUT"]
    assert np.nansum(read_raster(result)) == pytest.approx(sum(column(example["zones"], "population")), rel=1e-5)
    assert error(result, example["population"]) < 0.9 * error(even, example["population"])


def test_pycnophylactic_keeps_the_total_without_steps(census, even):
    smooth, stepped = read_raster(run("pycnophylactic", **census)["OUTPUT"]), read_raster(even)
    assert np.nansum(smooth) == pytest.approx(np.nansum(stepped), rel=1e-5)
    assert np.nansum(np.diff(smooth) ** 2) < 0.5 * np.nansum(np.diff(stepped) ** 2)


def test_saved_model_finds_its_covariate_by_layer_name(example, tmp_path):
    coarse, saved = {"INPUT_RASTER": example["coarse_temperature"], "OUTPUT": TEMPORARY}, tmp_path / "model.zip"
    fitted = run("dissever", **coarse, COVARIATES=[example["elevation"]], OUTPUT_MODEL=saved)["OUTPUT"]
    renamed = tmp_path / "dem.tif"
    renamed.symlink_to(example["elevation"])
    layer = QgsProject.instance().addMapLayer(QgsRasterLayer(str(renamed), "elevation"))
    assert error(run("applymodel", **coarse, MODEL=saved, COVARIATES=[layer])["OUTPUT"], fitted) < 1e-3


def test_validate_returns_numbers_and_a_report(example, even):
    result = run("validate", INPUT_RASTER=even, TRUTH_RASTER=example["population"], OUTPUT_REPORT=TEMPORARY)
    assert result["MAE"] == pytest.approx(error(even, example["population"]), rel=1e-5)
    assert result["COVERAGE"] is None
    with open(result["OUTPUT_REPORT"], encoding="utf-8") as report:
        assert "<html" in report.read()


def test_residuals_load_styled(example, even):
    truth = {"TRUTH": example["targets"], "TRUTH_FIELD": "true_population"}
    run("validate", load=True, INPUT_RASTER=even, **truth, OUTPUT_RESIDUALS=TEMPORARY)
    (layer,) = QgsProject.instance().mapLayers().values()
    assert layer.renderer().type() == "graduatedSymbol"
    assert min(column(layer, layer.renderer().classAttribute())) < 0


def test_model_census_to_hexagons(example):
    hexagons = model("census_to_hexagons")
    (output,) = hexagons.destinationParameterDefinitions()
    given = {"zones": example["zones"], "field": "population", "weights": example["buildings"], "spacing": 3000}
    values = column(run(hexagons, **given, **{output.name(): TEMPORARY})[output.name()], "population")
    assert len(values) > 200
    assert sum(value or 0 for value in values) == pytest.approx(sum(column(example["zones"], "population")))


def test_model_sharpen_and_validate(example):
    sharpen = model("sharpen_and_validate")
    names = {output.description(): output.name() for output in sharpen.destinationParameterDefinitions()}
    result = run(
        sharpen,
        coarse=example["coarse_temperature"],
        covariates=[example["elevation"], example["night_lights"]],
        truth=example["points"],
        field="temperature",
        **dict.fromkeys(names.values(), TEMPORARY),
    )
    blocks = np.kron(read_raster(example["coarse_temperature"]), np.ones((10, 10)))
    assert error(result[names["Map"]], example["temperature"]) < np.nanmean(
        abs(blocks - read_raster(example["temperature"]))
    )
    assert result[names["Residuals"]].featureCount() == 80


def test_outputs_feed_native_algorithms(zones):
    made = run("arealweighting", INPUT=zones, FIELD="people", CELL_SIZE=100, OUTPUT=TEMPORARY, OUTPUT_ZONES=TEMPORARY)
    given = {"INPUT": made["OUTPUT_ZONES"], "INPUT_RASTER": made["OUTPUT"], "RASTER_BAND": 1, "OUTPUT": TEMPORARY}
    assert column(run("native:zonalstatisticsfb", **given, STATISTICS=[1])["OUTPUT"], "_sum") == [40, 120]


def test_every_algorithm_has_help_tags_and_an_icon():
    for algorithm in QgsApplication.processingRegistry().providerById("finescale").algorithms():
        assert len(algorithm.shortHelpString()) > 100 and len(algorithm.tags()) > 3, algorithm.id()
        assert not algorithm.icon().pixmap(16).isNull()
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())


@pytest.mark.parametrize(
    "algorithm, expected",
    [
        ("atprk", ["OUTPUT", "OUTPUT_TARGETS", "OUTPUT_REPORT"]),
        ("risk", ["OUTPUT_RATE", "OUTPUT", "OUTPUT_REPORT"]),
        ("auto", ["OUTPUT", "OUTPUT_TARGETS", "OUTPUT_REPORT"]),
        ("validate", ["OUTPUT_REPORT"]),
    ],
)
def test_outputs_that_the_dialog_offers(algorithm, expected):
    outputs = (
        QgsApplication.processingRegistry().algorithmById(f"finescale:{algorithm}").destinationParameterDefinitions()
    )
    assert [output.name() for output in outputs if output.createByDefault()] == expected
