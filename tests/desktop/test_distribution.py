"""The plugin's ZIP, and the Python package."""

import ast
import configparser
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from workbench import ENGINE_PYTHON, ROOT, read_raster

API = """
import finescale, numpy
result = finescale.disaggregate("example/zones.gpkg", "population", "arealweighting", weights="example/buildings.tif")
print(finescale.__file__, numpy.nansum(result.map))
"""


def output_of(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    publisher = ["--email", "publisher@example.org", "--repository", "https://example.org/finescale"]
    output_of(sys.executable, ROOT / "scripts" / "package.py", folder, *publisher)
    return next(folder.glob("*.zip"))


@pytest.fixture(scope="module")
def unpacked(archive):
    shutil.unpack_archive(archive, archive.parent)
    return archive.parent / "finescale"


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit, so that what is tested is what is about to be committed."""
    folder = tmp_path_factory.mktemp("a clone")
    git = ["git", "--git-dir", folder / ".git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    output_of("git", "init", folder)
    output_of(*git, "--work-tree", ROOT, "add", "--all")
    output_of(*git, "--work-tree", ROOT, "commit", "--no-gpg-sign", "--message", "Test")
    output_of(*git, "--work-tree", folder, "checkout", "HEAD", "--", ".", cwd=folder)
    return folder


def test_zip_holds_one_folder_of_source_and_nothing_else(archive):
    names = zipfile.ZipFile(archive).namelist()
    assert archive.stat().st_size < 25e6
    assert {"finescale/LICENSE", "finescale/__init__.py", "finescale/models/census_to_hexagons.model3"} <= set(names)
    allowed = r"finescale/(LICENSE|(?!tests/|scripts/)(\w[\w-]*/)*[\w-]+\.(py|html|txt|md|qrc|svg|png|po|json|model3))"
    assert [name for name in names if not re.fullmatch(allowed, name) or "__pycache__" in name] == []


def test_metadata_has_what_the_plugin_repository_requires(unpacked):
    metadata = configparser.ConfigParser()
    metadata.read(unpacked / "metadata.txt", encoding="utf-8")
    general = metadata["general"]
    for name in ("name", "description", "about", "version", "qgisMinimumVersion", "author", "email", "repository"):
        assert general.get(name), name
    assert (unpacked / general["icon"]).is_file()
    assert f'\nversion = "{general["version"]}"\n' in (ROOT / "pyproject.toml").read_text()


def test_resources_list_every_icon(unpacked):
    listed = re.findall("<file>(.*)</file>", (unpacked / "resources.qrc").read_text())
    assert sorted(listed) == sorted(f"icons/{path.name}" for path in (unpacked / "icons").iterdir())


def test_bandit_finds_nothing(unpacked):
    output_of(sys.executable, "-m", "bandit", "--quiet", "--recursive", unpacked)


def test_what_qgis_imports_is_python_3_9():
    loaded = [module.__file__ for name, module in sys.modules.items() if name.startswith("finescale")]
    for path in [*loaded, *ROOT.glob("plugin/*.py")]:
        with open(path, encoding="utf-8") as source:
            tree = ast.parse(source.read(), path, feature_version=(3, 9))
        hints = [getattr(node, name, None) for node in ast.walk(tree) for name in ("annotation", "returns")]
        has_union = any(isinstance(node, ast.BitOr) for hint in hints if hint for node in ast.walk(hint))
        assert not has_union or "from __future__ import annotations" in ast.unparse(tree), path


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_package_runs_the_example_outside_the_checkout(repository, tmp_path, source):
    pip = [ENGINE_PYTHON, "-m", "pip"]
    wanted = f"git+{repository.as_uri()}"
    if source == "wheel":
        output_of(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, repository)
        wanted = next(tmp_path.glob("*.whl"))
    output_of(*pip, "install", "--no-deps", "--target", tmp_path / "site", wanted)
    installed = ["env", f"PYTHONPATH={tmp_path / 'site'}"]
    (tmp_path / "job.json").write_text('{"algorithm": "exampledata", "parameters": {"OUTPUT_FOLDER": "example"}}')
    output_of(*installed, tmp_path / "site" / "bin" / "finescale", "run", "job.json", cwd=tmp_path)
    place, total = output_of(*installed, ENGINE_PYTHON, "-c", API, cwd=tmp_path).rsplit(maxsplit=1)
    assert place.startswith(str(tmp_path))
    assert float(total) == pytest.approx(np.nansum(read_raster(tmp_path / "example" / "population.tif")), rel=1e-5)
