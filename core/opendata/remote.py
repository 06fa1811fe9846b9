"""A publisher's file, of which only the pages that are read get downloaded.

New pages lie in the run's scratch folder. They enter the cache only once they have been decoded without a fault.
"""

from __future__ import annotations

import hashlib
import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from ..text import tr
from .transport import NotFound, Transport

PAGE = 2**16
MOST_PAGES = 128  # in one request, which a break repeats


class Damaged(Exception):
    """The bytes are not those of a tile. Its text is the reason."""


class Remote:
    def __init__(self, address: str, transport: Transport, cache: Path, scratch: Path) -> None:
        self.address, self.transport = address, transport
        self.held, self.new = cache / _digest(address), scratch / _digest(address)
        self._absent = f"absent-{_digest(transport.root)}"  # what a mirror lacks, the publisher may have
        self._size: int | None = None

    def exists(self) -> bool:
        """A folder is asked each time: that costs nothing, and the user may have added the file."""
        if not self.transport.is_folder and (self.held / self._absent).exists():
            return False
        try:
            return self.size >= 0
        except NotFound:
            if not self.transport.is_folder:
                self._store(self._absent, b"")
            return False

    @property
    def size(self) -> int:
        if self._size is None:
            with suppress(OSError, ValueError):
                self._size = int((self.held / "size").read_text())
        if self._size is None:
            self._download(0, 1, lambda _: None)
        return self._size or 0

    def lacking(self, spans: Iterable[tuple[int, int]]) -> list[int]:
        """The pages that are yet to be downloaded for these starts and lengths."""
        pages: set[int] = set()
        for start, length in spans:
            if start + length > self.size:
                raise Damaged(tr("the file is cut short"))
            pages.update(range(start // PAGE, -(-(start + length) // PAGE)))
        return [page for page in sorted(pages) if not self._path(page)]

    def fetch(self, pages: list[int], tell: Callable[[float], None] = lambda _: None) -> None:
        """Neighbouring pages come in one request. `tell` gets the share that is done."""
        for _, group in groupby(enumerate(pages), lambda item: (item[1] - item[0], item[0] // MOST_PAGES)):
            run = list(group)
            done, first = run[0]

            def count(size: int, done: int = done) -> None:
                tell((done + size / PAGE) / len(pages))

            if not all(self._path(page) for _, page in run):  # else a server has sent the whole file
                self._download(first, first + len(run), count)

    def read(self, start: int, length: int) -> bytes:
        length = max(min(length, self.size - start), 0)
        self.fetch(self.lacking([(start, length)] if length else []))
        pages = range(start // PAGE, -(-(start + length) // PAGE)) if length else ()
        return b"".join((self._path(page) or self.new).read_bytes() for page in pages)[start % PAGE :][:length]

    def keep(self) -> None:
        """Raises `OSError` if the cache cannot be written."""
        for page in self.new.glob("*"):
            self.held.mkdir(parents=True, exist_ok=True)
            os.replace(shutil.move(page, self.held / f"part-{uuid.uuid4().hex[:8]}"), self.held / page.name)
        with suppress(OSError):
            os.utime(self.held)

    def forget(self) -> None:
        self._size = None
        for folder in (self.held, self.new):
            shutil.rmtree(folder, ignore_errors=True)

    def _path(self, page: int) -> Path | None:
        for folder in (self.new, self.held):
            with suppress(OSError):
                if (folder / str(page)).stat().st_size == min(PAGE, self.size - page * PAGE):
                    return folder / str(page)
        return None

    def _store(self, name: str, content: bytes) -> None:
        self.new.mkdir(parents=True, exist_ok=True)
        (self.new / name).write_bytes(content)

    def _download(self, first: int, stop: int, tell: Callable[[int], None]) -> None:
        with io.BytesIO() as part:
            start, size = self.transport.copy(self.address, first * PAGE, stop * PAGE, part, tell)
            if self._size not in (None, size):
                raise Damaged(tr("the file has changed meanwhile"))
            self._size = size
            self._store("size", str(size).encode())
            part.seek(0)
            for page, content in enumerate(iter(lambda: part.read(PAGE), b""), start // PAGE):
                self._store(str(page), content)


class Reader(io.RawIOBase):
    """For GDAL, through which no exception passes: the first is put in `faults`, and the file seems to end."""

    def __init__(self, remote: Remote, faults: list[BaseException]) -> None:
        self.remote, self.faults, self.position = remote, faults, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.remote.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        try:
            content = b"" if self.faults else self.remote.read(self.position, len(buffer))
        except BaseException as fault:
            self.faults.append(fault)
            return 0
        buffer[: len(content)] = content
        self.position += len(content)
        return len(content)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
