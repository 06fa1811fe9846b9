"""Scores and reports."""

import json
import re
import shlex
from html import unescape
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from publisher import Publisher
from regions import X0, Y0, box, polygons, raster, squares
from sklearn.metrics import average_precision_score

from finescale import FinescaleError, disaggregate, run

BY_HAND = {
    "MAE": 1,
    "RMSE": 1.5**0.5,
    "NMAE": 0.2,
    "NRMSE": 1.5**0.5 / 5,
    "BIAS": -0.5,
    "R2": 1 - 1.5 / 3.5,
    "CCC": 0.7,
    "COUNT": 4,
}


def test_scores_by_hand_against_a_raster():
    limits = raster("u.tif", [[[1] * 5], [[0, 0, 0, 0, 0]], [[5, 5, 5, 5, 5]]])
    layers = {
        "input_raster": raster("m.tif", [[1, 2, 3, 4, 9]]),
        "truth_raster": raster("t.tif", [[1, 3, 2, 6, np.nan]]),
    }
    result = run("validate", uncertainty=limits, output_residual_raster="r.tif", **layers)
    assert result.summary["scores"] == pytest.approx(
        {**BY_HAND, "COVERAGE": 0.75, "PR_AUC": None, "EVEN_MAE": None, "EVEN_RMSE": None}
    )
    assert result.outputs["MAE"] == 1
    np.testing.assert_allclose(result.read("OUTPUT_RESIDUAL_RASTER"), [[0, -1, 1, -2, np.nan]])


def test_scores_by_hand_at_points_in_another_crs():
    points = polygons(
        shapely.points([X0 + 50, X0 + 150, X0 + 250, X0 + 350, X0 - 999], Y0 - 50), t=[1, 3, 2, 6, 7]
    ).to_crs(4326)
    result = run(
        "validate",
        input_raster=raster("m.tif", [[1, 2, 3, 4]]),
        truth=points,
        truth_field="t",
        output_residuals="r.gpkg",
    )
    assert {name: result.outputs[name] for name in BY_HAND} == pytest.approx(BY_HAND) and "for 1 of" in result.warnings[
        0
    ]
    np.testing.assert_allclose(gpd.read_file("r.gpkg")["residual"], [0, -1, 1, -2, np.nan])


@pytest.mark.parametrize(("quantity", "polygon", "cell"), [("count", 2, 3), ("mean", 2 / 1.5, 1.5)])
def test_counts_are_summed_and_means_averaged(quantity, polygon, cell):
    layers = {"input_raster": raster("m.tif", [[1, 2], [1, 2]]), "quantity": quantity}
    assert run("validate", truth=polygons([box(0, 0, 1.5, 1)], t=[0]), truth_field="t", **layers).outputs[
        "BIAS"
    ] == pytest.approx(polygon)
    assert run("validate", truth_raster=raster("t.tif", [[0]], 200), **layers).outputs["BIAS"] == pytest.approx(
        cell * (2 if quantity == "count" else 1)
    )


def test_coastal_cells_of_our_own_map_lose_nothing():
    zones = polygons([box(0.5, 0.5, 10, 19.5), box(10, 0.5, 19.5, 19.5)], v=[100, 300])
    made = disaggregate(zones, "v", "arealweighting", cell_size=100)
    assert run("validate", input_raster=made.outputs["OUTPUT"], truth=zones, truth_field="v").outputs["MAE"] < 1e-4


def test_area_under_the_precision_recall_curve():
    random = np.random.default_rng(0)
    scores = random.integers(0, 20, (30, 30))
    present = random.random((30, 30)) < scores / 25
    result = run(
        "validate", input_raster=raster("m.tif", scores), truth_raster=raster("t.tif", present), output_report="r.html"
    )
    assert result.outputs["PR_AUC"] == pytest.approx(average_precision_score(present.ravel(), scores.ravel()))
    assert "Precision and recall" in Path("r.html").read_text()


def test_truth_elsewhere_is_refused():
    with pytest.raises(FinescaleError, match="no value where the truth has one"):
        run("validate", input_raster=raster("m.tif", [[1]]), truth=polygons([box(5, 5, 6, 6)], t=[1]), truth_field="t")


