"""Folders that stand in for the network, so that the real pip and uv can install from them. No QGIS is needed."""

import hashlib
import importlib.metadata
import json
import os
import platform
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

# uv puts the mirror's address in the place of this one.
RELEASES = "https://github.com/astral-sh/python-build-standalone/releases/download"
NOT_NEEDED = {"test", "__pycache__", "site-packages", "idlelib", "tcl", "Scripts", "EXTERNALLY-MANAGED"}


def offline(folder):
    """The variables with which nothing is fetched but from this folder."""
    return {
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": folder.as_uri(),
        "PIP_CONFIG_FILE": os.devnull,
        "UV_PYTHON_INSTALL_MIRROR": folder.as_uri(),
    }


def write_wheel(folder, name, version, files):
    stem = f"{name.replace('-', '_')}-{version}"
    files = {
        **files,
        f"{stem}.dist-info/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        f"{stem}.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    record = "".join(f"{path},,{len(content)}\n" for path, content in files.items())
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / f"{stem}-py3-none-any.whl", "w") as wheel:
        for path, content in {**files, f"{stem}.dist-info/RECORD": f"{record}{stem}.dist-info/RECORD,,\n"}.items():
            wheel.writestr(path, content)


def write_wheels(folder, versions):
    """Packages of one line, which install in no time."""
    for name, version in versions.items():
        write_wheel(folder, name, version, {f"{name.replace('-', '_')}/__init__.py": f"__version__ = '{version}'\n"})


def write_uv_wheel(folder):
    """The real program, from the tests' own environment."""
    import uv

    version = importlib.metadata.version("uv")
    write_wheel(folder, "uv", version, {f"uv-{version}.data/scripts/uv": Path(uv.find_uv_bin()).read_bytes()})


def write_python_mirror(folder):
    """This very Python, packed like those that uv downloads. Gives the archive, and the variables that lead to it."""
    major, minor, patch = sys.version_info[:3]
    archive = folder / "20260101" / "cpython.tar.gz"
    archive.parent.mkdir(parents=True)

    def needed(member):
        return None if NOT_NEEDED & set(member.name.split("/")) or "/config-3." in member.name else member

    with tarfile.open(archive, "w:gz", compresslevel=0, dereference=True) as packed:
        if sys.platform == "win32":
            packed.add(sys.base_prefix, "python", filter=needed)
        else:
            packed.add(os.path.realpath(sys.executable), f"python/bin/python{major}.{minor}")
            packed.add(sysconfig.get_path("stdlib"), f"python/lib/python{major}.{minor}", filter=needed)
            # A newer one passes for 3.12 below, so uv looks for its files under that name.
            for name in ["bin/python3", *(["bin/python3.12", "lib/python3.12"] if minor > 12 else [])]:
                link = tarfile.TarInfo(f"python/{name}")
                link.type, link.linkname = tarfile.SYMTYPE, f"python{major}.{minor}"
                packed.addfile(link)
    system, libc = ("windows", "none") if sys.platform == "win32" else ("linux", "gnu")
    family = "aarch64" if platform.machine() == "aarch64" else "x86_64"
    # uv asks for 3.12 at most, and takes the catalogue's word for the version.
    minor = min(minor, 12)
    entry = {
        "name": "cpython", "arch": {"family": family, "variant": None}, "os": system, "libc": libc,
        "major": major, "minor": minor, "patch": patch, "prerelease": "", "variant": None,
        "url": f"{RELEASES}/20260101/{archive.name}", "sha256": hashlib.sha256(archive.read_bytes()).hexdigest(),
    }  # fmt: skip
    catalogue = folder / "downloads.json"
    catalogue.write_text(json.dumps({f"cpython-{major}.{minor}.{patch}-{system}-{family}-{libc}": entry}))
    return archive, {"UV_PYTHON_INSTALL_MIRROR": folder.as_uri(), "UV_PYTHON_DOWNLOADS_JSON_URL": catalogue.as_uri()}
