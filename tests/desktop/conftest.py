import os
import runpy
import subprocess
import sys
import uuid

import pytest
from qgis.core import QgsProject
from workbench import ENGINE_PYTHON, MARK, ROOT, make_zones, run

os.environ.update(QT_QPA_PLATFORM="offscreen", FINESCALE_PYTHON=str(ENGINE_PYTHON), LC_ALL="C.UTF-8")
os.environ["FINESCALE_DATA_MIRROR"] = str(ROOT / "tests" / "no-publisher")  # so that no test can reach one
sys.path.insert(0, str(ROOT / "tests"))
runpy.run_path(str(ROOT / "launch.py"))


@pytest.fixture(scope="session", autouse=True)
def plugin(qgis_processing):
    from processing.gui import Postprocessing

    import finescale

    Postprocessing.iface = None  # as without a desktop; newer QGIS refuses pytest-qgis's stand-in for one
    plugin = finescale.classFactory(None)
    plugin.initProcessing()
    yield plugin
    plugin.unload()


@pytest.fixture(autouse=True)
def scratch(plugin, tmp_path_factory, monkeypatch):
    """Every test has a scratch folder and a mark on its child processes, and must leave the folder empty."""
    from finescale.processing_provider.engine.settings import Settings

    folder = tmp_path_factory.mktemp("scratch")
    Settings(scratch=str(folder)).save()
    monkeypatch.setenv(MARK, uuid.uuid4().hex)
    monkeypatch.setenv("FINESCALE_DATA_CACHE", str(tmp_path_factory.mktemp("cache")))
    yield folder
    QgsProject.instance().clear()
    assert list(folder.iterdir()) == []


@pytest.fixture
def zones():
    return make_zones()


@pytest.fixture(scope="session")
def county(tmp_path_factory):
    """A folder with boundaries, a workbook and the publishers' files."""
    folder = tmp_path_factory.mktemp("county")
    subprocess.run([ENGINE_PYTHON, ROOT / "tests" / "county.py", folder], check=True)
    return folder


@pytest.fixture(scope="session")
def example(plugin, tmp_path_factory):
    """The path of each file of the example, by its stem."""
    folder = tmp_path_factory.mktemp("example")
    run("exampledata", OUTPUT_FOLDER=folder)
    return {path.stem: str(path) for path in folder.iterdir()}
