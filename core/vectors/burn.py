"""One pass over a vector layer that gives its bands on the grid."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..execution.feedback import Feedback
from ..geometry.grid import Grid, Window, parse_crs, reproject
from ..inputs.coordinates import Bounds, no_overlap
from ..text import tr
from .attributes import Amounts, class_name, warn_of_twins, weight_amounts
from .bands import DISTANCE, Band, Measure, VectorCovariate
from .cells import Pieces, Placer
from .distance import Distances, default_farthest
from .parts import LINES, POLYGONS, by_dimension
from .spill import BLOCK, Sums
from .stream import Chunk, Stream


@dataclass(frozen=True)
class Burn:
    """The bands of one layer. Sums are per cell: counts, metres, square metres, or the field's own unit."""

    stream: Stream
    grid: Grid
    bands: tuple[Band, ...]
    farthest: float | None = None  # with this, a last band holds the distance to the nearest feature
    is_weight: bool = False

    @classmethod
    def of(cls, covariate: VectorCovariate, grid: Grid) -> Burn:
        farthest = covariate.stream.layer.farthest or default_farthest(grid)
        return cls(covariate.stream, grid, covariate.bands, farthest if covariate.has_distance else None)

    @property
    def labels(self) -> list[str]:
        return [band.label for band in self.bands] + [DISTANCE] * bool(self.farthest)

    def sums(self, folder: Path, feedback: Feedback) -> Iterator[tuple[Window, np.ndarray]]:
        """Each block of the grid with its bands × rows × columns."""
        with ExitStack() as stack:
            files = [stack.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in range(3)]
            sums, inside = Sums(files[0], len(self.bands)), Sums(files[1], 1)
            distances = Distances(files[2], self.grid, self.farthest) if self.farthest else None
            with feedback.stage("", 0.7):
                self._gather(sums, inside, distances, feedback)
            blocks = self.grid.tiles(BLOCK)
            is_area = [band.by_size and band.dimension == POLYGONS for band in self.bands]
            for done, block in enumerate(blocks):
                feedback.advance(done / len(blocks))
                planes = sums.read(block)
                planes[is_area] *= self.grid.cell_area(block) * 1e6
                if distances:
                    planes = np.concatenate([planes, distances.read(block) * (inside.read(block) == 0)])
                yield block, planes

    def densities(self, folder: Path, feedback: Feedback) -> Iterator[tuple[Window, np.ndarray]]:
        """The same per km², with lengths in km and areas in km², so that they mean the same at any cell size."""
        units = [{LINES: 1e3, POLYGONS: 1e6}.get(band.dimension or 0, 1) if band.by_size else 1 for band in self.bands]
        for block, planes in self.sums(folder, feedback):
            planes[: len(units)] /= np.array(units)[:, None, None] * self.grid.cell_area(block)
            yield block, planes

    def _gather(self, sums: Sums, inside: Sums, distances: Distances | None, feedback: Feedback) -> None:
        stream, layer = self.stream, self.stream.layer
        amounts = Amounts.of(stream, layer.field, feedback) if layer.field else None
        fields = [stream.field(field) for field in (layer.field, layer.class_field) if field]
        if layer.class_field:
            classes_named = dict.fromkeys(band.of_class or "" for band in self.bands)
            warn_of_twins(classes_named, layer.class_field, stream.name, feedback)
        placer, is_near = Placer(stream.crs, self.grid), False
        reach = self.grid.window.grown(distances.margin if distances else 0)
        for chunk in stream.tracked(fields, _box(stream, self.grid, reach), feedback):
            amount = np.ones(len(chunk.shapes))
            if amounts:
                values = chunk.columns[amounts.field]
                amount = weight_amounts(stream, amounts, values) if self.is_weight else amounts.read(values)
            classes = self._classes(chunk, feedback)
            for dimension, (rows, shapes) in by_dimension(chunk.shapes).items():
                outline, all_pieces = placer.place(dimension, shapes)
                for pieces in all_pieces:
                    is_near |= len(pieces.row) > 0
                    self._add(sums, dimension, pieces, amount[rows], classes[rows])
                if distances:
                    is_near |= distances.add(outline)
                    for row, column, length in placer.centres(outline) if dimension == POLYGONS else ():
                        inside.add(np.zeros_like(row), row, column, length, np.ones(len(row)))
        if not is_near:
            raise no_overlap(stream.name, stream.crs, stream.bounds)

    def _classes(self, chunk: Chunk, feedback: Feedback) -> np.ndarray:
        """Each feature's position among the classes; -1 for a class without a band."""
        if not self.stream.layer.class_field:
            return np.zeros(len(chunk.shapes), int)
        names = list(map(class_name, chunk.columns[self.stream.field(self.stream.layer.class_field)]))
        known = {name: number for number, name in enumerate(dict.fromkeys(band.of_class for band in self.bands))}
        if not known.keys() >= set(names):
            message = tr(
                "Some features of '{name}' are of other classes than {classes}. They count only for the distance.",
                name=self.stream.name,
                classes=", ".join(map(str, known)),
            )
            feedback.warn(message)
        return np.array([known.get(name, -1) for name in names])

    def _add(self, sums: Sums, dimension: int, pieces: Pieces, amount: np.ndarray, classes: np.ndarray) -> None:
        """Bands that differ only in their class are neighbours, and are filled together."""
        for first, band in enumerate(self.bands):
            if band.of_class == self.bands[0].of_class and band.dimension in (None, dimension):
                value = pieces.size if band.by_size else pieces.share
                if band.measure in (Measure.SCALED, Measure.AMOUNT):
                    value = value * amount[pieces.feature]
                offset = classes[pieces.feature]
                kept = (offset >= 0) & (value != 0)
                sums.add(first + offset[kept], pieces.row[kept], pieces.column[kept], pieces.length[kept], value[kept])


def _box(stream: Stream, grid: Grid, window: Window) -> Bounds | None:
    """A box around a window in the layer's CRS, so that most of a much larger layer is never read."""
    along = np.linspace(0, 1, 33)
    places = grid.to_world(*np.meshgrid(window.left + along * window.width, window.top + along * window.height))
    return box_around(stream, *reproject(grid.crs, stream.crs, *places))


def box_around(stream: Stream, x: np.ndarray, y: np.ndarray) -> Bounds | None:
    """A box around a lattice of points; None where it saves little, or where a seam or a pole may be near."""
    if not np.isfinite(x + y).all():
        return None
    pad = max(np.ptp(x), np.ptp(y)) / 10
    box = (float(x.min() - pad), float(y.min() - pad), float(x.max() + pad), float(y.max() + pad))
    west, south, east, north = stream.bounds
    if parse_crs(stream.crs).is_geographic and not (max(-box[0], box[2], -west, east) < 179 and pad < 9):
        return None
    return box if (box[2] - box[0]) * (box[3] - box[1]) < (east - west) * (north - south) / 2 else None
