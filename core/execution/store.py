"""Named groups of arrays, in memory or in a scratch folder."""

from __future__ import annotations

import os
import uuid
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class MemoryStore:
    groups: dict[str, Arrays] = field(default_factory=dict)

    def put(self, name: str, arrays: Arrays) -> None:
        self.groups[name] = arrays

    def get(self, name: str) -> Arrays:
        return self.groups[name]


@dataclass(frozen=True)
class FolderStore:
    """Plain reads rather than memory maps, whose pages would count against the memory budget."""

    folder: Path

    def put(self, name: str, arrays: Arrays) -> None:
        part = self.folder / f"{uuid.uuid4().hex}.part"
        with part.open("wb") as file:
            for array in (np.array(list(arrays)), *arrays.values()):
                array = np.ascontiguousarray(array)
                np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
                file.write(array.data)  # unlike numpy's own writer, this reports a full disk as such
        os.replace(part, self.folder / name)

    def get(self, name: str) -> Arrays:
        with (self.folder / name).open("rb") as file:
            return {str(key): np.load(file) for key in np.load(file)}


Store = MemoryStore | FolderStore
