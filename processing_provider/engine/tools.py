"""What makes and fills the environment: uv, or venv and pip where uv cannot be had.

pip fetches uv and tells it where packages come from, so a mirror or a certificate that is set up for pip serves both.
"""

from __future__ import annotations

import ast
import shutil
import sys
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.text import tr
from .failures import Failure
from .interpreter import Interpreter, qgis_pythons
from .pythons import PREFERRED, places
from .requirements import DOWNLOAD_MB, OLDEST_PYTHON, requirements_file
from .steps import Steps

_PIP_OPTIONS = ("--only-binary=:all:", "--no-input", "--progress-bar=off", "--disable-pip-version-check")
# A Python without pip may still carry the wheel from which it would install one.
_RUN_PIP = """
import glob, os, runpy, sys
bundled = os.path.join(os.path.dirname(os.__file__), "ensurepip", "_bundled")
sys.path += [wheel for folder in (bundled, "/usr/share/python-wheels") for wheel in glob.glob(folder + "/pip-*.whl")]
runpy.run_module("pip", run_name="__main__")
"""


def proxy_variables(address: str) -> dict[str, str]:
    lower_case = () if sys.platform == "win32" else ("http_proxy", "https_proxy")  # to Windows, the same names
    return dict.fromkeys(("PIP_PROXY", "HTTP_PROXY", "HTTPS_PROXY", *lower_case), address)


def _environment(python: Interpreter, variables: Mapping[str, str]) -> dict[str, str]:
    # A user's wish to install into their home or another folder must not lead pip out of the environment.
    kept = {name: value for name, value in python.environment().items() if name not in ("PIP_TARGET", "PIP_PREFIX")}
    return {**kept, "PIP_USER": "0", "NO_COLOR": "1", **variables}


@dataclass(frozen=True)
class Pip:
    steps: Steps
    variables: Mapping[str, str]
    further_index: str

    def create(self, base: str, folder: Path) -> None:
        self.steps.run([base, "-m", "venv", str(folder)], _environment(Interpreter(base), self.variables), share=0.05)

    def install(self, python: Interpreter, wanted: Sequence[str], share: float, megabytes: float) -> None:
        index = {"PIP_EXTRA_INDEX_URL": self.further_index} if self.further_index else {}
        command = [python.path, "-c", _RUN_PIP, "install", *_PIP_OPTIONS, *wanted]
        self.steps.run(command, _environment(python, {**self.variables, **index}), share, megabytes)


@dataclass(frozen=True)
class Uv:
    steps: Steps
    variables: Mapping[str, str]
    program: Path
    sources: Sequence[str]  # the arguments that say where packages come from

    def create(self, base: str, folder: Path) -> None:
        self._run(["venv", "--no-project", "--no-python-downloads", "--python", base, str(folder)], share=0.02)

    def install(self, python: Interpreter, wanted: Sequence[str], share: float, megabytes: float) -> None:
        options = ["--python", python.path, "--only-binary=:all:", *self.sources]
        self._run(["pip", "install", *options, *wanted], share, megabytes)

    def download_python(self, folder: Path) -> None:
        """uv knows the checksum of each. Nothing is added to the PATH or to Windows's registry."""
        versions = ">={}.{},<{}.{}".format(*OLDEST_PYTHON, PREFERRED[0][0], PREFERRED[0][1] + 1)
        options = ["--no-bin", "--no-registry", "--install-dir", str(folder)]
        self._run(["python", "install", *options, versions], 0.15, DOWNLOAD_MB["python"])

    def _run(self, arguments: Sequence[str], share: float, megabytes: float = 0) -> None:
        variables = _environment(Interpreter(str(self.program)), self.variables)
        self.steps.run([str(self.program), "--no-config", *arguments], variables, share, megabytes)


