"""Build the ZIP that QGIS's plugin manager installs."""

from __future__ import annotations

import argparse
import configparser
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONTENTS = (
    *("__init__.py", "launch.py", "resources.qrc", "LICENSE", "*.md"),
    *("core/**/*.py", "core/**/*.html", "core/**/*.json", "plugin/**/*.py", "processing_provider/**/*.py"),
    *("requirements/engine.txt", "requirements/cnn.txt", "requirements/cluster.txt", "requirements/uv.txt"),
    *("icons/*.svg", "i18n/*.po", "models/*.model3", "docs/**/*.md", "docs/**/*.png"),
)


def build(folder: Path, email: str, repository: str) -> Path:
    metadata = (ROOT / "metadata.txt").read_text(encoding="utf-8")
    if email:
        metadata += f"email={email}\n"
    if repository:
        metadata += f"repository={repository}\nhomepage={repository}\ntracker={repository.rstrip('/')}/issues\n"
    parsed = configparser.ConfigParser()
    parsed.read_string(metadata)
    files = {path.relative_to(ROOT).as_posix(): path.read_bytes() for glob in CONTENTS for path in ROOT.glob(glob)}

    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"finescale-{parsed['general']['version']}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in sorted({**files, "metadata.txt": metadata.encode()}.items()):
            entry = zipfile.ZipInfo(f"finescale/{name}")  # without a date, the same source gives the same ZIP
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--email", default="", help="the publisher's address")
    parser.add_argument("--repository", default="", help="the web address of the source code")
    given = parser.parse_args()
    print(build(given.folder, given.email, given.repository))
    if not (given.email and given.repository):
        print("It installs from the ZIP. To upload it to the plugin repository, also give EMAIL and REPOSITORY.")
