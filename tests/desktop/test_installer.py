"""Finding a Python, and building the private environment with the real venv and pip."""

import base64
import shutil
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from qgis.core import QgsNetworkAccessManager, QgsProcessingException, QgsSettings
from workbench import ENGINE_PYTHON, Log, children, offline_pip, run, wait_until, write_wheels

from finescale.core.errors import ResourceError
from finescale.processing_provider.engine.installer import base_python
from finescale.processing_provider.engine.interpreter import (
    Interpreter,
    PrivateEnvironment,
    find_interpreter,
    qgis_pythons,
)
from finescale.processing_provider.engine.requirements import missing, required
from finescale.processing_provider.engine.settings import Settings


@pytest.fixture
def private(monkeypatch, tmp_path):
    monkeypatch.delenv("FINESCALE_PYTHON")
    for name, value in offline_pip(tmp_path).items():
        monkeypatch.setenv(name, value)
    environment = PrivateEnvironment.of_profile()
    yield environment
    shutil.rmtree(environment.folder, ignore_errors=True)


def program(path, script=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def test_install_then_extras(private, tmp_path):
    with pytest.raises(ResourceError, match=r"not installed.*rasterio"):
        find_interpreter(Settings())
    write_wheels(tmp_path, required("engine") | required("cluster") | required("cnn"))  # PyTorch, but not "+cpu"
    with pytest.raises(QgsProcessingException, match="no CPU build of PyTorch"):
        run("setup", EXTRAS=[1, 0])
    assert find_interpreter(Settings()) == private.interpreter
    packages = private.interpreter.contents().packages
    assert [missing(name, packages) for name in ("engine", "cluster", "cnn")] == [[], [], ["torch"]]

    assert run("setup", EXTRAS=[0], ALLOW_CUDA=True) == {"PYTHON": private.interpreter.path}
    assert missing("cnn", private.interpreter.contents().packages) == []
    private.receipt.write_text("numpy>=1.0")  # as after an update of the plugin
    assert not private.is_ready


def test_pip_uses_qgis_proxy_and_cancel_leaves_nothing(private, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ThreadPoolExecutor() as pool:
        port, log, settings = proxy.getsockname()[1], Log(), QgsSettings()
        given = {
            "Enabled": True,
            "Type": "HttpProxy",
            "Host": "127.0.0.1",
            "Port": port,
            "User": "me",
            "Password": "p@ss",
        }
        for name, value in given.items():
            settings.setValue(f"proxy/proxy{name}", value)
        QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{port}/simple")

        def first_request():
            proxy.settimeout(60)
            try:
                with proxy.accept()[0] as connection:
                    return connection.recv(65536).decode()
            finally:
                log.cancel()

        request = pool.submit(first_request)
        try:
            with pytest.raises(QgsProcessingException, match="Cancelled"):
                run("setup", log)
        finally:
            settings.remove("proxy")
            QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
    assert f"Proxy-Authorization: Basic {base64.b64encode(b'me:p@ss').decode()}" in request.result()
    wait_until(lambda: not children(), 2)
    assert list(private.folder.parent.iterdir()) == []


def test_variable_wins_over_the_setting(tmp_path, monkeypatch):
    chosen = Settings(python=program(tmp_path / "python"))
    assert find_interpreter(chosen).path == str(ENGINE_PYTHON)
    monkeypatch.delenv("FINESCALE_PYTHON")
    assert find_interpreter(chosen).path == chosen.python


def test_qgis_own_python_serves_if_it_has_every_package(private, tmp_path, monkeypatch):
    write_wheels(tmp_path, required("engine"))
    for wheel in tmp_path.glob("*.whl"):
        shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert find_interpreter(Settings()) == Interpreter(next(qgis_pythons()), shares_qgis_packages=True)


def test_only_qgis_own_python_gets_its_gdal_and_proj(monkeypatch):
    monkeypatch.setenv("PROJ_DATA", "/qgis/proj")
    assert "PROJ_DATA" not in Interpreter("python").environment()
    assert Interpreter("python", shares_qgis_packages=True).environment()["PROJ_DATA"] == "/qgis/proj"


@pytest.mark.parametrize(
    "platform, executable, prefix, python",
    [
        ("win32", "OSGeo4W/bin/qgis-ltr-bin.exe", "OSGeo4W/apps/Python312", "OSGeo4W/apps/Python312/python.exe"),
        ("darwin", "QGIS.app/Contents/MacOS/QGIS", "QGIS.app/Contents/MacOS", "QGIS.app/Contents/MacOS/bin/python3"),
        ("darwin", "QGIS.app/Contents/MacOS/QGIS", "QGIS.app/Contents/Frameworks", "QGIS.app/Contents/MacOS/python"),
        ("linux", "home/pyenv/shims/python3", "usr", "usr/bin/python3"),
    ],
)
def test_python_is_found_in_an_imitated_installation(tmp_path, monkeypatch, platform, executable, prefix, python):
    expected = program(tmp_path / python)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        patch.setattr(sys, "executable", program(tmp_path / executable))
        patch.setattr(sys, "base_prefix", str(tmp_path / prefix))
        found = list(qgis_pythons())
    assert found == [expected]


def test_python_on_the_path_stands_in_for_one_that_is_too_old(tmp_path, monkeypatch):
    program(tmp_path / "qgis" / "bin" / "python3", "echo '[[3, 9], {}]'")
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / "qgis"))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ResourceError, match="needs Python 3.10 or newer"):
        base_python()
    (tmp_path / "python3.12").symlink_to(ENGINE_PYTHON.resolve())
    assert base_python().path == str(tmp_path / "python3.12")


def test_versions_compare_as_numbers():
    assert "numpy" in missing("engine", {"numpy": "1.9.3"})
    assert "numpy" not in missing("engine", {"numpy": "2.0.0rc1"})
