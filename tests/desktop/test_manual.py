"""What the manual says of the dialogs and the installer. `make site` checks its links."""

import re
import runpy

import pytest
from qgis.core import QgsApplication
from workbench import ROOT

from finescale.processing_provider.engine.installer import offer

GALLERY = runpy.run_path(str(ROOT / "scripts" / "gallery.py"))
PAGE = GALLERY["PAGE"].read_text(encoding="utf-8")
SECTIONS = re.split("^## ", PAGE, flags=re.MULTILINE)


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: section.partition("\n")[0])
def test_a_job_of_the_gallery_sets_the_same_in_its_dialog_and_its_command(section):
    (command,) = (words for words in GALLERY["commands"](section) if words[0] != "cd")
    algorithm = QgsApplication.processingRegistry().algorithmById(command[2])
    assert f"{algorithm.displayName()}**" in " ".join(section.split())
    known = {each.name(): each for each in algorithm.parameterDefinitions()}
    given = [known[name] for name in GALLERY["parameters"](command)]
    labels = set(re.findall(r"^\| \*\*(.*?)\*\*", section, re.MULTILINE))
    assert {each.description() for each in given if not each.isDestination()} <= labels
    assert labels <= {each.description() for each in given}


def test_the_gallery_shows_the_pictures_that_its_commands_make():
    made = [path for command in GALLERY["commands"](PAGE) for path in GALLERY["pictures"](command)]
    assert [ROOT / "docs" / name for name in re.findall(r"!\[.*?\]\((.*?)\)", PAGE)] == made
    assert sorted(GALLERY["PICTURES"].iterdir()) == sorted(made), "run `make gallery`"
    assert max(path.stat().st_size for path in made) < 150_000


def test_the_manual_gives_the_sizes_that_the_installer_offers():
    download, disk = re.findall(r"\d+ MB", offer())[:2]
    page = (ROOT / "docs" / "install.md").read_text(encoding="utf-8")
    assert f"about {download}, and takes about {disk} on disk" in " ".join(page.split())
