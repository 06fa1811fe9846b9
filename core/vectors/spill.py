"""Records that wait on disk, filed by the block of the grid that they belong to.

Features come in any order, and neither they nor the grid need fit in memory.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import IO

import numpy as np

from ..geometry.grid import Window
from ..numerics.runs import expand, run_starts
from .parts import batches

BLOCK = 512  # cells on a side
BUFFER_RECORDS = 2**20
_ROW = 2**32  # a block's key is its row times this, plus its column


class Spill:
    def __init__(self, file: IO[bytes], dtype: np.dtype) -> None:
        self._file, self._dtype = file, dtype
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._written: list[tuple[np.ndarray, np.ndarray]] = []  # keys, and where the records of each begin and end
        self._count = 0

    def add(self, row: np.ndarray, column: np.ndarray, **values: np.ndarray | int) -> None:
        """Records for these cells; their `cell` is the place within the block."""
        records = np.empty(len(row), self._dtype)
        records["cell"] = row % BLOCK * BLOCK + column % BLOCK
        for name, value in values.items():
            records[name] = value
        self._waiting.append((row // BLOCK * _ROW + column // BLOCK, records))
        if sum(len(keys) for keys, _ in self._waiting) >= BUFFER_RECORDS:
            self._flush()

    def read(self, block: Window) -> Iterator[np.ndarray]:
        self._flush()
        key = block.top // BLOCK * _ROW + block.left // BLOCK
        for keys, borders in self._written:
            if (at := np.searchsorted(keys, key)) < len(keys) and keys[at] == key:
                first, last = (borders[at : at + 2] * self._dtype.itemsize).tolist()
                self._file.seek(first)
                yield np.frombuffer(self._file.read(last - first), self._dtype)

    def _flush(self) -> None:
        if not self._waiting:
            return
        keys, records = map(np.concatenate, zip(*self._waiting))
        self._waiting = []
        order = np.argsort(keys, kind="stable")
        starts = run_starts(keys[order])
        self._file.seek(self._count * self._dtype.itemsize)
        self._file.write(records[order].tobytes())
        self._written.append((keys[order[starts]], self._count + np.append(starts, len(keys))))
        self._count += len(keys)


class Sums:
    """Planes of the grid, to which runs of cells add their values."""

    def __init__(self, file: IO[bytes], planes: int) -> None:
        self._spill = Spill(file, np.dtype([("cell", "u4"), ("length", "u2"), ("plane", "u2"), ("value", "f8")]))
        self._planes = planes

    def add(
        self, plane: np.ndarray, row: np.ndarray, column: np.ndarray, length: np.ndarray, value: np.ndarray
    ) -> None:
        first = column // BLOCK
        count = (column + length - 1) // BLOCK - first + 1
        run, left = np.repeat(np.arange(len(row)), count), expand(first, count) * BLOCK
        start, end = np.maximum(column[run], left), np.minimum((column + length)[run], left + BLOCK)
        self._spill.add(row[run], start, length=end - start, plane=plane[run], value=value[run])

    def read(self, window: Window) -> np.ndarray:
        """Planes × rows × columns of a window that starts at a block's corner and lies within it."""
        total = np.zeros(self._planes * BLOCK**2)
        for records in self._spill.read(window):
            length = records["length"].astype(np.int64)
            first = records["plane"].astype(np.int64) * BLOCK**2 + records["cell"]
            for batch in batches(length, BUFFER_RECORDS):
                np.add.at(total, expand(first[batch], length[batch]), np.repeat(records["value"][batch], length[batch]))
        return total.reshape(-1, BLOCK, BLOCK)[:, : window.height, : window.width]
