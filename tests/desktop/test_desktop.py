"""The ZIP, unpacked into a new profile of the real desktop, through a user's first session."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from mirrors import offline, write_uv_wheel
from publisher import Publisher
from qgis.core import Qgis, QgsVectorLayer
from workbench import MARK, ROOT, start_qgis

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def screen():
    """A virtual one, because the desktop of QGIS 3.22 crashes off screen."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        server.terminate()


def install_zip(folder):
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", folder], check=True)
    shutil.unpack_archive(next(folder.glob("*.zip")), folder / "profiles" / "default" / "python" / "plugins")


def run_desktop(folder, script, **variables):
    """What the script has noted."""
    with start_qgis(
        folder, "desktop", "--code", script, SESSION_FOLDER=str(folder), PYTHONPATH=str(HERE), **variables
    ) as qgis:
        try:
            printed = qgis.communicate(timeout=240)[0]
        finally:
            qgis.kill()
    assert qgis.returncode == 0, printed
    return json.loads((folder / "seen.json").read_text())


def test_newcomer_gets_a_visible_styled_map_and_its_report_in_a_few_clicks(tmp_path, screen):
    """The engine is there already. Installing it is one click, and its message then saves two."""
    install_zip(tmp_path)
    seen = run_desktop(tmp_path, ROOT / "scripts" / "screenshots.py", NEWCOMER_FOLDER=str(tmp_path), **screen)
    assert seen["clicks"] == ["Raster", "Finescale", "Load the example", "Run", "Close", "Open the report"]
    assert seen["shown"][0] == ["population: Map", "singlebandpseudocolor"] and seen["in view"]
    assert "A target is off by about" in seen["report"]
    lines = seen["log"].partition("Execution completed")[0].strip().splitlines()
    lines = [line for line in lines if line and not line.endswith(" left")]
    assert lines[-1].startswith("What next?") and len(set(lines)) == len(lines)
    assert "set “The values are” to mean" in seen["log"]


def test_newcomer_gets_from_boundaries_and_a_workbook_to_a_map_in_one_dialog(tmp_path, screen, county):
    install_zip(tmp_path)
    variables = {"NEWCOMER_COUNTY": str(county), "no_proxy": "127.0.0.1", **screen}
    with Publisher(county / "mirror") as server:
        seen = run_desktop(tmp_path, HERE / "newcomer.py", FINESCALE_DATA_MIRROR=server.address, **variables)
    assert not seen["fault"], seen["fault"]
    rows = [row.attributes() for row in QgsVectorLayer(f"{county / 'census.xlsx'}|layername=Table 1").getFeatures()]
    assert seen["map"] == pytest.approx([next(float(row[2]) for row in rows if row[1] == "Total"), 100])
    assert seen["fields"] == ["fid", "code", "Code", "District", "Residents"]
    assert "14 of the 14 zones have a row" in seen["log"] and "To download: GHSL" in seen["log"]
    assert "Is that better than an even spread? Yes." in seen["log"]
    assert "Residents" in seen["offered"] and seen["chosen"] == [["Residents"], ["Residents"], "Code", None]
    assert seen["cache"] == ["Empty the cache (1 MB)", "Empty the cache (0 MB)"]


def test_an_analysts_own_layers_open_with_the_right_guess_or_none_and_end_in_a_map_with_its_report(tmp_path, screen):
    if not (data := ROOT.parent / "shared" / "data").is_dir():
        pytest.skip("the real cases are not beside this checkout")
    install_zip(tmp_path)
    seen = run_desktop(tmp_path, HERE / "analyst.py", ANALYST_DATA=str(data), **screen)
    assert not seen.pop("fault")
    reports = seen.pop("reports")
    assert {name: job.get("guessed") for name, job in seen.items()} == {
        "espoo": {"INPUT": "coarse", "FIELD": "pop"},
        "espoo-sharpen": {},
        "espoo-risk": {"INPUT": "coarse"},
        "espoo-validation": {"INPUT_RASTER": seen["espoo"]["name"]},
        "espoo-reopened": None,
        "newhaven-itself": {"INPUT": "coarse", "FIELD": ["pop"]},
        "newhaven": {"INPUT": "coarse", "FIELD": ["pop"]},
        "carolinas": {"INPUT_RASTER": "tas"},
        "madagascar": {"INPUT": "coarse", "FIELD": "inc", "WEIGHTS": "population"},
    }
    assert seen["espoo-validation"]["scores"] == [pytest.approx(19, abs=2), pytest.approx(36.243, abs=0.001)]
    assert seen["espoo-reopened"]["legend"] == seen["espoo"]["legend"]
    assert "are the zones themselves" in seen["newhaven-itself"]["log"] and "themselves" not in seen["newhaven"]["log"]
    assert "(run 2, " in seen["newhaven"]["name"] and reports[3].startswith("pop: Report (run 2, ")
    units = {"espoo": "per cell", "newhaven": "per km²", "carolinas": "°C", "madagascar": "per person at risk"}
    for name, unit in units.items():
        assert seen[name]["legend"][-1].endswith(unit)
        assert "by its own estimate" in (tmp_path / f"{name}.html").read_text(encoding="utf-8")
    assert "single cells: by" not in (tmp_path / "madagascar.html").read_text(encoding="utf-8")  # they are 40% off
    series = seen["carolinas"]
    assert series["january"] == pytest.approx([1.4, 10.9], abs=0.3)
    assert series["july"][0] > 20 if Qgis.versionInt() >= 33800 else "only from QGIS 3.38 on" in series["log"]