def find_tool(
    steps: Steps, variables: Mapping[str, str], further_index: str, scratch: Path, downloads: Path
) -> Pip | Uv:
    """uv, in `scratch`. A failure that pip would meet as well, such as no network, is raised."""
    steps.feedback.setProgressText(tr("Downloading the installer uv"))
    for python in _pythons_for_pip(downloads):
        settings = _pip_settings(python)
        if settings is None:
            continue
        try:
            program = _fetch_uv(steps, python, variables, scratch)
        except Failure as failure:
            if not failure.is_the_pythons:
                raise
            continue
        if Interpreter(str(program)).ask("--version"):  # a company's policy may forbid programs in the profile
            return _uv(steps, variables, further_index, scratch, program, settings)
        break
    if found := shutil.which("uv"):
        return _uv(steps, variables, further_index, scratch, Path(found), {})
    steps.feedback.pushInfo(tr("uv cannot be had here, so pip installs the packages."))
    return Pip(steps, variables, further_index)


def _pythons_for_pip(downloads: Path) -> Iterator[Interpreter]:
    """One that is too old for the engine, or that takes no binary wheels, can still download a file."""
    own = list(qgis_pythons())[:1]
    yield from (Interpreter(path, shares_qgis_packages=True) for path in own)
    yield from map(Interpreter, [path for path in places(downloads) if path not in qgis_pythons()][:2])


def _fetch_uv(steps: Steps, python: Interpreter, variables: Mapping[str, str], scratch: Path) -> Path:
    wanted = ["--no-deps", "--dest", str(scratch), "-r", str(requirements_file("uv"))]
    command = [python.path, "-c", _RUN_PIP, "download", *_PIP_OPTIONS, *wanted]
    steps.run(command, _environment(python, variables), share=0.08)
    program = scratch / ("uv.exe" if sys.platform == "win32" else "uv")
    with zipfile.ZipFile(next(scratch.glob("uv-*.whl"))) as wheel:
        for member in wheel.namelist():
            if member.endswith(f"/scripts/{program.name}"):
                program.write_bytes(wheel.read(member))
                program.chmod(0o755)
    return program


def _pip_settings(python: Interpreter) -> dict[str, str] | None:
    """Those for installing, from pip's files and variables; None without pip. They may hold passwords."""
    lines = python.ask("-c", "print('settings:')" + _RUN_PIP, "config", "list")
    if not lines:
        return None
    settings = {}
    for section in ("global.", "install.", ":env:."):
        for name, _, value in (line.partition("=") for line in lines if line.startswith(section)):
            with suppress(ValueError, SyntaxError):
                settings[name.removeprefix(section)] = str(ast.literal_eval(value))
    return settings


def _uv(
    steps: Steps, variables: Mapping[str, str], further_index: str, scratch: Path, program: Path, pip: dict[str, str]
) -> Uv:
    as_pip = {
        "UV_INDEX_URL": pip.get("index-url", ""),
        "UV_EXTRA_INDEX_URL": " ".join([*pip.get("extra-index-url", "").split(), *further_index.split()]),
        "UV_INDEX_STRATEGY": "unsafe-best-match",  # pip's rule: the best version in any of the indexes
        "UV_INSECURE_HOST": " ".join(pip.get("trusted-host", "").split()),
        "UV_SYSTEM_CERTS": "1",
        "SSL_CERT_FILE": pip.get("cert", ""),
        "UV_CACHE_DIR": str(scratch / "cache"),  # on the environment's disk, so that files are linked, not copied
        **proxy_variables(pip.get("proxy", "")),
    }
    sources = [f"--find-links={place}" for place in pip.get("find-links", "").split() if _may_exist(place)]
    if pip.get("no-index", "").lower() in ("1", "true", "yes", "on"):
        sources.append("--no-index")
    return Uv(steps, {**{name: value for name, value in as_pip.items() if value}, **variables}, program, sources)


def _may_exist(place: str) -> bool:
    """pip passes over a folder of wheels that is not there, but uv would stop."""
    return "://" in place or Path(place).expanduser().exists()
