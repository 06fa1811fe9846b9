"""Where downloaded open data is kept. Standard library only: the settings page empties it."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

MIRROR_VARIABLE, CACHE_VARIABLE = "FINESCALE_DATA_MIRROR", "FINESCALE_DATA_CACHE"
LIMIT_VARIABLE = "FINESCALE_DATA_CACHE_MB"
USUAL_MB = 4000


def cache_folder(chosen: str = "") -> Path:
    """Always a subfolder of our own, so that emptying it removes nothing of the user's."""
    if sys.platform == "win32":
        usual = os.environ.get("LOCALAPPDATA", "~")
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.environ.get(CACHE_VARIABLE) or chosen or usual, "finescale-open-data").expanduser().absolute()


def sizes(folder: Path) -> dict[Path, int]:
    """The bytes that are held of each downloaded file, the one that was used longest ago first."""
    found = []
    for entry in folder.glob("*"):
        with suppress(OSError):  # another run may remove it
            found.append((entry.stat().st_mtime, entry, sum(page.stat().st_size for page in os.scandir(entry))))
    return {entry: size for _, entry, size in sorted(found)}


def trim(folder: Path, most_bytes: float) -> None:
    held = sizes(folder)
    total = sum(held.values())
    for entry, size in held.items():
        if total <= most_bytes:
            break
        shutil.rmtree(entry, ignore_errors=True)
        total -= size


def empty(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
