"""The ZIP, unpacked into a new profile of the real desktop, through a user's first session."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from workbench import MARK, ROOT, offline_pip, start_qgis

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def screen():
    """A virtual one, because the desktop of QGIS 3.22 crashes off screen."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield {"DISPLAY": f":{server.stdout.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        server.terminate()


@pytest.fixture(scope="module")
def seen(tmp_path_factory, screen):
    folder = tmp_path_factory.mktemp("session")
    subprocess.run([sys.executable, ROOT / "scripts" / "package.py", folder], check=True)
    shutil.unpack_archive(next(folder.glob("*.zip")), folder / "profiles" / "default" / "python" / "plugins")
    variables = {"SESSION_FOLDER": str(folder), "SESSION_HELPERS": str(HERE), MARK: str(folder), **offline_pip(folder)}
    with start_qgis(
        folder, "desktop", "--code", HERE / "session.py", FINESCALE_PYTHON="", **screen, **variables
    ) as qgis:
        try:
            printed = qgis.communicate(timeout=240)[0]
        finally:
            qgis.kill()
    assert qgis.returncode == 0, printed
    notes = json.loads((folder / "seen.json").read_text())
    assert not notes["fault"], notes["fault"]
    return notes


def test_plugin_says_what_is_missing(seen):
    assert "not installed" in seen["at start"] and "rasterio" in seen["at start"]


def test_installation_can_be_cancelled_and_tried_again(seen):
    assert seen["after cancel"] == "Cancelled."
    assert "could not be installed (No matching distribution found for numpy" in seen["after failure"]
    assert seen["after retry"].startswith("The engine is installed")


def test_settings_page_shows_the_private_environment(seen):
    assert "ready" in seen["status"] and "profiles/default/finescale/engine/bin/python" in seen["status"]


def test_example_loads_styled(seen):
    assert len(seen["example"]) == 10
    assert (seen["example"]["zones"], seen["example"]["buildings"]) == ("graduatedSymbol", "singlebandpseudocolor")


def test_untouched_dialogs_give_the_jobs_defaults(seen):
    assert seen["changed defaults"] == []


def test_dialog_loads_just_the_map_and_makes_the_report(seen):
    expected = ["singlebandpseudocolor", pytest.approx(seen["true total"], rel=1e-5)]
    assert seen["results"] == {"population: Disaggregate (automatic)": expected}
    assert seen["report"] > 10_000


def test_batch_keeps_each_rows_total(seen):
    assert seen["batch"] == pytest.approx([1, 1], rel=1e-5)


def test_manual_follows_its_links(seen):
    assert seen["manual"] == "Parameters"


def test_unloading_during_a_run_leaves_nothing_and_reloading_restores_all(seen):
    assert seen["unloaded"] == {"menus": 0, "provider": False, "language": False, "manual": False, "children": []}
    assert seen["reloaded"] == {"menus": 1, "provider": True, "language": True, "manual": False, "children": []}


def test_qgis_never_imports_the_engines_packages(seen):
    assert seen["imported"] == []
