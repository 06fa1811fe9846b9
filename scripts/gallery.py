"""Run the commands of docs/gallery.md, and take its pictures from the reports that they write."""

from __future__ import annotations

import base64
import io
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "gallery.md"
PICTURES = ROOT / "docs" / "images" / "gallery"
VIEWS = ("given", "result")  # the first pictures of a report, in their order
WIDTH, COLOURS = 720, 256  # the pictures go into the plugin's ZIP


def commands(markdown: str) -> list[list[str]]:
    """The words of each command in the blocks of shell code."""
    code = "".join(re.findall(r"^```sh\n(.*?)^```", markdown, re.MULTILINE | re.DOTALL))
    return [shlex.split(line) for line in code.replace("\\\n", " ").splitlines() if line.strip()]


def parameters(command: list[str]) -> dict[str, str]:
    return dict(word.removeprefix("--").split("=", 1) for word in command if word.startswith("--"))


def pictures(command: list[str]) -> list[Path]:
    """Those that a command makes, which are named after its report."""
    report = parameters(command).get("OUTPUT_REPORT")
    return [PICTURES / f"{Path(report).stem}-{view}.png" for view in VIEWS] if report else []


def run(command: list[str], folder: Path) -> None:
    if command[0] != "qgis_process":
        sys.exit(f"{PAGE.name} may hold only `qgis_process` and `cd`, not `{command[0]}`.")
    launcher = [str(ROOT / "scripts" / "qgis.sh"), "process"]
    done = subprocess.run([*launcher, *command[1:]], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nThis failed: {shlex.join(command)}")


def first_images(report: Path) -> list[bytes]:
    found = re.findall(r'<img[^>]*?src="data:image/png;base64,([^"]+)"', report.read_text(encoding="utf-8"))
    if len(found) < len(VIEWS):
        sys.exit(f"{report.name} has {len(found)} PNG pictures, and the gallery needs {len(VIEWS)}.")
    return [base64.b64decode(text) for text in found[: len(VIEWS)]]


def shrunk(png: bytes) -> bytes:
    from PIL import Image  # the tests read the commands in QGIS's Python, which may lack it

    drawn = Image.open(io.BytesIO(png)).convert("RGBA")
    image = Image.alpha_composite(Image.new("RGBA", drawn.size, "white"), drawn).convert("RGB")
    image.thumbnail((WIDTH, image.height), Image.Resampling.LANCZOS)
    file = io.BytesIO()
    image.quantize(COLOURS, kmeans=1, dither=Image.Dither.NONE).save(file, "PNG", optimize=True)
    return file.getvalue()


def main() -> None:
    made: dict[Path, bytes] = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for command in commands(PAGE.read_text(encoding="utf-8")):
            print(shlex.join(command[:3]), flush=True)
            if command[0] == "cd":
                folder /= command[1]
                continue
            run(command, folder)
            if paths := pictures(command):
                made.update(zip(paths, map(shrunk, first_images(folder / parameters(command)["OUTPUT_REPORT"]))))
    # Only now, so that a job that fails leaves the gallery as it was.
    PICTURES.mkdir(parents=True, exist_ok=True)
    for old in PICTURES.glob("*.png"):
        old.unlink()
    for path, png in made.items():
        path.write_bytes(png)
    print(f"{len(made)} pictures of {sum(map(len, made.values())) / 1000:.0f} kB in {PICTURES.relative_to(ROOT)}")


if __name__ == "__main__":
    main()
