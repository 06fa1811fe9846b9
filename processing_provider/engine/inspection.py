"""Run by the engine's Python: ``inspection.py [--files] [package ...]``. It fails, saying why, if it finds damage."""

from __future__ import annotations

import importlib
import importlib.metadata
import sys
from pathlib import Path

# Only climate files need it. Its last wheel for Apple silicon before macOS 14 predates NumPy 2, which must not cost
# those computers the whole engine.
MAY_FAIL = {"netCDF4"}


def lost_file() -> str:
    """One that a package lists and that is gone or cut short, as after a virus scanner or a full disk."""
    for package in importlib.metadata.distributions():
        # Not `package.files`, which since Python 3.12 leaves out those that are gone.
        for name, _, size in (line.rsplit(",", 2) for line in (package.read_text("RECORD") or "").splitlines()):
            if size and name.endswith((".py", ".so", ".pyd", ".dll", ".dylib", ".db")) and not name.startswith(".."):
                file = Path(str(package.locate_file(name)))
                if not file.is_file() or file.stat().st_size < int(size):
                    return name
    return ""


def load(package: str) -> None:
    """Importing loads the binaries, which is where a Python that refuses them fails."""
    files = importlib.metadata.distribution(package).files or []
    for module in {file.parts[0] for file in files if file.parts[1:] == ("__init__.py",)}:
        importlib.import_module(module)


if __name__ == "__main__":
    if sys.prefix == sys.base_prefix:
        sys.exit("this Python does not see its environment")
    if "--files" in sys.argv and (lost := lost_file()):
        sys.exit(f"{lost} is missing or damaged")
    for name in sys.argv[1:]:
        if name not in ("--files", *MAY_FAIL):
            load(name)
