"""The ZIP's own installer and runner, under OSGeo4W's variables and in a profile with a space and an accent."""

import os
import re
import runpy
import shutil
import sys
import time
import winreg
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import geopandas as gpd
import numpy as np
import psutil
import pytest
import rasterio
from osgeo4w import ORIGINAL, ROOT, WHEELS, Failed, Qgis, events, finish, reach

runpy.run_path(str(ROOT / "launch.py"))
sys.path.append(str(ROOT / "tests" / "engine"))
from mirrors import write_python_mirror, write_wheels  # noqa: E402
from regions import QUICK, Region  # noqa: E402

from finescale.processing_provider.engine.requirements import required  # noqa: E402

LONG = {"CELL_SIZE": 1, "WORKERS": 2}  # 29 million cells


@pytest.fixture(scope="module")
def qgis(tmp_path_factory):
    """With the real packages."""
    qgis = Qgis.with_plugin(tmp_path_factory.mktemp("q"))
    assert " " in str(qgis.profile) and not str(qgis.profile).isascii()
    qgis.install()
    return qgis


@pytest.fixture
def bare(tmp_path_factory):
    """Without an engine, and with packages of one line, for what concerns only the choice of a Python."""
    home = tmp_path_factory.mktemp("q")
    write_wheels(home / "wheels", required("engine"))
    shutil.copy(next(WHEELS.glob("uv-*.whl")), home / "wheels")
    qgis = Qgis.with_plugin(home)
    qgis.variables["PIP_FIND_LINKS"] = (home / "wheels").as_uri()
    return qgis


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    return Region(tmp_path_factory.mktemp("região"))


@pytest.fixture(scope="module")
def zones(region):
    path = region.covariates[0].with_name("freguesias de Évora.gpkg")
    region.zones.to_file(path)
    return {"INPUT": path, "FIELD": "count"}


def total(path):
    with rasterio.open(path) as file:
        return np.nansum(file.read(1), dtype=float)


def workers(process):
    found = []
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error, OSError):  # it is starting or ending
                if "popen_loky" in " ".join(child.cmdline()):
                    found.append(child)
    return found


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.5)


def test_engine_is_installed_by_uv_and_nothing_else_stays(qgis):
    assert qgis.engine_home == qgis.folder / "apps/Python312"
    assert "\nuv = " in (qgis.profile / "finescale/engine/pyvenv.cfg").read_text(encoding="utf-8")
    assert os.listdir(qgis.profile / "finescale") == ["engine"]


def check_on_a_pool(qgis, region, zones, method, **outputs):
    settings = {name.upper(): value for name, value in QUICK[method].items()}
    if method != "pycnophylactic":
        settings["COVARIATES"] = region.covariates
    process = qgis.start_job(method, **zones, **settings, **outputs, CELL_SIZE=50, TILE_SIZE=16, WORKERS=2)
    with ThreadPoolExecutor() as watcher:
        finished = watcher.submit(finish, process)
        wait_until(lambda: finished.done() or len(workers(process)) >= 2)
        had_workers = not finished.done()
        finished.result()
    assert had_workers and not list(qgis.temporary.glob("finescale*"))  # PyTorch leaves a folder of its own
    assert total(outputs["OUTPUT"]) == pytest.approx(region.zones["count"].sum(), rel=1e-5)


@pytest.mark.parametrize("method", [method for method in QUICK if method != "cnn"])
def test_method_keeps_the_total_on_a_pool(qgis, region, zones, tmp_path, method):
    report = {"OUTPUT_REPORT": tmp_path / "relatório.html"} if method == "auto" else {}
    check_on_a_pool(qgis, region, zones, method, OUTPUT=tmp_path / "população.tif", **report)
    assert sorted(tmp_path.iterdir()) == [tmp_path / "população.tif", *report.values()]


@pytest.mark.parametrize("how", ["cancel", "qgis_killed"])
def test_interruption_leaves_the_earlier_map_and_nothing_else(qgis, zones, tmp_path, how):
    (tmp_path / "map.tif").write_text("earlier")
    with qgis.start_job("arealweighting", **zones, **LONG, OUTPUT=tmp_path / "map.tif") as process:
        reach(process, "Writing the map")
        children = psutil.Process(process.pid).children(recursive=True)
        assert workers(process)
        if how == "cancel":
            print(file=process.stdin, flush=True)
            assert list(events(process))[-1] == ["error", "Cancelled."]
        else:
            process.kill()
    wait_until(lambda: not any(child.is_running() for child in children))
    wait_until(lambda: os.listdir(tmp_path) == ["map.tif"] and os.listdir(qgis.temporary) == [])
    assert (tmp_path / "map.tif").read_text() == "earlier"


