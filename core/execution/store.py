"""Named groups of arrays, in memory or in a scratch folder."""

from __future__ import annotations

import json
import math
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

Arrays = dict[str, np.ndarray]
Wanted = Callable[[str], bool]  # by name


@dataclass(frozen=True)
class MemoryStore:
    groups: dict[str, Arrays] = field(default_factory=dict)

    def put(self, name: str, arrays: Arrays) -> None:
        self.groups[name] = arrays

    def get(self, name: str, wanted: Wanted = bool) -> Arrays:
        return {key: array for key, array in self.groups[name].items() if wanted(key)}


@dataclass(frozen=True)
class FolderStore:
    """A file is one line of JSON with each array's type and shape, then their bytes.

    Plain reads rather than memory maps, whose pages would count against the memory budget.
    """

    folder: Path

    def put(self, name: str, arrays: Arrays) -> None:
        part = self.folder / f"{uuid.uuid4().hex}.part"
        with part.open("wb") as file:
            file.write(json.dumps({key: [a.dtype.str, a.shape] for key, a in arrays.items()}).encode() + b"\n")
            for array in arrays.values():  # unlike numpy's own writer, this reports a full disk as such
                file.write(np.ascontiguousarray(array).data)
        with suppress(OSError):  # ext4 writes a file to the disk at once if it is renamed over another
            os.unlink(self.folder / name)
        os.replace(part, self.folder / name)

    def get(self, name: str, wanted: Wanted = bool) -> Arrays:
        arrays = {}
        with (self.folder / name).open("rb") as file:
            for key, (dtype, shape) in json.loads(file.readline()).items():
                if wanted(key):
                    arrays[key] = np.fromfile(file, dtype, math.prod(shape)).reshape(shape)
                else:
                    file.seek(math.prod(shape) * np.dtype(dtype).itemsize, os.SEEK_CUR)
        return arrays


Store = MemoryStore | FolderStore
