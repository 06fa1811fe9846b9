"""Outputs are written beside their destination. Once the run has succeeded, all of them take their place or none."""

from __future__ import annotations

import errno
import os
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

from ..disk import check_replaceable, explain, keep, listing, rename
from ..errors import InputError, ResourceError
from ..execution.cleanup import temporary
from ..execution.feedback import Feedback
from ..job.options import Job, Kind
from ..text import tr

VECTOR_EXTENSIONS = (".gpkg", ".shp", ".geojson", ".fgb", ".csv", ".xlsx")
# Beside a file that is replaced, these would describe the old one.
_STALE = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")


class Staging:
    def __init__(self, job: Job, inputs: list[str], stack: ExitStack, feedback: Feedback) -> None:
        self.destinations: dict[str, Path] = {}
        self._folders: dict[str, Path] = {}
        for option in job.options():
            if option.kind.is_output and (value := getattr(job, option.name.lower())):
                path = Path(value)
                self._check(option.name, option.kind, path, inputs)
                self.destinations[option.name] = path
                try:
                    self._folders[option.name] = _stage(option.kind, path, stack, feedback)
                except OSError as error:
                    message = tr("Cannot write {name}. {cause}", name=option.name, cause=_cause(error, path))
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
        allowed = {Kind.OUTPUT_RASTER: (".tif", ".tiff", ".nc"), Kind.OUTPUT_VECTOR: VECTOR_EXTENSIONS}.get(kind)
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
        """If a file cannot be replaced, none is, and the error says where the result was kept."""
        made = {name: files for name, folder in self._folders.items() if (files := sorted(folder.iterdir()))}
        moves = {file: file.parent.parent / file.name for files in made.values() for file in files}
        try:
            _replace_all(moves)
        except OSError as error:
            cause = explain(error)
            kept = keep(made, beside=next(iter(moves.values())).parent)
            message = tr(
                "{cause} No output was replaced. The finished result is kept as {files}.",
                cause=cause,
                files=listing(kept),
            )
            raise ResourceError(message) from None
        return {name: str(self.destinations[name]) for name in made}


def _stage(kind: Kind, destination: Path, stack: ExitStack, feedback: Feedback) -> Path:
    """The folder to write in, once all that the end of the run will ask of the destination has been tried."""
    parent = destination if kind == Kind.OUTPUT_FOLDER else destination.parent
    parent.mkdir(parents=True, exist_ok=True)
    folder = stack.enter_context(temporary(parent / f".finescale-{_token()}", feedback))
    if kind != Kind.OUTPUT_FOLDER:
        (folder / destination.name).touch()
        (folder / destination.name).unlink()
        for file in _with_companions(destination):
            check_replaceable(file)
    return folder


def _cause(error: OSError, destination: Path) -> str:
    if error.errno in (errno.EEXIST, errno.ENOTDIR):
        return tr("A part of '{path}' is a file, not a folder: choose another folder.", path=destination.parent)
    if Path(error.filename or "").name.startswith(".finescale-"):  # the folder to write in could not be made
        error.filename = str(destination)
    return explain(error)


def _token() -> str:
    """Short, because Windows limits a path to 260 characters."""
    return uuid.uuid4().hex[:8]


def _with_companions(path: Path) -> list[Path]:
    parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    return [path, *(path.with_name(path.name + ending) for ending in _STALE), *map(path.with_suffix, parts)]


def _replace_all(moves: dict[Path, Path]) -> None:
    """The old files step aside before any new one moves in, so that every step can be undone."""
    old = dict.fromkeys(file for target in moves.values() for file in _with_companions(target))
    aside = {file: file.with_name(f".finescale-{_token()}.old") for file in old if os.path.lexists(file)}
    with ExitStack() as undo:
        for source, target in [*aside.items(), *moves.items()]:
            destination = source if source in aside else target
            if source in aside and source.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(source))
            try:
                rename(source, target)
            except OSError as error:
                error.filename = error.filename2 = str(destination)
                raise
            undo.callback(rename, target, source)
        undo.pop_all()
    for file in aside.values():
        with suppress(OSError):
            file.unlink()
