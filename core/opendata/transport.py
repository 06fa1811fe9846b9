"""Getting a part of a publisher's file: over HTTP, with the proxy of the environment, or from a mirror's folder."""

from __future__ import annotations

import http.client
import os
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

import certifi

from ..cache import MIRROR_VARIABLE
from ..text import tr

# Set by hand, so that a server that is down costs about a minute at most.
SILENT_SECONDS = 15.0
WAITS = (1.0, 2.0, 4.0)  # before each further try
MOST_BYTES = 2**30  # of a file; the largest tiles have about a tenth of that
_PASSING = (408, 429, 500, 502, 503, 504)
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class NotFound(Exception):
    """The plain answer that there is no such file."""


class Failed(Exception):
    """Any other end of a download. Its text is the reason."""


@dataclass(frozen=True)
class Transport:
    root: str  # what stands for https://

    @classmethod
    def chosen(cls) -> Transport:
        mirror = os.environ.get(MIRROR_VARIABLE, "").strip()
        if mirror.startswith("file:"):
            mirror = urllib.request.url2pathname(re.sub(r"^file:(//(?=/))?", "", mirror))
        return cls(mirror.rstrip("/") + "/" if mirror else "https://")

    @property
    def is_folder(self) -> bool:
        return not self.root.lower().startswith(("http://", "https://"))

    def copy(
        self, address: str, start: int, stop: int, into: IO[bytes], tell: Callable[[int], None]
    ) -> tuple[int, int]:
        """Writes at least these bytes, as far as the file has them, and tells how many have come so far.

        Returns where they start in the file, and its size: a server may send all of it.
        """
        waits = iter(WAITS)
        while True:
            into.seek(0)
            into.truncate()
            try:
                return (self._read if self.is_folder else self._get)(self.root + address, start, stop, into, tell)
            except urllib.error.HTTPError as error:
                error.close()
                if error.code == 404:
                    raise NotFound from None
                reason, may_pass = f"HTTP {error.code}", error.code in _PASSING
            except (OSError, http.client.HTTPException, ValueError) as error:
                cause = getattr(error, "reason", error)
                reason, may_pass = str(cause), not (self.is_folder or isinstance(cause, ValueError))
            if not may_pass or (wait := next(waits, None)) is None:
                raise Failed(reason)
            time.sleep(wait)

    def _read(self, path: str, start: int, stop: int, into: IO[bytes], tell: Callable[[int], None]) -> tuple[int, int]:
        try:
            with Path(path).expanduser().open("rb") as file:
                file.seek(start)
                tell(into.write(file.read(stop - start)))
                return start, os.fstat(file.fileno()).st_size
        except FileNotFoundError:
            raise NotFound from None

    @cached_property
    def _opener(self) -> urllib.request.OpenerDirector:
        """With the system's certificates, which hold a company's own, and Mozilla's, which some Pythons lack."""
        context = ssl.create_default_context()
        context.load_verify_locations(certifi.where())
        return urllib.request.build_opener(urllib.request.HTTPSHandler(context=context))

    def _get(self, url: str, start: int, stop: int, into: IO[bytes], tell: Callable[[int], None]) -> tuple[int, int]:
        request = urllib.request.Request(url, headers={"Range": f"bytes={start}-{stop - 1}", "User-Agent": "Finescale"})
        with self._opener.open(request, timeout=SILENT_SECONDS) as answer:
            while into.tell() <= MOST_BYTES and (chunk := answer.read1(2**20)):
                into.write(chunk)
                tell(into.tell())
            length = int(answer.headers.get("Content-Length") or into.tell())
            first, last, size = 0, length - 1, length
            if answer.status == 206:
                stated = _RANGE.fullmatch(answer.headers.get("Content-Range", ""))
                first, last, size = map(int, stated.groups()) if stated else (-1, -1, 0)
        if size > MOST_BYTES:
            raise Failed(tr("the file is far larger than any tile"))
        if into.tell() != last + 1 - first or first not in (0, start) or last + 1 < min(stop, size):
            raise OSError(tr("the download was cut off"))
        return first, size