@pytest.mark.parametrize(("name", "published"), [("massp", (79_667.9, 205_045.5)), ("pycno", (78_290.1, 201_420.9))])
def test_published_figures_for_portugal(shared, name, published):
    folder = shared / "portugal"
    scores = run(
        "validate", input_raster=folder / f"ref_{name}.tif", truth=folder / "fine.gpkg", truth_field="withdrawals"
    ).outputs
    assert (scores["MAE"] / 1000, scores["RMSE"] / 1000) == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize(
    ("method", "plot"),
    [
        ("arealweighting", "attribute the total"),
        ("pycnophylactic", "The zones, spread evenly"),
        ("dissever", "Deviance explained"),
        ("laplacelm", "Convergence"),
        ("atprk", "Variograms"),
        ("bayesianregression", "Slopes"),
        ("cnn", "Standard deviation of the map"),
        ("auto", "Error in the tests on merged zones"),
    ],
)
def test_report_is_self_contained_and_keeps_names_as_text(region, method, plot):
    name = "<b>$\\x$ 'n' {{ 7 * 7 }}"
    settings = region.settings(method)
    if "covariates" in settings:
        settings["covariates"] = [{"path": region.covariates[0], "name": name}]
    disaggregate(region.zones.rename(columns={"count": name}), name, output_report="r.html", **settings)
    page = Path("r.html").read_text(encoding="utf-8")
    assert plot in page and "gives back the value of each of the 24 zones" in page and len(page) < 5e6
    assert "<b>" not in page and name in unescape(page)
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
    assert f"--FIELD={name}" in shlex.split(unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))


def test_truth_that_the_map_covers_only_in_part_is_warned_about():
    path = raster("m.tif", [[1, np.nan], [1, np.nan]])
    for truth in (
        {"truth_raster": raster("t.tif", [[4]], 200)},
        {"truth": polygons([box(0, 0, 2, 2)], t=[4]), "truth_field": "t"},
    ):
        assert "covers only part of 1" in run("validate", input_raster=path, **truth).warnings[0]


HALVES = polygons([box(0, 0, 2, 1), box(2, 0, 4, 1)], v=[4, 12])
WIDE = Affine(200, 0, X0, 0, -100, Y0)
TRUTH = [[0, 4, 3, 9]]  # an even spread is [2, 2, 6, 6], and so is off by 2.5


def test_a_finescale_map_is_scored_beside_the_even_spread_of_its_own_zones():
    HALVES.to_file("zones.gpkg")
    classes = {"categorical": [raster("c.tif", [[1, 2, 1, 2]])], "class_weights": {1: 1, 2: 3}}
    disaggregate("zones.gpkg", "v", "arealweighting", output="m.tif", **classes)
    cells = polygons(squares(1, 4, 1), t=TRUTH[0])
    for truth in ({"truth_raster": raster("t.tif", TRUTH)}, {"truth": cells, "truth_field": "t"}):
        scores = run("validate", input_raster="m.tif", output_report="r.html", **truth).outputs
        assert [scores[name] for name in ("MAE", "EVEN_MAE", "EVEN_RMSE")] == pytest.approx([0.5, 2.5, 6.5**0.5])
        page = unescape(Path("r.html").read_text(encoding="utf-8"))
        assert "An even spread of 'zones' is off by 2.5, so the map saves 80% of that error." in page
    Path("zones.gpkg").unlink()
    said = []
    assert run("validate", input_raster="m.tif", listener=said.append, **truth).outputs["EVEN_MAE"] is None
    assert any("as GIVEN_ZONES" in event.get("message", "") for event in said)
    assert run("validate", input_raster="m.tif", given_zones=HALVES, **truth).outputs["EVEN_MAE"] == pytest.approx(2.5)


def test_any_map_is_scored_beside_the_zones_that_are_given():
    layers = {"input_raster": raster("m.tif", [[1, 3, 5, np.nan]]), "truth_raster": raster("t.tif", TRUTH)}
    for zones in (
        {"given_zones": HALVES, "given_field": "v"},
        {"given_zones": raster("c.tif", [[4, 12]], transform=WIDE)},
    ):
        assert run("validate", **layers, **zones).outputs["EVEN_MAE"] == pytest.approx(7 / 3)
    assert run("validate", **layers, given_zones=HALVES[:1], given_field="v").outputs["EVEN_MAE"] == 2
    assert run("validate", **layers, given_zones=HALVES.assign(v=[8, 24]), given_field="v").outputs["EVEN_MAE"] is None
    with pytest.raises(FinescaleError, match="set GIVEN_FIELD"):
        run("validate", **layers, given_zones=HALVES)


def test_a_rate_is_not_compared_with_its_zones_counts_and_no_address_in_a_map_is_followed():
    HALVES.to_file("zones.gpkg")
    disaggregate("zones.gpkg", "v", "arealweighting", cell_size=100, output="m.tif", output_rate="rate.tif")
    truth = raster("t.tif", TRUTH)
    assert run("validate", input_raster="rate.tif", truth_raster=truth).outputs["EVEN_MAE"] is None
    given = {"given_zones": HALVES, "given_field": "v"}
    assert run("validate", input_raster="rate.tif", truth_raster=truth, **given).outputs["EVEN_MAE"] is None
    with Publisher(Path.cwd()) as server, rasterio.open("m.tif", "r+") as file:
        job = {"parameters": {"INPUT": f"/vsicurl/{server.address}/zones.gpkg", "FIELD": ["v"]}}
        file.update_tags(FINESCALE_JOB=json.dumps(job))
        file.close()
        assert run("validate", input_raster="m.tif", truth_raster=truth).outputs["EVEN_MAE"] is None
