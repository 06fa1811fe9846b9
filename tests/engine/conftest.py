import ctypes
import os
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parents[2]
runpy.run_path(str(ROOT / "launch.py"))
sys.path[:0] = [str(Path(__file__).parent), str(ROOT / "tests")]
os.environ["FINESCALE_DATA_MIRROR"] = str(ROOT / "tests" / "no-publisher")  # so that no test can reach one
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FINESCALE_LANGUAGE", raising=False)
    monkeypatch.setenv("FINESCALE_DATA_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def region(tmp_path_factory):
    from regions import Region

    return Region(tmp_path_factory.mktemp("region"))


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real cases are not beside this checkout")
    return folder


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    if sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Dask waits for Windows's coarse clock to repeat a value, which Wine's never does")
    import distributed

    shutil.copytree(ROOT / "core", tmp_path / "site" / "finescale" / "core")
    shutil.copy(ROOT / "__init__.py", tmp_path / "site" / "finescale")
    monkeypatch.syspath_prepend(tmp_path / "site")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as started:
        yield started
