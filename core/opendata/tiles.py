"""One published tile: a cloud-optimised GeoTIFF, or a zip that holds a GeoTIFF of its own name."""

from __future__ import annotations

import io
import math
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import rasterio
import rasterio.errors
import rasterio.windows

from ..geometry.crs import turn_of, wrap
from ..geometry.grid import Grid, Window
from ..text import tr
from .remote import Damaged, Reader, Remote
from .sources import Source
from .transport import MOST_BYTES

_DAMAGE = (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError, zipfile.BadZipFile, zlib.error, EOFError)


@dataclass(frozen=True)
class Tile:
    source: Source
    remote: Remote
    band: int  # of the mosaic, from 0
    lattice: Grid
    windows: list[Window]  # of the lattice, which this tile is to fill
    most_factor: int = 1  # by which an overview may be coarser

    @property
    def is_zip(self) -> bool:
        return self.remote.address.endswith(".zip")

    def lacking(self) -> list[int]:
        """The pages to download. Of a GeoTIFF that takes its header."""
        if self.is_zip:
            return self.remote.lacking([(0, self.remote.size)])
        with self._opened() as file:
            (height, width), blocks = file.block_shapes[0], set()
            for rows, columns in (self._axes(file, window) for window in self.windows):
                blocks |= {(y, x) for y in rows.blocks(height) for x in columns.blocks(width)}
            tags = [[f"BLOCK_{item}_{x}_{y}" for item in ("OFFSET", "SIZE")] for y, x in blocks]
            spans = [[int(file.get_tag_item(tag, "TIFF", bidx=1) or 0) for tag in both] for both in tags]
        return self.remote.lacking((start, length) for start, length in spans)

    def parts(self) -> Iterator[tuple[Window, np.ndarray]]:
        """The values in each window; NaN where the file does not reach."""
        with self._opened() as file:
            for window in self.windows:
                rows, columns = self._axes(file, window)
                values = np.full(window[2:], np.nan, np.float32)
                if rows.inside.any() and columns.inside.any():
                    stored = file.read(1, window=rasterio.windows.Window.from_slices(rows.span, columns.span))
                    stored = np.where((stored == file.nodata) | np.isnan(stored), self.source.sea, stored)
                    values[np.ix_(rows.inside, columns.inside)] = columns.taken(rows.taken(stored).T).T
                yield window, values

    def _axes(self, file: Any, window: Window) -> tuple[_Axis, _Axis]:
        x = self.lattice.to_world(window.left + 0.5 + np.arange(window.width), np.float64(0))[0]
        y = self.lattice.to_world(np.float64(0), window.top + 0.5 + np.arange(window.height))[1]
        if turn := turn_of(self.source.crs):
            x = wrap(x, file.bounds.left, turn)
        at, is_smooth = file.transform, self.source.kind == "heights"
        return _Axis.of((y - at.f) / at.e, file.height, is_smooth), _Axis.of((x - at.c) / at.a, file.width, is_smooth)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        """Only ever as a GeoTIFF: other formats can name further files and hosts."""
        faults: list[BaseException] = []

        def opener(path: str, mode: str = "rb") -> Reader:
            if path != "tile.tif":
                raise FileNotFoundError(path)
            return Reader(self.remote, faults)

        try:
            with ExitStack() as stack:
                stack.enter_context(rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"))
                given = {"fp": self._unpacked(stack)} if self.is_zip else {"fp": "tile.tif", "opener": opener}
                with rasterio.open(**given, driver="GTiff") as file:
                    if not file.crs or file.crs.is_geographic != bool(turn_of(self.source.crs)):
                        raise Damaged(tr("the file is not in the layer's CRS"))
                    levels = sum(factor <= self.most_factor for factor in file.overviews(1))
                level = {"overview_level": levels - 1} if levels else {}
                yield stack.enter_context(rasterio.open(**given, driver="GTiff", **level))
        except _DAMAGE as error:
            raise faults[0] if faults else Damaged(str(error.__cause__ or error)) from None
        if faults:
            raise faults[0]

    def _unpacked(self, stack: ExitStack) -> Path:
        """Under a name of our own, and nothing else of the zip."""
        name, path = PurePosixPath(self.remote.address).stem + ".tif", self.remote.new.with_suffix(".tif")
        with zipfile.ZipFile(io.BytesIO(self.remote.read(0, self.remote.size))) as archive:
            member = next((each for each in archive.infolist() if PurePosixPath(each.filename).name == name), None)
            if member is None or member.file_size > MOST_BYTES or member.flag_bits & 1:
                raise Damaged(tr("the zip holds no readable {name}", name=name))
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.callback(path.unlink, missing_ok=True)
            with archive.open(member) as packed, path.open("wb") as file:
                shutil.copyfileobj(packed, file)
        return path


@dataclass(frozen=True)
class _Axis:
    """Where the lattice's centres lie among a file's rows or columns. These are mostly the same cells, but heights
    have fewer columns towards the poles, and are interpolated; beyond the last centre their slope goes on."""

    inside: np.ndarray
    places: np.ndarray  # of those inside, in cells from the centre of the file's first
    size: int

    @classmethod
    def of(cls, positions: np.ndarray, size: int, is_smooth: bool) -> _Axis:
        margin = 1 if is_smooth else 0  # a tile's wider columns end a little before its degree does
        inside = (positions >= -margin) & (positions < size + margin)
        places = np.round(positions[inside] - 0.5, 4) if is_smooth else np.floor(positions[inside] + 1e-4)
        return cls(inside, places.clip(-margin, size - 1 + margin), size)

    @property
    def span(self) -> tuple[int, int]:
        first, last = math.floor(self.places.min()), math.ceil(self.places.max())
        return max(min(first, self.size - 2), 0), min(max(last, 1), self.size - 1) + 1

    def blocks(self, size: int) -> range:
        return range(self.span[0] // size, (self.span[1] - 1) // size + 1) if self.places.size else range(0)

    def taken(self, values: np.ndarray) -> np.ndarray:
        """From the rows of the span."""
        places = self.places - self.span[0]
        if np.isin(places, np.arange(len(values))).all():
            return values[places.astype(int)]
        before = places.astype(int).clip(0, len(values) - 2)
        share = (places - before)[:, None]
        return values[before] * (1 - share) + values[before + 1] * share
