"""The report's answers are true of the run, and read well."""

import base64
import json
import re
from datetime import date
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import shapely
from regions import block_sums, opened, polygons, raster, smooth, squares

from finescale import disaggregate
from finescale.core.geometry.grid import Grid
from finescale.core.geometry.shapes import Polygons
from finescale.core.learning.regression import fit_contrasts
from finescale.core.learning.responses import Response, responses
from finescale.core.models.fit import Chart, Series
from finescale.core.report.covariates import direction
from finescale.core.report.figures import percent, shown
from finescale.core.report.maps import Painting
from finescale.core.report.plots import draw_chart
from finescale.core.text import LABELS_VARIABLE, LANGUAGE_VARIABLE, SEPARATORS_VARIABLE, tr, with_labels


def report(*arguments, **settings):
    """The result, and the words of its report without the command."""
    result = disaggregate(*arguments, output_report="r.html", **settings)
    page = Path("r.html").read_text(encoding="utf-8").partition("<body>")[2].partition("<pre>")[0]
    return result, unescape(re.sub("<[^>]*>", " ", page))


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (1234567.8, 3, "1,234,568"),
        (0.000043, 2, "0.000043"),
        (9.996, 3, "10"),
        (-0.5, 4, "-0.5"),
        (4.3e-16, 2, "4.3 × 10⁻¹⁶"),
        (np.nan, 2, "–"),
    ],
)
def test_figures_are_written_out(value, digits, text):
    assert shown(value, digits) == text


def test_numbers_follow_the_language_unless_the_desktop_sets_separators(monkeypatch):
    monkeypatch.setenv(LANGUAGE_VARIABLE, "pt_BR")
    assert shown(1234.56, 6) == "1.234,56"
    assert tr("{name}: {n:,.1f}", name="v1.5, b", n=np.float32(1234.5)) == "v1.5, b: 1.234,5"
    monkeypatch.setenv(SEPARATORS_VARIABLE, "’.")
    assert shown(1234.56, 6) == "1’234.56"


def test_labels_replace_names_but_not_the_users_own_words():
    message = "The zone's 'FIELD' in /data/INPUT/INPUT.shp: set FIELD, or INPUT_RASTER."
    labels = {"FIELD": "Value field", "INPUT": "Zones", "INPUT_RASTER": "Coarse raster"}
    expected = "The zone's 'FIELD' in /data/INPUT/INPUT.shp: set “Value field”, or “Coarse raster”."
    assert with_labels(message, labels) == expected


def test_automatic_report_answers_with_the_runs_figures_and_cites_only_its_members(region):
    result, text = report(region.zones, "count", covariates=region.covariates, methods=["arealweighting"], folds=1)
    facts = result.summary["diagnostics"]
    gain, (lower, upper) = facts["gain_over_areal"], facts["gain_over_areal_range"]
    assert f"its error was {1 - gain:.0%} as large, which could also be {1 - upper:.0%} to {1 - lower:.0%}." in text
    assert "Yes. Tests on merged" in text and "They beat a smooth surface." in text
    name, first = next(iter(facts["covariates"].items()))
    assert f"comes from: '{name}' {first['share']:.0%}" in text
    areas = result.summary["areas"]
    assert f"The map spreads the {region.truth.sum():,.0f} of 'count' over cells of 100 m" in text
    assert (
        max(areas["relative"]) < 0.2
        and f"single cells: by its own estimate they are off by about {percent(areas['relative'][0])}." in text
    )
    assert re.search(r"first +\d+% +higher", text) and "The CRS is EPSG:3035" in text and "first.tif" in text
    assert text.index("The map spreads") < text.index("A reviewer") and date.today().isoformat() in text
    (bars,) = result.summary["charts"][0]["series"]
    assert (bars["x"][0], bars["y"][0]) == ("The blend: this map", pytest.approx(100 * (1 - gain)))
    assert "Kyriakidis, P." in text and not re.search(r"Monteiro|Malone|Fendrich|Nandi|Dewage|\de-\d", text)


@pytest.mark.parametrize("method", ["auto", "laplacelm"])
def test_too_few_zones_claim_no_fit(method):
    layers = [raster("x.tif", [[1, 2], [3, 4]])]
    _, text = report(polygons(squares(1, 1, 2), v=[8]), "v", method, covariates=layers)
    assert "No model was fitted" in text and "the map is an even spread" in text and "et al." not in text


