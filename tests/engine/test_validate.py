"""Scores and reports."""

import re
import shlex
from html import unescape
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from regions import X0, Y0, box, polygons, raster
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
    assert result.summary["scores"] == pytest.approx({**BY_HAND, "COVERAGE": 0.75, "PR_AUC": None})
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
        ("pycnophylactic", "Result"),
        ("dissever", "Deviance explained"),
        ("laplacelm", "Convergence"),
        ("atprk", "Variograms"),
        ("bayesianregression", "Slopes"),
        ("cnn", "Standard deviation of the map"),
        ("auto", "Held-out error"),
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


def test_reports_input_map_shows_zones_at_the_grids_edge(monkeypatch):
    from finescale.core.report import page as report

    shown = []
    monkeypatch.setattr(report, "draw_maps", lambda maps, *_: shown.extend(maps.values()) or [])
    zones = polygons([box(0, 0, 2, 1), box(2, 0, 4, 1)], v=[2, 6])
    disaggregate(zones, "v", "arealweighting", cell_size=100, output_report="r.html")
    np.testing.assert_allclose(shown, [[[1, 1, 3, 3]]] * 2)
