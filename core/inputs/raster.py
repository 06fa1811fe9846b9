"""Reading a raster file: every way of marking nodata becomes NaN, and scale and offset are applied."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import rasterio.errors

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.cells import Mesh
from ..geometry.grid import Grid, Window
from ..job.options import Layer
from ..text import tr
from .climate import open_stored
from .coordinates import Bounds, layer_crs
from .delimited import is_table
from .legend import Legend
from .missing import HUGE, RUN, Declared, Verdict, judge, tails
from .packing import correct_packing
from .stored import Stored
from .virtual import Source

SCREENED_CELLS = 2**22  # read at a time in the search for codes
MOST_OPEN = 128  # files; macOS allows a process 256, and a series may have a file for each day
LEAST_GRID_ROWS = 16
MEASURED = "FINESCALE_MEASURED"  # the tag of a raster of our own making, which holds no stray codes
CREDITS = "FINESCALE_CREDITS"  # the tag with a line for each open layer that a raster was made from
WATER = "FINESCALE_WATER"  # the tag of the open land cover, with the code of its water
_open = threading.local()

Suspect = tuple[int, float, int]  # a band's number, and what `missing.tails` saw in it


def _stored(layer: Layer) -> Stored:
    """Kept open, so that GDAL's block cache serves neighbouring tiles."""
    files = _open.__dict__
    changed = os.path.getmtime(layer.path) if os.path.exists(layer.path) else 0
    key = f"{layer.path} {layer.layer} {layer.literal_scale} {changed}"
    if not (file := files.pop(key, None)):
        file = open_stored(layer)
        if not layer.literal_scale:
            correct_packing(file)
    files[key] = file  # now the last to be used
    if len(files) > MOST_OPEN:
        files.pop(next(iter(files))).close()
    return file


def close_rasters() -> None:
    while _open.__dict__:
        _open.__dict__.popitem()[1].close()


def is_raster(layer: Layer) -> bool:
    try:
        header = _stored(layer).header
        return not is_table(layer.path) or _is_grid_table(layer, header.height * header.width)
    except rasterio.errors.RasterioIOError:
        return False
    except InputError:  # a raster, of which opening it will say what is wrong
        return not layer.path.lower().endswith(".gpkg") or layer.layer is None


def _is_grid_table(layer: Layer, cells: int) -> bool:
    """GDAL also takes a few points for a grid with gaps, and their third column for its values."""
    if layer.field or layer.class_field:
        return False
    with open(layer.path, "rb") as file:
        columns = len(re.split(rb"[,;\t]", file.readline()))
        return columns <= 3 and sum(1 for _ in file) >= max(cells / 4, LEAST_GRID_ROWS)


def files_of(layer: Layer) -> list[str]:
    """Every file behind a layer: a VRT's sources, a shapefile's other parts, a database's journal."""
    stem = os.path.splitext(layer.path)[0]
    try:
        paths = _stored(layer).header.files
    except (rasterio.errors.RasterioIOError, InputError):
        paths = [layer.path, layer.path + "-wal", *(stem + end for end in (".dbf", ".prj", ".cpg"))]
    return [path for path in paths if os.path.isfile(path)]


