"""Saved models."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from regions import X0, Y0, block_sums, polygons, raster, rmse, squares

from finescale import FinescaleError, disaggregate, run

FIXTURES = Path(__file__).with_name("models")
EXPECTED = {name: row for file in sorted(FIXTURES.glob("*.json")) for name, row in json.loads(file.read_text()).items()}
SAVING = [
    ("arealweighting", {}),
    ("dissever", {}),
    ("dissever", {"learner": 2, "max_iterations": 1}),
    ("laplacelm", {}),
    ("bayesianregression", {}),
    ("cnn", {}),
    ("auto", {}),
]


@pytest.mark.parametrize(("method", "extra"), SAVING)
def test_applied_to_its_own_study_gives_the_same_map(region, method, extra):
    classes = raster("classes.tif", region.truth > 20)
    outputs = {"output_uncertainty": "u.tif"}
    fitted = disaggregate(
        region.zones, "count", categorical=classes, output_model="m.zip", **region.settings(method), **extra, **outputs
    )
    limits = fitted.read("OUTPUT_UNCERTAINTY")
    applied = disaggregate(
        region.zones,
        "count",
        "applymodel",
        model="m.zip",
        covariates=region.covariates[::-1],
        categorical=classes,
        **outputs,
    )
    np.testing.assert_allclose(applied.map, fitted.map, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(applied.read("OUTPUT_UNCERTAINTY"), limits, rtol=1e-4, atol=1e-4)


@pytest.fixture
def saved(region):
    trend = np.exp(np.linspace(-0.5, 0.5, 60))
    zones = polygons(squares(8, 10, 6), v=block_sums(region.truth * trend, 6).ravel())
    disaggregate(zones, "v", "laplacelm", covariates=region.covariates, output_model="m.zip")
    return region.truth * trend


@pytest.mark.parametrize(("grid", "side"), [({}, 1), ({"cell_size": 50}, 2)])
def test_without_zones_at_any_resolution(region, saved, grid, side):
    result = run("applymodel", model="m.zip", covariates=region.covariates, output="map.tif", **grid)
    assert rmse(block_sums(result.map, side), saved) < 0.05 * saved.std()


def test_in_another_crs(region, saved):
    result = run(
        "applymodel", model="m.zip", covariates=region.covariates, output="map.tif", crs="EPSG:32632", cell_size=50
    )
    west = np.nansum(result.map[:, : result.map.shape[1] // 2])
    assert np.nansum(result.map) == pytest.approx(saved.sum(), rel=0.02) and west == pytest.approx(
        saved[:, :30].sum(), rel=0.05
    )


def test_covariates_are_matched_by_name_and_strangers_are_counted(region, saved):
    later = np.zeros((48, 60))
    later[0, :7] = 99
    layers = {"model": "m.zip", "covariates": [raster("later.tif", later), region.covariates[1]], "output": "map.tif"}
    with pytest.raises(FinescaleError, match="needs 'first' in COVARIATES, which has: later, second"):
        run("applymodel", **layers)
    result = run("applymodel", covariate_names="first; second", **layers)
    assert (
        result.summary["diagnostics"]["outside_fitted_range"] == {"first": 7, "second": 0}
        and "in 7 cells" in result.warnings[0]
    )
    with pytest.raises(FinescaleError, match="cannot take WEIGHTS"):
        run("applymodel", weights="later.tif", **layers)


def rewritten(change):
    with zipfile.ZipFile("m.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile("m.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def pickled(members):
    buffer = io.BytesIO()
    np.save(buffer, np.array([print], object))
    members["0.npy"] = buffer.getvalue()


DAMAGE = {
    "cut short": (lambda: Path("m.zip").write_bytes(Path("m.zip").read_bytes()[:500]), "is damaged"),
    "missing array": (lambda: rewritten(lambda m: m.pop("1.npy")), "is damaged"),
    "pickle": (lambda: rewritten(pickled), "is damaged"),
    "newer": (lambda: rewritten(lambda m: m.update({"content.json": json.dumps({"format": 2})})), "update Finescale"),
    "too large": (lambda: rewritten(lambda m: m.update({"content.json": bytes(2**26 + 1)})), "unpacks to"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_files_get_a_message(region, damage):
    disaggregate(region.zones, "count", "dissever", covariates=region.covariates, output_model="m.zip")
    DAMAGE[damage][0]()
    with pytest.raises(FinescaleError, match=DAMAGE[damage][1]):
        run("applymodel", model="m.zip", covariates=region.covariates, output="map.tif")


@pytest.mark.parametrize("name", EXPECTED)
def test_models_of_format_1_still_open(name):
    """The files in ``models`` are what users have stored. Never regenerate them: add new ones for a new format."""
    layers = {
        "covariates": raster("x.tif", np.arange(144).reshape(12, 12) % 7),
        "categorical": raster("cover.tif", np.arange(144).reshape(12, 12) % 5 // 2),
    }
    result = run("applymodel", model=FIXTURES / f"{name}.zip", output="map.tif", **layers)
    np.testing.assert_allclose(np.diag(result.map), EXPECTED[name], rtol=1e-4)


def test_spatial_surface_is_not_carried_to_another_area(region, saved):
    totals = []
    for shift in (-200_000, 200_000):
        place = Affine(100, 0, X0 + shift, 0, -100, Y0)
        layers = [raster(f"{name}.tif", np.zeros((4, 4)), transform=place) for name in ("first", "second")]
        result = run("applymodel", model="m.zip", covariates=layers, output="map.tif")
        totals.append(result.map.sum())
        assert "outside the fitted area" in result.warnings[0]
    assert totals[0] == pytest.approx(totals[1])


def test_uses_that_would_mislead_are_refused(region):
    zones, layers = region.zones.assign(a=range(24), n=50), {"covariates": region.covariates}
    disaggregate(zones, ["count", "a"], "arealweighting", output_model="two.zip", **layers)
    disaggregate(zones, "a", "bayesianregression", sample_size_field="n", output_model="survey.zip", **layers)
    for model, fields, message in (("two.zip", ["a", "n"], "holds the fields"), ("survey.zip", "a", "prevalence")):
        with pytest.raises(FinescaleError, match=message):
            disaggregate(zones, fields, "applymodel", model=model, **layers)
    disaggregate(zones, "count", "arealweighting", cell_size=500, output_model="flat.zip")
    with pytest.raises(FinescaleError, match="learned no pattern"):
        run("applymodel", model="flat.zip", output="map.tif", **layers)
