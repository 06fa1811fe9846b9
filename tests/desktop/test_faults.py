"""Bad input and faults end in one clear sentence, and leave nothing behind."""

import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingException, QgsVectorLayer
from workbench import EVEN, Log, box, children, memory_layer, read_raster, run, save, spread, start_qgis, wait_until

from finescale.processing_provider.engine.settings import Settings

LONG = {"FIELD": "people", "CELL_SIZE": 0.02, "WORKERS": 2}  # 200 million cells


def process_named(words):
    return wait_until(lambda: next((pid for pid, command in children().items() if words in command), None))


def interrupt(zones, folder, action):
    """Start a long run over an earlier map, and act once it has workers. Gives its message and the seconds to end."""
    log, earlier = Log(), folder / "map.tif"
    earlier.write_text("earlier")

    def act():
        process_named("popen_loky")
        action(log)
        return time.monotonic()

    with ThreadPoolExecutor() as pool:
        acted = pool.submit(act)
        with pytest.raises(QgsProcessingException) as failure:
            run("arealweighting", log, INPUT=zones, **LONG, OUTPUT=earlier)
        wait_until(lambda: not children(), 2)
        seconds = time.monotonic() - acted.result()
    assert [path.read_text() for path in folder.iterdir()] == ["earlier"]
    return str(failure.value), seconds


def test_cancel_ends_everything_within_two_seconds(zones, tmp_path):
    message, seconds = interrupt(zones, tmp_path, Log.cancel)
    assert message == "Cancelled." and seconds < 2


def test_cancel_ends_an_engine_that_does_not_respond(zones, tmp_path):
    def freeze_and_cancel(log):
        os.kill(process_named("--events"), signal.SIGSTOP)
        log.cancel()

    message, seconds = interrupt(zones, tmp_path, freeze_and_cancel)
    assert message == "Cancelled." and seconds < 2


@pytest.mark.parametrize(
    "how, words", [(signal.SIGKILL, "lack of memory"), (signal.SIGSEGV, "crashed (exit code -11)")]
)
def test_engine_killed(zones, tmp_path, how, words):
    message, _ = interrupt(zones, tmp_path, lambda log: os.kill(process_named("--events"), how))
    assert words in message and "\n" not in message


def test_qgis_killed(zones, tmp_path_factory, tmp_path):
    scratch = tmp_path_factory.mktemp("temporary")
    source, folder = save(zones, tmp_path / "zones.gml").source(), tmp_path / "out"  # a format that is copied
    options = [f"--{name}={value}" for name, value in {**LONG, "INPUT": source, "OUTPUT": folder / "map.tif"}.items()]
    with start_qgis(
        tmp_path / "profile", "process", "run", "finescale:arealweighting", *options, TMPDIR=scratch
    ) as qgis:
        process_named("popen_loky")
        assert list(scratch.glob("finescale-job-*/*.gpkg"))
        qgis.kill()
    wait_until(lambda: not children(), 5)
    assert list(folder.iterdir()) == list(scratch.glob("finescale*")) == []


def test_two_runs_at_once(zones, tmp_path):
    path = save(zones, tmp_path / "zones.gpkg").source()

    def run_alone(size):
        algorithm = QgsApplication.processingRegistry().createAlgorithmById("finescale:arealweighting")
        given = {"INPUT": path, "FIELD": "people", "CELL_SIZE": size, "OUTPUT": str(tmp_path / f"{size}.tif")}
        return read_raster(algorithm.run(given, QgsProcessingContext(), Log())[0]["OUTPUT"])

    with ThreadPoolExecutor() as pool:
        fine, coarse = pool.map(run_alone, [100, 200])
    assert_allclose(fine, EVEN)
    assert_allclose(coarse, [[40, 120]])


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"FIELD": None}, "Layer 'zones' needs a value field"),
        ({"INPUT": None}, "There are no zones"),
        ({"WEIGHTS": "/nowhere/weights.tif"}, "Cannot open '/nowhere/weights.tif' for WEIGHTS"),
        ({"CELL_SIZE": "large"}, "CELL_SIZE cannot be 'large'"),
        ({"CRS": "EPSG:0"}, "CRS cannot be 'EPSG:0'"),
        ({"LOWER": 5, "UPPER": 1}, "must be below UPPER"),
    ],
)
def test_mistakes_are_caught_before_the_run(zones, changes, words):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("finescale:arealweighting")
    given = {"INPUT": zones, "FIELD": "people", "OUTPUT": "TEMPORARY_OUTPUT", **changes}
    accepted, message = algorithm.checkParameterValues(given, QgsProcessingContext())
    assert not accepted and words in message


