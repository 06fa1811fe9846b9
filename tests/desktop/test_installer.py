"""Finding a Python, and building and repairing the private environment with the real uv, venv and pip."""

import base64
import os
import shutil
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from mirrors import offline, write_python_mirror, write_uv_wheel, write_wheels
from qgis.core import QgsNetworkAccessManager, QgsProcessingException, QgsSettings
from workbench import ENGINE_PYTHON, Log, children, run, wait_until

from finescale.core.errors import ResourceError
from finescale.processing_provider.engine import pythons
from finescale.processing_provider.engine.failures import Failure
from finescale.processing_provider.engine.interpreter import (
    Interpreter,
    PrivateEnvironment,
    find_interpreter,
    qgis_pythons,
)
from finescale.processing_provider.engine.requirements import missing, required
from finescale.processing_provider.engine.settings import Settings

SYSTEM_PYTHON = os.path.realpath(sys.executable)


@pytest.fixture
def private(monkeypatch, tmp_path):
    """No engine yet, no network, and no Python but QGIS's, which has OSGeo4W's misleading variable."""
    monkeypatch.delenv("FINESCALE_PYTHON")
    for name, value in {**offline(tmp_path), "PATH": str(tmp_path), "PYTHONEXECUTABLE": SYSTEM_PYTHON}.items():
        monkeypatch.setenv(name, value)
    environment = PrivateEnvironment(Settings().engine_folder)
    yield environment
    shutil.rmtree(environment.folder.parent, ignore_errors=True)


@pytest.fixture
def index(tmp_path):
    write_wheels(tmp_path, required("engine") | required("cluster") | required("cnn"))  # PyTorch, but not "+cpu"
    write_uv_wheel(tmp_path)
    return tmp_path