@dataclass(frozen=True)
class Raster:
    layer: Layer
    grid: Grid  # with a mesh, only its CRS and its size hold
    bands: tuple[int, ...]
    labels: tuple[str, ...]  # of the bands
    untagged: tuple[tuple[int, float], ...] = ()  # nodata codes that the file does not declare: band and value

    @classmethod
    def open(cls, layer: Layer, may_curve: bool = False) -> Raster:
        """`may_curve` allows cells that form no regular grid; their corners are in `mesh`."""
        try:
            header = _stored(layer).header
        except rasterio.errors.RasterioIOError as error:
            raise _unreadable(layer, error) from None
        if header.mesh and not may_curve:
            message = tr(
                "The cells of '{name}' form no regular grid, so it can only be the coarse raster: warp it to a "
                "regular grid to use it here.",
                name=layer.name,
            )
            raise InputError(message)
        if header.dtype.kind == "c":
            raise InputError(tr("Raster '{name}' holds complex numbers: use their amplitude.", name=layer.name))
        if header.mesh:
            grid = Grid(header.mesh.crs, (1, 0, 0, 0, 1, 0), header.height, header.width)
        elif header.coefficients:
            grid = Grid("", header.coefficients, header.height, header.width)
            cell = max(abs(header.coefficients[number]) for number in (0, 1, 3, 4))
            grid = replace(grid, crs=layer_crs(layer, header.crs, grid.bounds, cell))
        else:
            raise InputError(tr("Raster '{name}' has no place on the map: georeference it.", name=layer.name))
        return cls(layer, grid, tuple(header.bands), tuple(band.label for band in header.bands.values()))

    @property
    def name(self) -> str:
        return self.layer.name

    @property
    def tags(self) -> dict[str, str]:
        tags = _stored(self.layer).header.tags
        return {name.removeprefix("NC_GLOBAL#"): value for name, value in tags.items()} | tags

    @property
    def legend(self) -> Legend:
        """Of all the file's bands."""
        return _stored(self.layer).legend()

    @property
    def sources(self) -> list[Source]:
        """Of all the file's bands, if it is a virtual raster."""
        return list(_stored(self.layer).header.sources.values())

    @property
    def valid_range(self) -> tuple[float, float]:
        """As the file declares it, in real units."""
        band = _stored(self.layer).header.bands[self.bands[0]]
        low, high = sorted(end * band.scale + band.offset for end in (band.declared.lowest, band.declared.highest))
        return low, high

    @property
    def mesh(self) -> Mesh | None:
        return _stored(self.layer).header.mesh

    @property
    def itemsize(self) -> int:
        return min(4, _stored(self.layer).header.dtype.itemsize)

    def decoded_bytes(self, side: float) -> float:
        """The most that reading a square of so many cells on a side can put into GDAL's cache."""
        header = _stored(self.layer).header
        rows, columns = header.block or (header.height, header.width)
        cells = min(side + 2 * rows, header.height) * min(side + 2 * columns, header.width)
        return cells * header.dtype.itemsize * len(header.bands) if header.block else np.inf

    def read(self, window: Window, dtype: type = np.float32) -> np.ndarray:
        """Bands × rows × columns. The window may reach past the edges, and round the globe."""
        if window.overlap(self.grid.window) == window:
            return self._read(window, dtype)
        values: np.ndarray = np.full((len(self.bands), window.height, window.width), np.nan, dtype)
        lap = self.grid.columns_per_turn
        for shift in dict.fromkeys((-lap, lap, 0)):
            shifted = window._replace(left=window.left + shift)
            if part := shifted.overlap(self.grid.window):
                values[(slice(None), *part.within(shifted))] = self._read(part, dtype)
        return values

    def _read(self, window: Window, dtype: type) -> np.ndarray:
        file = _stored(self.layer)
        try:
            stored, masked = file.read(self.bands, window), file.masked(window)
        except rasterio.errors.RasterioError as error:
            raise _unreadable(self.layer, error.__cause__ or error) from None
        with np.errstate(over="ignore"):
            values: np.ndarray = stored.astype(dtype, copy=False)
        for number, raw, value in zip(self.bands, stored, values):
            band = file.header.bands[number]
            gap = (Declared() if self.layer.ignore_file_nodata else band.declared).gaps(raw)
            if masked is not None:
                gap |= masked
            if (band.scale, band.offset) != (1, 0):
                value[:] = np.where(gap, 0, raw) * np.float64(band.scale) + band.offset
            for ranged, low, high in self.layer.nodata:
                if ranged == number:
                    gap |= (value >= dtype(max(low, -HUGE))) & (value <= dtype(min(high, HUGE)))
            value[gap] = np.nan
            for coded, code in self.untagged:
                if coded == number:
                    value[value.astype(np.float32, copy=False) == np.float32(code)] = np.nan
        return values

    def suspects(self, values: np.ndarray, window: Window) -> set[Suspect]:
        """What `settled` needs to know of values that were read."""
        return {
            (band, *seen) for band, plane in zip(self.bands, values) for seen in tails(plane, window.top, window.left)
        }

    def screened(self, feedback: Feedback, window: Window | None = None, is_amount: bool = True) -> Raster:
        """With the undeclared codes in a window of it (default: all) read as nodata."""
        window, suspects = window or self.grid.window, set[Suspect]()
        side = 2 ** max(6, int(np.log2(SCREENED_CELLS / len(self.bands)) / 2))
        for part in filter(None, (block.overlap(window) for block in window.blocks(side))):
            suspects |= self.suspects(self.read(part), part)
        return self.settled(suspects, feedback, is_amount)

    def settled(
        self, suspects: Iterable[Suspect], feedback: Feedback, is_amount: bool = True, is_classes: bool = False
    ) -> Raster:
        """With the codes among the `suspects` read as nodata. Says what of the file is left out, or doubted."""
        header, seen = _stored(self.layer).header, {band: list[tuple[float, int]]() for band in self.bands}
        if header.alpha:
            message = tr(
                "Band {band} of '{name}' is an alpha band: it only marks cells without a value. If it holds data, "
                "change its colour interpretation.",
                band=header.alpha,
                name=self.name,
            )
            feedback.warn(message)
        if header.note:
            feedback.warn(f"'{self.name}': {header.note}")
        if self.layer.ignore_file_nodata:
            return self
        for number, value, place in suspects:
            seen[number].append((value, place))
        codes, doubts = [], []
        for number, found in seen.items():
            band = header.bands[number]
            is_declared = bool(band.declared.codes)
            if is_declared and band.offset:  # packing spreads the data out to the very limits of its type
                continue
            least = Verdict.CERTAIN if is_declared or is_classes else Verdict.LIKELY
            for value, verdict in sorted(judge(found, is_amount, band.scale, band.offset).items()):
                stored = (value - band.offset) / band.scale
                is_in_run = any(code and abs(stored - code) < RUN for code in band.declared.codes)
                if verdict >= least or (is_in_run and not is_classes):
                    codes.append((number, value))
                elif not is_classes:
                    doubts.append(value)
        if codes:
            message = tr(
                "Raster '{name}' holds {code}, far from all its other values, without declaring it as nodata; it was "
                "read as nodata.",
                name=self.name,
                code=_listed([value for _, value in codes]),
            )
            feedback.warn(message)
        if doubts:
            message = tr(
                "Raster '{name}' holds {code}, far from all its other values. It was taken as data: if it marks "
                "missing values, set it as nodata.",
                name=self.name,
                code=_listed(doubts),
            )
            feedback.warn(message)
        return replace(self, untagged=(*self.untagged, *codes)) if codes else self


def credits_of(rasters: Iterable[Raster]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(line for raster in rasters for line in raster.tags.get(CREDITS, "").splitlines()))


def _listed(values: list[float]) -> str:
    texts = (f"{value:.0f}" if value.is_integer() and abs(value) < 1e10 else f"{value:.6g}" for value in values)
    return ", ".join(list(dict.fromkeys(texts))[:RUN])


def extent(grid: Grid) -> Bounds:
    return grid.bounds


def _unreadable(layer: Layer, error: BaseException) -> InputError:
    return InputError(tr("Cannot read raster '{name}' ({reason}): check the file.", name=layer.name, reason=error))