@pytest.fixture(scope="module")
def seen(tmp_path_factory, screen):
    folder = tmp_path_factory.mktemp("session")
    install_zip(folder)
    write_uv_wheel(folder)
    variables = {MARK: str(folder), **offline(folder)}
    notes = run_desktop(folder, HERE / "session.py", FINESCALE_PYTHON="", **screen, **variables)
    assert not notes["fault"], notes["fault"]
    return notes


def test_bar_says_what_will_be_downloaded_and_then_what_is_being_done(seen):
    assert re.match(r"The engine is not installed\. Installing downloads about \d+ MB .* Python", seen["at start"])
    assert re.fullmatch(r"\w+ the libraries.*: \d+%", seen["progress"])


def test_installation_can_be_cancelled_and_tried_again(seen):
    assert seen["after cancel"] == "Cancelled."
    assert "no build of a package" in seen["after failure"] and "numpy" in seen["after failure"]
    assert seen["after retry"].startswith("The engine is installed")


def test_settings_page_shows_the_private_environment(seen):
    assert "ready" in seen["status"] and "profiles/default/finescale/engine/bin/python" in seen["status"]


def test_the_vector_menu_opens_the_transfer_and_its_weights_offer_their_fields(seen):
    name = "population: Targets with values"
    assert seen["transfer"] == {"floors": True, "name": name, "total": pytest.approx(seen["true total"])}


def test_a_raster_as_weights_clears_the_weight_field(seen):
    assert seen["weight fields"] == ["floors", ""]


def test_example_loads_styled(seen):
    assert len(seen["example"]) == 12
    assert (seen["example"]["zones"], seen["example"]["buildings"]) == ("graduatedSymbol", "singlebandpseudocolor")


def test_untouched_dialogs_give_the_jobs_defaults(seen):
    assert seen["changed defaults"] == []


def test_the_menu_s_dialog_learns_from_the_targets_though_scripts_do_not(seen):
    assert seen["learns"] == [True, False]


def test_dialog_loads_just_the_map_and_makes_the_report(seen):
    expected = ["singlebandpseudocolor", pytest.approx(seen["true total"], rel=1e-5)]
    assert seen["results"] == {"population: Disaggregate (automatic)": expected}
    assert seen["report"] > 10_000


def test_batch_keeps_each_rows_total(seen):
    assert seen["batch"] == pytest.approx([1, 1], rel=1e-5)


def test_manual_follows_its_links(seen):
    assert seen["manual"] == "Parameters"


def test_help_button_opens_the_manual_at_its_heading(seen):
    assert seen["help"] == "Map the risk of a disease"


def test_short_dialogs_open_filled_from_the_project(seen):
    assert seen["guessed"] == {
        "counts": ["zones", "population"],
        "sharpen": ["coarse_temperature", None],
        "risk": ["zones", "population", "cases"],
    }


def test_dialogs_speak_of_labels_and_scripts_of_names(seen):
    assert seen["in the dialog"] == "“Lower bound” (2.0) must be below “Upper bound” (1.0)."
    assert "LOWER (2.0) must be below UPPER (1.0)." in seen["in a script"]


def test_example_model_runs_from_the_toolbox(seen):
    assert seen["model"] == ["Example models", pytest.approx(seen["true total"], rel=1e-5)]


def test_a_step_opens_in_the_model_designer(seen):
    assert seen["step"] == "finescale:arealweighting"


def test_unloading_during_a_run_leaves_nothing_and_reloading_restores_all(seen):
    assert seen["unloaded"] == {"menus": 0, "provider": False, "language": False, "manual": False, "children": []}
    assert seen["reloaded"] == {"menus": 2, "provider": True, "language": True, "manual": False, "children": []}


def test_qgis_never_imports_the_engines_packages(seen):
    assert seen["imported"] == []