def program(path, script=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


def claiming(path, version, otherwise="exit 1", has_64_bits="true"):
    """A program that passes for a Python of that version, and does `otherwise` when it is asked for more."""
    answer = f'["{path}", {list(version)}, {has_64_bits}]'
    return program(path, f"""case "$2" in *_base_executable*) echo '{answer}';; *) {otherwise};; esac""")


def settings_of(environment):
    lines = (environment.folder / "pyvenv.cfg").read_text().splitlines()
    return dict(line.split(" = ", 1) for line in lines)


def left_beside(environment):
    return sorted(path.name for path in environment.folder.parent.iterdir())


def test_install_then_extras(private, index):
    with pytest.raises(ResourceError, match="not installed"):
        find_interpreter(Settings())
    with pytest.raises(QgsProcessingException, match="no CPU build of PyTorch"):
        run("setup", EXTRAS=[1, 0])
    assert find_interpreter(Settings()) == private.interpreter and "uv" in settings_of(private)
    packages = private.interpreter.contents().packages
    assert [missing(name, packages) for name in ("engine", "cluster", "cnn")] == [[], [], ["torch"]]

    log, percents = Log(), []
    log.progressChanged.connect(percents.append)
    assert run("setup", log, EXTRAS=[0], ALLOW_CUDA=True) == {"PYTHON": private.interpreter.path}
    assert missing("cnn", private.interpreter.contents().packages) == []
    assert percents == sorted(percents) and len(set(percents)) > 5 and percents[-1] == 100
    assert left_beside(private) == ["engine"]
    private.receipt.write_text(private.receipt.read_text().replace("h3>=4.1\n", ""))
    shutil.rmtree(next(private.folder.glob("lib/*/site-packages/h3-*.dist-info")))
    assert private.is_ready
    run("setup")
    assert "h3" in private.packages()
    private.receipt.write_text("numpy>=1.0")  # as after an update of the plugin
    with pytest.raises(ResourceError, match="needs repair.*other packages"):
        find_interpreter(Settings())


def test_pip_serves_without_uv_and_a_python_that_makes_no_environment_is_passed_over(private, tmp_path):
    write_wheels(tmp_path, required("engine"))
    claiming(tmp_path / "python3.12", (3, 12), "echo 'No module named encodings'; exit 1")
    run("setup")
    assert private.is_ready and settings_of(private)["executable"] == SYSTEM_PYTHON


def test_damage_is_repaired_with_the_extras_and_a_failed_repair_changes_nothing(private, index):
    run("setup", EXTRAS=[1])
    module = next(private.folder.glob("lib/*/site-packages/rasterio/__init__.py"))
    sound = module.read_text()
    for damage in (module.unlink, lambda: module.write_text("raise OSError('a library cannot be loaded')")):
        damage()
        run("setup")
        assert module.read_text() == sound and missing("cluster", private.packages()) == []

    shutil.rmtree(next(module.parents[1].glob("scipy-*.dist-info")))
    with pytest.raises(ResourceError, match="needs repair, because it has lost scipy"):
        find_interpreter(Settings())
    next(index.glob("scipy-*.whl")).unlink()
    with pytest.raises(QgsProcessingException, match="no build of a package .* on Linux .*scipy"):
        run("setup", DOWNLOAD_PYTHON=False)
    assert module.read_text() == sound and left_beside(private) == ["engine"]


def test_python_is_downloaded_where_none_will_do_and_again_when_it_is_gone(private, index, monkeypatch):
    """As with an old QGIS, whose Python can run pip but not the engine."""
    old = claiming(index / "qgis" / "bin" / "python3", (3, 9), f'exec {SYSTEM_PYTHON} "$@"')
    monkeypatch.setattr(sys, "base_prefix", str(Path(old).parents[1]))
    with pytest.raises(QgsProcessingException, match="No Python on this computer .*3.10 or newer.*python3-venv"):
        run("setup", DOWNLOAD_PYTHON=False)

    archive, variables = write_python_mirror(index / "mirror")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    log = Log()
    run("setup", log)
    downloads = private.folder.with_name("python")
    assert Path(settings_of(private)["home"]).is_relative_to(downloads)
    assert Path(private.interpreter.ask("-c", "import os; print(os.__file__)")[0]).is_relative_to(downloads)
    assert "Downloading Python (about 35 MB)" in log.stages

    shutil.rmtree(downloads)
    with pytest.raises(ResourceError, match="needs repair, because the Python .* is gone"):
        find_interpreter(Settings())
    sound = archive.read_bytes()
    archive.write_bytes(sound[:4] + b"1234" + sound[8:])  # another date: it still unpacks
    with pytest.raises(QgsProcessingException, match="does not match its checksum"):
        run("setup")
    archive.write_bytes(sound)
    run("setup")
    assert find_interpreter(Settings()) == private.interpreter


def test_index_that_does_not_answer_is_no_missing_wheel(private, index, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/simple")
        monkeypatch.setenv("PIP_RETRIES", "1")
        monkeypatch.setenv("UV_HTTP_RETRIES", "0")
        with pytest.raises(QgsProcessingException, match="download failed .*refused.*check the connection"):
            run("setup")  # uv comes from the folder, and meets the fault
        next(index.glob("uv-*.whl")).unlink()
        with pytest.raises(QgsProcessingException, match="download failed .*refused.*check the connection"):
            run("setup")
    assert left_beside(private) == []


@pytest.mark.parametrize(
    "platform, printed, words",
    [
        ("linux", "  cause: No space left on device (os error 28)", "The disk is full"),
        ("win32", "  cause: Espaço insuficiente no disco. (os error 112)", "The disk is full"),
        ("win32", "ERROR: Could not install packages due to an OSError: [WinError 206] Nome", "LongPathsEnabled"),
        ("linux", "OSError: [Errno 36] File name too long: 'x'", "are too long: start QGIS"),
        ("darwin", "ERROR: No matching distribution found for torch==2.13.0", "macOS 14 and Apple silicon"),
        ("win32", "ERROR: No matching distribution found for scipy>=1.12", "64-bit Windows"),
        ("win32", "OSError: [WinError 126] Module not found. Error loading shm.dll", "Visual C++ Redistributable"),
        ("win32", "error: Failed to fetch: x\n  cause: invalid peer certificate: UnknownIssuer", "PIP_CERT"),
    ],
)
def test_each_failure_has_its_message(monkeypatch, platform, printed, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        message = Failure(printed.splitlines()).message(Path("engine"))
    assert words in message and "check the connection" not in message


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


def test_versions_with_every_wheel_come_first(tmp_path, monkeypatch):
    versions = [(3, 15), (3, 9), (3, 10), (3, 14), (3, 13), (3, 12), (3, 11)]
    found = [claiming(tmp_path / f"python3.{version[1]}", version) for version in versions]
    narrow, broken = claiming(tmp_path / "x86", (3, 12), has_64_bits="false"), program(tmp_path / "stub", "exit 9")
    monkeypatch.setattr(pythons, "places", lambda downloads: [narrow, broken, *found, found[0]])
    assert [python.version[1] for python in pythons.candidates(tmp_path)] == [12, 11, 13, 10, 14, 15]


def test_versions_compare_as_numbers():
    assert "numpy" in missing("engine", {"numpy": "1.9.3"})
    assert "numpy" not in missing("engine", {"numpy": "2.0.0rc1"})
