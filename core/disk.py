"""What a disk refuses and why, for the engine and for QGIS alike."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from .text import tr

TRIAL_BYTES = 2**20  # a few of GDAL's blocks
_FULL = (errno.ENOSPC, errno.EDQUOT)
_STAGING_FOLDER = re.compile(r"\.finescale-\w+[\\/]")  # a name that the user has never seen
# Windows's ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION and ERROR_USER_MAPPED_FILE.
_DENIED, _IN_USE = 5, (32, 33, 1224)
_WINDOWS_PATH_LIMIT = 260
_WINDOWS_PATH_TOO_LONG = 206
# A program that removes the folders in its arguments once its input closes. It keeps trying for some seconds, because
# Windows removes no file that a dying process still has open.
REMOVER = """
import os, shutil, sys, time
sys.stdin.read()
for _ in range(100):
    for folder in sys.argv[1:]:
        shutil.rmtree(folder, ignore_errors=True)
    if not any(map(os.path.exists, sys.argv[1:])):
        break
    time.sleep(0.1)
"""


def explain(error: OSError) -> str:
    """The cause and its fix. Ask before temporary files are removed, while a full disk is still full."""
    path = str(error.filename2 or error.filename or "")
    if error.errno in (None, errno.EIO):
        error = _hidden_cause(error, path) or error
    values = {"path": _STAGING_FOLDER.sub("", path) or tr("a file"), "reason": error.strerror or error}
    if error.errno in _FULL:
        return tr("Cannot write '{path}' ({reason}): make room on that disk, or choose another folder.", **values)
    if _is_in_use(error):
        return tr(
            "'{path}' is in use ({reason}): remove its layer from QGIS, or close the program that has it open.",
            **values,
        )
    if _is_too_long(error, path):
        return tr("The path '{path}' is too long ({reason}): choose a shorter name or folder.", **values)
    if error.errno == errno.EFBIG:
        return tr("'{path}' is larger than a file may be there ({reason}): choose another disk.", **values)
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return tr("Access to '{path}' was refused ({reason}): check its rights, or choose another place.", **values)
    if error.errno in (errno.ENOENT, errno.ENOTDIR):
        return tr("'{path}' cannot be found ({reason}): check that its folder and its drive are there.", **values)
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return tr("Too many files are open ({reason}): lower WORKERS, or close other programs.", **values)
    if error.errno == errno.ENOMEM:
        return tr("The engine ran out of memory: lower TILE_SIZE or WORKERS, or close other programs.")
    if path:
        return tr("Cannot use '{path}' ({reason}): check that file and its disk.", **values)
    return tr("The system reported a fault ({reason}): check the files and disks that this run uses.", **values)


def _hidden_cause(error: OSError, path: str) -> OSError | None:
    """GDAL and SQLite give no error number and seldom the cause, so a trial beside the file asks the disk itself."""
    limits = (*_FULL, errno.EFBIG)
    for number, words in [*((number, os.strerror(number)) for number in limits), (errno.ENOSPC, "disk is full")]:
        if words in str(error):
            return OSError(number, os.strerror(number))
    try:
        if path:
            with tempfile.TemporaryFile(dir=Path(path).parent) as trial:
                trial.write(bytes(TRIAL_BYTES))
    except OSError as refusal:
        return refusal if refusal.errno in limits else None
    return None


def _is_in_use(error: OSError) -> bool:
    code = getattr(error, "winerror", None)
    is_rename = error.filename2 is not None  # which Windows "denies" if the file is open
    return error.errno in (errno.EBUSY, errno.ETXTBSY) or code in _IN_USE or (code == _DENIED and is_rename)


def _is_too_long(error: OSError, path: str) -> bool:
    if error.errno == errno.ENAMETOOLONG or getattr(error, "winerror", None) == _WINDOWS_PATH_TOO_LONG:
        return True
    return sys.platform == "win32" and error.errno == errno.ENOENT and len(path) >= _WINDOWS_PATH_LIMIT


def check_replaceable(path: Path) -> None:
    """Raise the `OSError` that replacing this file would meet, and change nothing."""
    if not path.is_file():
        return
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, tr("it is read-only"), str(path))
    rename(path, path)  # Windows refuses even this while a program has the file open


def rename(source: Path, target: Path) -> None:
    """Tries for a second, because a virus scanner or an indexer holds a new file for a moment."""
    for _ in range(10):
        try:
            os.replace(source, target)
            return
        except OSError as error:
            if not _is_in_use(error):
                raise
            time.sleep(0.1)
    os.replace(source, target)


def keep(results: Mapping[str, Sequence[Path]], beside: Path) -> Path:
    """Move the files of each output to a new folder, which is in the temporary one if `beside` takes none."""
    prefix = time.strftime("finescale-result-%Y%m%d-%H%M-")
    try:
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=beside))
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix=prefix))
    for name, files in results.items():
        place = folder / name if any((folder / file.name).exists() for file in files) else folder
        place.mkdir(exist_ok=True)
        for file in files:
            try:
                os.replace(file, place / file.name)
            except OSError:  # another disk, or the file is still open
                shutil.copyfile(file, place / file.name)
    return folder


def listing(folder: Path) -> str:
    return ", ".join(f"'{path}'" for path in sorted(folder.rglob("*")) if path.is_file())
