"""The engine as a process: cancel, kills, a full disk, resuming and a cluster."""

import ast
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import rasterio
from conftest import ROOT
from regions import box, polygons, raster

from finescale import FinescaleError, disaggregate
from finescale.core.execution import workspace

not_on_windows = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such means")


@pytest.fixture
def job(region, monkeypatch):
    """Enough tiles for a pool; an earlier file stands at the output's path."""
    monkeypatch.setenv("FINESCALE_SCRATCH", str(Path("scratch").resolve()))
    Path("out").mkdir()
    Path("out/map.tif").write_text("earlier")
    region.zones.to_file("zones.gpkg")
    layers = {"INPUT": "zones.gpkg", "FIELD": "count", "COVARIATES": [str(path) for path in region.covariates]}
    return {**layers, "CELL_SIZE": 10, "TILE_SIZE": 32, "OUTPUT": "out/map.tif"}


def start(parameters, algorithm="arealweighting", within=(), **options):
    Path("job.json").write_text(json.dumps({"algorithm": algorithm, "parameters": parameters}))
    command = [*within, sys.executable, ROOT / "launch.py", "run", "job.json", "--events"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options)


def events(engine):
    return map(json.loads, engine.stdout)


def reach(engine, stage):
    next(event for event in events(engine) if event.get("stage") == stage)
    return psutil.Process(engine.pid).children(recursive=True)


def assert_nothing_left(children):
    deadline = time.monotonic() + 10
    while any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    while sys.platform == "win32" and time.monotonic() < deadline and list(Path().glob("*/*finescale-*")):
        time.sleep(0.05)  # there, another process removes what the engine had open
    assert os.listdir("out") == ["map.tif"] and Path("out/map.tif").read_text() == "earlier"
    assert not list(Path("scratch").glob("*"))


def test_core_imports_no_qgis():
    for file in (ROOT / "core").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = (
                [alias.name for alias in node.names]
                if isinstance(node, ast.Import)
                else [getattr(node, "module", None) or ""]
            )
            assert not any(name.startswith(("qgis", "PyQt", "plugin", "processing")) for name in names), file


def test_command_line_runs_a_job_and_explains_a_bad_one(job):
    command = [sys.executable, ROOT / "launch.py", "run", "job.json"]
    for field, code, text in (("count", 0, "OUTPUT: "), ("cuont", 1, "Did you mean 'count'")):
        Path("job.json").write_text(
            json.dumps({"algorithm": "arealweighting", "parameters": {**job, "FIELD": field, "CELL_SIZE": 100}})
        )
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == code and text in done.stdout + done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("stage", ["Aligning the layers", "Balancing", "Writing the map"])
def test_cancel_leaves_nothing(job, stage):
    with start(job) as engine:
        children = reach(engine, stage)
        engine.stdin.close()
        assert engine.wait(10) == 130
    assert_nothing_left(children)


@pytest.mark.parametrize("by_signal", [False, pytest.param(True, marks=not_on_windows)])
def test_slow_cancel_reports_no_fault_of_its_own_making(job, by_signal):
    """With many files to remove, the run finds its workers and tiles gone before the engine exits."""
    for folder in range(200):  # Wine searches the whole folder for each new name
        Path("many", str(folder)).mkdir(parents=True)
        for number in range(100):
            Path("many", str(folder), str(number)).touch()
    with start(job) as engine:
        children = reach(engine, "Balancing")
        Path("many").rename(next(Path("out").glob(".finescale-*")) / "many")
        engine.terminate() if by_signal else engine.stdin.close()
        assert "error" not in [event["event"] for event in events(engine)] and engine.wait() == 130
    assert_nothing_left(children)


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core starts no pool")
def test_killed_worker_is_a_message(job):
    with start(job) as engine:
        children = reach(engine, "Balancing")
        next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()
        assert "worker process was killed" in list(events(engine))[-1]["message"] and engine.wait() == 1
    assert_nothing_left(children)


@not_on_windows
@pytest.mark.parametrize("settings", [{}, {"TILE_SIZE": 4096}], ids=["scratch", "output"])
def test_limit_on_the_size_of_files_is_a_message(job, settings):
    import resource

    def small_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    with start({**job, **settings}, preexec_fn=small_files, stderr=subprocess.DEVNULL) as engine:
        assert "larger than a file may be" in list(events(engine))[-1]["message"] and engine.wait() == 1
    assert_nothing_left([])


@not_on_windows
@pytest.mark.parametrize("output", [{"OUTPUT": "small/map.tif"}, {"OUTPUT_ZONES": "small/audit.gpkg"}])
def test_full_disk_is_a_message(job, output):
    Path("small").mkdir()
    mount = 'mount -t tmpfs -o size=12k tmpfs small && exec "$@"'
    small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or subprocess.run([*small_disk, "true"]).returncode:
        pytest.skip("this user may not mount a disk")
    with start({**job, "TILE_SIZE": 4096, **output}, within=small_disk, stderr=subprocess.DEVNULL) as engine:
        assert "make room on that disk" in list(events(engine))[-1]["message"] and engine.wait() == 1
    assert_nothing_left([])


