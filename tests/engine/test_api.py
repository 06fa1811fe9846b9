import datetime
import inspect
import pydoc
import runpy
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from conftest import ROOT
from regions import X0, Y0, box, polygons, squares

import finescale
from finescale.core.job import JOBS, make_job

matplotlib.use("agg")


def test_the_stub_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "python_stub.py"))
    assert script["STUB"].read_text(encoding="utf-8") == script["stub"](), "run: python scripts/python_stub.py"


@pytest.mark.parametrize("name", JOBS)
def test_each_algorithm_is_a_function_whose_help_explains_every_parameter(name):
    function = getattr(finescale, name)
    parameters, text = inspect.signature(function).parameters, " ".join(pydoc.render_doc(function).split())
    assert name in dir(finescale) and name in finescale.__all__
    for option in JOBS[name].options():
        if option.name not in ("INPUT", "INPUT_RASTER", "INPUT_RASTERS"):
            assert option.name.lower() in parameters and option.help.split(".")[0][:30] in text


def test_the_defaults_that_a_signature_shows_are_the_jobs(region):
    shown = {name: p.default for name, p in inspect.signature(finescale.auto).parameters.items()}
    given = {"input_raster": region.coarse_files["mean"]}
    del shown["zones"], shown["listener"]
    assert shown["quantity"] == "auto" and make_job("auto", shown | given) == make_job("auto", given)


def test_functions_run_their_algorithm_and_name_a_misspelt_parameter():
    zones = polygons(squares(1, 2, 2), people=[8, 4])
    result = finescale.arealweighting(zones, "people", cell_size=100)
    np.testing.assert_allclose(result.map, [[2, 2, 1, 1]] * 2, rtol=1e-5)
    scores = finescale.validate(input_raster=result.outputs["OUTPUT"], truth=zones, truth_field="people")
    assert scores.outputs["MAE"] == pytest.approx(0, abs=1e-5) and "MAE" in scores._repr_html_()
    with pytest.raises(finescale.FinescaleError, match="Did you mean 'CELL_SIZE'"):
        finescale.arealweighting(zones=zones, field="people", cellsize=100)


def test_a_transfer_needs_no_paths():
    zones, targets = polygons(squares(1, 2, 2), people=[8, 4]), polygons([box(1, 0, 3, 2)])
    result = finescale.transfer(zones, "people", targets=targets)
    assert result.targets["people"][0] == pytest.approx(6, rel=1e-4) and "OUTPUT_TARGETS" in result._repr_html_()


def test_a_geodataframe_can_be_one_of_the_covariates():
    zones, houses = polygons(squares(1, 2, 2), v=[8, 4]), polygons(squares(1, 1, 1), floors=[2])
    layers = [houses, {"path": houses, "name": "floors", "field": "floors"}]
    result = finescale.arealweighting(zones, "v", covariates=layers, cell_size=100)
    assert [layer["name"] for layer in result.summary["settings"]["COVARIATES"]] == ["covariate_1", "floors"]


def test_a_geodataframe_comes_back_with_its_own_columns_and_dates():
    zones = polygons(squares(1, 2, 2), v=[8, 4], day=[datetime.date(2020, 2, 29), None])
    audit = finescale.arealweighting(zones, "v", cell_size=100).audit
    assert list(audit.columns[:3]) == ["v", "day", "given"] and list(audit["day"]) == list(zones["day"])


def test_listing_the_package_loads_none_of_the_engines_packages():
    script = f"""
import runpy, sys
runpy.run_path({str(ROOT / "launch.py")!r})
import finescale
print("dissever" in dir(finescale), hasattr(finescale, "serverClassFactory"), "numpy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["True", "False", "False"]


def test_a_result_plots_where_it_lies_and_shows_users_text_as_text():
    name = "<b>$x^$"
    result = finescale.arealweighting(polygons(squares(2, 1, 2), **{name: [8, 4]}), name, cell_size=100)
    axes = result.plot()
    axes.figure.canvas.draw()
    (image,) = axes.images
    np.testing.assert_allclose(image.get_array()[:, 0], [2, 2, 1, 1], rtol=1e-5)
    np.testing.assert_allclose((image.get_transform() - axes.transData).transform([2, 4]), [X0 + 200, Y0 - 400])
    assert axes.get_xlim() == (X0, X0 + 200) and axes.get_ylim() == (Y0 - 400, Y0)
    html = result._repr_html_()
    assert "data:image/png" in html and "&lt;b&gt;" in html and "<b>" not in html
    assert "4 × 2" in repr(result) and len(repr(result)) < 500
