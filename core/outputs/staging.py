"""Outputs are written beside their destination, and all renamed once the run has succeeded."""

from __future__ import annotations

import os
import uuid
from contextlib import ExitStack
from pathlib import Path

from ..errors import InputError
from ..execution.cleanup import temporary
from ..execution.feedback import Feedback
from ..job.options import Job, Kind
from ..text import tr

VECTOR_EXTENSIONS = (".gpkg", ".shp", ".geojson", ".fgb", ".csv")
_STALE = (
    ".aux.xml",
    ".ovr",
    ".msk",
    "-wal",
    "-shm",
)  # beside a file that is replaced, these would describe the old one


class Staging:
    def __init__(self, job: Job, inputs: list[str], stack: ExitStack, feedback: Feedback) -> None:
        self.destinations: dict[str, Path] = {}
        self._folders: dict[str, Path] = {}
        for option in job.options():
            if option.kind.is_output and (value := getattr(job, option.name.lower())):
                path = Path(value)
                self._check(option.name, option.kind, path, inputs)
                self.destinations[option.name] = path
                parent = path if option.kind == Kind.OUTPUT_FOLDER else path.parent
                try:
                    parent.mkdir(parents=True, exist_ok=True)
                    folder = parent / f".finescale-{uuid.uuid4().hex}"
                    self._folders[option.name] = stack.enter_context(temporary(folder, feedback))
                except OSError as error:
                    message = tr(
                        "Cannot write {name} to '{path}' ({reason}): choose another folder.",
                        name=option.name,
                        path=parent,
                        reason=error.strerror,
                    )
                    raise InputError(message) from None

    def _check(self, name: str, kind: Kind, path: Path, inputs: list[str]) -> None:
        for other in [*inputs, *map(str, self.destinations.values())]:
            both_exist = os.path.exists(other) and os.path.exists(path)
            if os.path.samefile(path, other) if both_exist else os.path.realpath(path) == os.path.realpath(other):
                raise InputError(
                    tr(
                        "{name} would overwrite '{path}', which this run also uses: choose another file.",
                        name=name,
                        path=path,
                    )
                )
        allowed = {Kind.OUTPUT_RASTER: (".tif", ".tiff"), Kind.OUTPUT_VECTOR: VECTOR_EXTENSIONS}.get(kind)
        if allowed and path.suffix.lower() not in allowed:
            raise InputError(
                tr(
                    "{name} cannot be '{path}': end its name in {endings}.",
                    name=name,
                    path=path.name,
                    endings=", ".join(allowed),
                )
            )
        if kind != Kind.OUTPUT_FOLDER and os.path.isdir(path):
            raise InputError(tr("{name} is the folder '{path}': add a file name.", name=name, path=path))

    def path(self, name: str) -> Path | None:
        """Where to write an output; None if it was not asked for."""
        if name not in self._folders:
            return None
        folder = self._folders[name]
        return folder if folder.parent == self.destinations[name] else folder / self.destinations[name].name

    def commit(self) -> dict[str, str]:
        written = {}
        for name, folder in self._folders.items():
            for file in folder.iterdir():
                written[name] = str(self.destinations[name])
                for ending in _STALE:
                    if not (folder / (file.name + ending)).exists():
                        (folder.parent / (file.name + ending)).unlink(missing_ok=True)
            for file in list(folder.iterdir()):
                os.replace(file, folder.parent / file.name)
        return written