@pytest.fixture
def earlier(region, tmp_path):
    outputs = {"OUTPUT": tmp_path / "map.tif", "OUTPUT_ZONES": tmp_path / "audit.gpkg"}
    shutil.copy(region.covariates[0], outputs["OUTPUT"])
    shutil.copy(region.covariates[1], outputs["OUTPUT_ZONES"])
    return outputs


@pytest.mark.parametrize("name", ["OUTPUT", "OUTPUT_ZONES"])
def test_open_output_is_refused_before_the_work(qgis, zones, earlier, name):
    with rasterio.open(earlier[name]), pytest.raises(Failed, match=f"{name}.*remove its layer from QGIS") as failure:
        qgis.run("arealweighting", **zones, **earlier, CELL_SIZE=100)
    assert "setProgressText" not in [kind for kind, _ in failure.value.log]


@pytest.mark.parametrize("name", ["OUTPUT", "OUTPUT_ZONES"])
def test_output_opened_during_the_run_replaces_none_and_keeps_the_result(qgis, region, zones, earlier, name):
    before = [path.read_bytes() for path in earlier.values()]
    process = qgis.start_job("arealweighting", **zones, **earlier, CELL_SIZE=5)
    reach(process, "Aligning")
    with rasterio.open(earlier[name]), pytest.raises(Failed, match="remove its layer from QGIS") as failure:
        finish(process)
    assert [path.read_bytes() for path in earlier.values()] == before
    locked, audit, raster = map(Path, re.findall("'(.*?)'", str(failure.value)))
    assert locked == earlier[name] and len(gpd.read_file(audit)) == len(region.zones)
    assert total(raster) == pytest.approx(region.zones["count"].sum(), rel=1e-5)


def test_upgrade_of_qgis_is_noticed_and_repaired(qgis, region, zones, tmp_path):
    job = {**zones, "CELL_SIZE": 100, "OUTPUT": tmp_path / "map.tif"}
    qgis.folder = qgis.folder.rename(qgis.folder.with_name("QGIS 3.44.0"))
    with pytest.raises(Failed, match="needs repair.*upgrade of QGIS"):
        qgis.run("arealweighting", **job)
    qgis.install()
    qgis.run("arealweighting", **job)
    assert total(job["OUTPUT"]) == pytest.approx(region.zones["count"].sum(), rel=1e-5)


def test_cnn_extra_installs_within_windows_limit_on_paths_and_runs(qgis, region, zones, tmp_path):
    qgis.install("cnn")
    # Wine has no such limit. Windows allows 20 characters in an account's name.
    profile = rf"C:\Users\{'n' * 20}\AppData\Roaming\QGIS\QGIS3\profiles\default"
    paths = (os.path.join(folder, name) for folder, _, names in os.walk(qgis.profile) for name in names)
    assert len(profile) + max(map(len, paths)) - len(str(qgis.profile)) < 260
    check_on_a_pool(qgis, region, zones, "cnn", OUTPUT=tmp_path / "map.tif")


def test_pip_serves_where_uv_cannot_be_had(bare):
    next((bare.home / "wheels").glob("uv-*.whl")).unlink()
    bare.install()
    assert (bare.profile / "finescale/engine/Scripts/pip.exe").is_file()


def spoil(qgis):
    """Its Python still runs, but no environment that is made from it does."""
    (qgis.folder / "apps/Python312/Lib/venv/scripts/nt/python.exe").write_text("not a program")


def test_python_from_the_registry_stands_in(bare):
    spoil(bare)
    keys = [r"Software\Python\Finescale" + below for below in (r"\3.12\InstallPath", r"\3.12", "")]
    winreg.SetValue(winreg.HKEY_CURRENT_USER, keys[0], winreg.REG_SZ, str(ORIGINAL / "apps/Python312"))
    try:
        bare.install()
    finally:
        for key in keys:
            winreg.DeleteKey(winreg.HKEY_CURRENT_USER, key)
    assert bare.engine_home == ORIGINAL / "apps/Python312"


def test_python_is_downloaded_where_none_will_do(bare):
    spoil(bare)
    bare.variables.update(write_python_mirror(bare.home / "mirror")[1])
    bare.install()
    assert bare.engine_home.is_relative_to(bare.profile / "finescale/python")