@pytest.mark.parametrize("content", ["import lost_library", "def cut_sh", "raise OSError('DLL load failed')"])
def test_damaged_package_asks_for_a_repair(job, content):
    Path("site-packages").mkdir()
    Path("site-packages/rasterio.py").write_text(content)
    with start(job, env={**os.environ, "PYTHONPATH": os.path.abspath("site-packages")}) as engine:
        assert "run 'Install the engine'" in list(events(engine))[-1]["message"] and engine.wait() == 1


def test_outputs_that_cannot_or_must_not_be_written():
    zones, weights = polygons([box(0, 0, 2, 1)], v=[1]), raster("w.tif", [[1, 2]])
    os.link("w.tif", "link.tif")
    for output, message in (
        ("link.tif", "would overwrite"),
        ("w.tif/map.tif", "Cannot write OUTPUT"),
        ("map.png", "end its name in"),
    ):
        with pytest.raises(FinescaleError, match=message):
            disaggregate(zones, "v", "arealweighting", weights=weights, output=output)
    assert sorted(os.listdir()) == ["link.tif", "w.tif"]


def test_too_little_scratch_space_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(workspace.shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(10**9, 0, 10**9))
    with pytest.raises(FinescaleError, match="needs about 12.0 GB.*CELL_SIZE 3.6 times"):
        disaggregate(polygons([box(0, 0, 1000, 100)], v=[1]), "v", "arealweighting", cell_size=1)


def read(path):
    with rasterio.open(path) as file:
        return file.read(1)


def test_two_runs_at_once(job):
    job = {**job, "TILE_SIZE": 96}
    with start({**job, "OUTPUT": "out/first.tif"}) as first:
        reach(first, "Aligning the layers")
        with start({**job, "OUTPUT": "out/second.tif"}) as second:
            assert [list(events(engine))[-1]["event"] for engine in (first, second)] == ["result"] * 2
    np.testing.assert_array_equal(read("out/first.tif"), read("out/second.tif"))


@pytest.mark.parametrize("changed", [False, True])
def test_killed_run_resumes_unless_its_inputs_changed(job, region, changed):
    job = {**job, "TILE_SIZE": 96, "SPATIAL_BASIS": 16, "OUTPUT_ZONES": "out/audit.gpkg"}
    with start({**job, "WORK_FOLDER": "work"}, "laplacelm") as engine:
        children = reach(engine, "Balancing")
        engine.kill()
    psutil.wait_procs(children, 10)
    assert not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children)
    region.zones.assign(count=region.zones["count"] + 500 * changed).to_file("zones.gpkg")
    messages, settings = [], {name.lower(): value for name, value in job.items() if name not in ("INPUT", "OUTPUT")}
    resumed = disaggregate(
        "zones.gpkg",
        method="laplacelm",
        work_folder="work",
        listener=lambda e: messages.append(e.get("message", "")),
        **settings,
    )
    assert ("starting afresh" if changed else "Resuming") in " ".join(messages) and not os.listdir("work")
    fresh = disaggregate("zones.gpkg", method="laplacelm", workers=1, **settings)
    np.testing.assert_array_equal(resumed.map, fresh.map)


def test_cluster_gives_the_pools_map_even_if_a_worker_dies(region, cluster):
    killed = []

    def kill_one(event):
        if event.get("stage") == "Writing the map" and not killed:
            killed.append(cluster.workers[0].pid)
            psutil.Process(killed[0]).kill()

    settings = {
        "zones": region.zones,
        "field": "count",
        "method": "arealweighting",
        "covariates": region.covariates,
        "cell_size": 20,
        "tile_size": 48,
    }
    remote = disaggregate(scheduler=cluster.scheduler_address, work_folder="work", listener=kill_one, **settings)
    np.testing.assert_array_equal(remote.map, disaggregate(**settings).map)
    assert killed


def test_cluster_reads_vector_layers(region, cluster):
    settings = {"covariates": [region.zones.set_geometry(region.zones.centroid.buffer(150))], "cell_size": 20}
    settings |= {"weights": region.zones.set_geometry(region.zones.centroid.buffer(300)), "tile_size": 48}
    arguments = region.zones, "count", "arealweighting"
    remote = disaggregate(*arguments, scheduler=cluster.scheduler_address, work_folder="work", **settings)
    np.testing.assert_array_equal(remote.map, disaggregate(*arguments, **settings).map)


@not_on_windows
def test_unshared_folder_and_unreachable_scheduler(region, cluster):
    settings = {
        "zones": region.zones,
        "field": "count",
        "method": "arealweighting",
        "scheduler": cluster.scheduler_address,
    }
    with open(shutil.copy(region.covariates[0], "x.tif"), "rb") as file:
        private = f"/proc/self/fd/{os.dup2(file.fileno(), 900)}"  # a path that exists for this process alone
        with pytest.raises(FinescaleError, match="cannot see '/proc/self"):
            disaggregate(covariates=private, **settings)
        os.close(900)
    cluster.close()
    with pytest.raises(FinescaleError, match="No Dask scheduler answers"):
        disaggregate(**settings)