def test_empty_layer():
    with pytest.raises(QgsProcessingException, match="'nothing' has no features"):
        spread(memory_layer("nothing", "Polygon?crs=EPSG:3035&field=people:integer", []))


def test_layer_without_a_crs():
    layer = memory_layer("lost", "Polygon?field=people:integer", [(box(0, 200), 4)])
    layer.setCrs(QgsVectorLayer().crs())
    with pytest.raises(QgsProcessingException, match="'lost' has no CRS"):
        spread(layer)


def test_engines_warnings_and_progress_reach_the_log():
    rows = [(box(0, 200), 40), (box(100, 400), 120)]
    log = Log()
    spread(memory_layer("zones", "Polygon?crs=EPSG:3035&field=people:integer", rows), feedback=log)
    assert any("overlap" in warning for warning in log.warnings)
    assert "Writing the map" in log.stages and log.progress() > 50


@pytest.mark.parametrize(
    "content, words",
    [
        (None, "There is no Python at"),
        ("not a program", "could not start with .*Exec format error"),
        (
            "#!/bin/sh\necho 'No module named encodings' >&2; exit 1",
            r"could not start with .*\(No module named encodings\)",
        ),
    ],
)
def test_engine_that_cannot_start(zones, tmp_path, monkeypatch, content, words):
    python = tmp_path / "python"
    if content:
        python.write_text(content)
        python.chmod(0o755)
    monkeypatch.setenv("FINESCALE_PYTHON", str(python))
    with pytest.raises(QgsProcessingException, match=words):
        spread(zones)


def test_unwritable_scratch_folder(zones, tmp_path):
    (tmp_path / "file").touch()
    Settings(scratch=str(tmp_path / "file")).save()
    with pytest.raises(QgsProcessingException, match="Cannot write in the scratch folder"):
        spread(zones)
    assert children() == {}


def test_settings_fill_what_a_run_leaves_open(zones, tmp_path, scratch):
    Settings(workers=1, memory_mb=900, scratch=str(scratch)).save()
    spread(zones, MEMORY_MB=700, OUTPUT_SUMMARY=tmp_path / "summary.json")
    summary = json.dumps(json.loads((tmp_path / "summary.json").read_text()))
    assert '"WORKERS": 1' in summary and '"MEMORY_MB": 700' in summary


@pytest.mark.parametrize(
    "option, variables, words",
    [
        ("--FIELD=peple", {}, "has no field 'peple'. Did you mean 'people'?"),
        ("--FIELD=people", {"FINESCALE_PYTHON": ""}, "engine is not installed"),
    ],
)
def test_qgis_process_fails_without_a_traceback(zones, tmp_path, option, variables, words):
    options = [f"--INPUT={save(zones, tmp_path / 'zones.gpkg').source()}", option, f"--OUTPUT={tmp_path / 'map.tif'}"]
    qgis = start_qgis(tmp_path / "profile", "process", "run", "finescale:arealweighting", *options, **variables)
    printed = qgis.communicate()[0]
    assert qgis.returncode == 1 and words in printed and "Traceback" not in printed


def test_decimal_comma_locale(zones, tmp_path):
    subprocess.run(["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"], check=True)
    source, output = save(zones, tmp_path / "zones.gml").source(), tmp_path / "map.tif"
    options = [f"--INPUT={source}", "--FIELD=people", "--CELL_SIZE=12,5", f"--OUTPUT={output}"]
    german = {"LOCPATH": str(tmp_path), "LC_ALL": "de_DE.UTF-8"}
    qgis = start_qgis(tmp_path / "profile", "process", "run", "finescale:arealweighting", *options, **german)
    printed = qgis.communicate()[0]
    assert qgis.returncode == 0, printed
    assert_allclose(read_raster(output), EVEN.repeat(8, 0).repeat(8, 1) / 64)
