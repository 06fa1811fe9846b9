"""The report's answers are true of the run, and read well."""

import base64
import json
import re
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from regions import polygons, raster, squares

from finescale import disaggregate
from finescale.core.models.fit import Chart, Series
from finescale.core.report.figures import shown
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
    assert f"the error fell by {gain:.0%}, which could also be {lower:.0%} to {upper:.0%}." in text
    assert "Yes. Tests on merged" in text and "They beat a smooth surface." in text
    name, first = next(iter(facts["covariates"].items()))
    assert f"comes from: '{name}' {first['share']:.0%}" in text
    told = float(re.search(r"'count' is ([\d.]+), give or take", text)[1])
    assert told == pytest.approx(np.nanmedian(result.map), rel=0.05)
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


def test_every_field_is_named_with_its_total():
    zones = polygons(squares(2, 1, 2), a=[1, 2], b=[10, 20], c=[1000, 2000])
    _, text = report(zones, ["a", "b", "c"], "arealweighting", cell_size=100)
    assert re.search(r"a +3 .* b +30 .* c +3,000 ", text)


def test_a_long_name_stays_whole_in_a_chart():
    name = "Bayesian area-to-point regression kriging of the evening's temperature"
    picture = draw_chart(Chart("", "", "", (Series("", [name], np.ones(1), style="bars"),)))
    drawn = unescape(base64.b64decode(picture.source.partition(",")[2]).decode())
    assert name in " ".join(re.findall("<text[^>]*>(.*?)</text>", drawn))
