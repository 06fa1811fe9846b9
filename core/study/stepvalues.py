"""The zones' values in all steps, kept on disk so that memory does not grow with the series."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class StoredValues:
    """Stands for an array of steps × zones that is read step by step."""

    path: Path
    steps: int
    zones: int

    @classmethod
    def write(cls, path: Path, batches: Iterable[np.ndarray]) -> StoredValues:
        steps = zones = 0
        with path.open("wb") as file:
            for batch in batches:
                file.write(np.ascontiguousarray(batch, np.float64).data)
                steps, zones = steps + len(batch), batch.shape[1]
        return cls(path, steps, zones)

    def __len__(self) -> int:
        return self.steps

    def __getitem__(self, step: int) -> np.ndarray:
        return np.fromfile(self.path, np.float64, self.zones, offset=8 * self.zones * range(self.steps)[step])

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[step] for step in range(self.steps))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(list(self), dtype)