def test_bayesian_report_shows_the_risk_and_names_the_zone_that_differs_most(monkeypatch):
    monkeypatch.setenv(LABELS_VARIABLE, json.dumps({"PRESERVE": "Give back"}))
    zones = polygons(squares(2, 2, 2), cases=[130, 130, 10, 130], name=list("abcd"))
    flat = {"spatial_field": False, "zone_effect": False, "weights": raster("people.tif", np.full((4, 4), 500))}
    _, text = report(zones, "cases", "bayesianregression", **flat)
    assert "zone 3 (c) differs most: its 'cases' is given as 10, and the map has 100." in text
    assert "Turn “Give back” on" in text and "expected value may typically" in text


def test_every_field_has_its_total_and_its_map():
    zones = polygons(squares(2, 1, 2), **{name: [10**n, 2 * 10**n] for n, name in enumerate("abcde")})
    _, text = report(zones, list("abcde"), "arealweighting", cell_size=100)
    assert re.search(r"a +3 .* b +30 .* e +30,000 ", text, re.DOTALL) and "spreads the 30,000 of 'e'" in text
    assert Path("r.html").read_text(encoding="utf-8").count('alt="The map"') == 5


def test_zones_are_named_with_the_largest_gaps_first():
    zones = polygons(squares(2, 2, 2), code=list("wxyz"), NAME=["Ash", "Elm", "Oak", "Ash"], cases=[130, 150, 10, 110])
    flat = {"spatial_field": False, "zone_effect": False, "weights": raster("people.tif", np.full((4, 4), 500))}
    _, text = report(zones, "cases", "bayesianregression", **flat)
    rows = [(name, round(float(gap))) for name, gap in re.findall(r"(Ash|Elm|Oak) +\d+ +100 +(\S+)", text)]
    assert rows == [("Oak", 90), ("Elm", -50), ("Ash", -30), ("Ash", -10)]


def test_zones_are_painted_to_the_grids_edge_with_their_borders():
    grid = Grid("EPSG:3035", (100, 0, 0, 0, -100, 0), 1, 4)
    painting = Painting.of(Polygons(np.array([shapely.box(0, 0, 1, 1), shapely.box(1, 0, 4, 1)])).outlines(), 2, grid)
    assert painting.area.tolist() == [1, 3]
    assert painting.filled(np.array([5, 7]))[80].tolist() == [5] * 160 + [7] * 480
    assert np.flatnonzero(painting.borders[80, :, 3]).tolist() == [0, 160, 639]


@pytest.mark.parametrize(
    ("effect", "told"),
    [
        ([0, 1, 2, 3, 4], "higher, steadily"),
        ([4, 1, 0.2, 0, 0], "lower, but that levels off"),
        ([0, 0, 0.2, 1, 4], "higher, mostly at high values"),
        ([0, 3, 4, 3, 1], "higher at first, then lower again"),
        ([4, 1, 0, 1, 2], "lower at first, then higher again"),
    ],
)
def test_a_curve_is_put_into_words(effect, told):
    assert direction(Response(0, "x", np.arange(5.0), np.array(effect), False)) == told


def test_a_known_slope_and_known_classes_are_drawn_as_they_are():
    random = np.random.default_rng(0)
    height, cover = smooth((40, 40), 2, random), np.where(smooth((40, 40), 2, random) > 0, 3, 7)
    coarse = raster("t.tif", block_sums(20 - 3 * height + 2 * (cover == 7), 4) / 16, 400)
    layers = {"covariates": [raster("h.tif", height)], "categorical": [raster("c.tif", cover)]}
    with opened("arealweighting", input_raster=coarse, **layers) as (job, problem):
        slope, classes = responses(problem, fit_contrasts(problem, 0).model, 0, [0, 1])
    assert np.polyfit(slope.values, slope.effect, 1)[0] == pytest.approx(-3, abs=0.1)
    assert classes.values.tolist() == [3, 7] and np.diff(classes.effect) == pytest.approx(2, abs=0.1)


def test_a_long_name_stays_whole_in_a_chart():
    name = "Bayesian area-to-point regression kriging of the evening's temperature"
    picture = draw_chart(Chart("", "", "", (Series("", [name], np.ones(1), style="bars"),)))
    drawn = unescape(base64.b64decode(picture.source.partition(",")[2]).decode())
    assert name in " ".join(re.findall("<text[^>]*>(.*?)</text>", drawn))
