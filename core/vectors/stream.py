"""A vector layer that is read a chunk at a time, so that its size does not matter."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.antimeridian import unwrapped
from ..geometry.crs import turn_of
from ..inputs.coordinates import Bounds, layer_crs
from ..inputs.delimited import assumed_crs, is_table, plain_copy
from ..inputs.raster import is_raster
from ..inputs.vectorfile import PARQUET, find_field, located, reading
from ..job.options import Layer
from ..tables.table import Decimals
from ..text import tr
from .files import GdalFile, ParquetFile
from .parts import LINES, POINTS, POLYGONS, batches, by_dimension

CHUNK_BYTES = 2**22  # of geometry; measuring takes about thirty times as much memory
_DECLARED = {"Point": POINTS, "LineString": LINES, "Polygon": POLYGONS}


@dataclass(frozen=True)
class Chunk:
    shapes: np.ndarray
    columns: dict[str, list[Any]]


def is_vector(layer: Layer) -> bool:
    if is_raster(layer):
        return False
    with suppress(InputError), reading(layer):
        import pyogrio

        try:
            is_ours = layer.path.lower().endswith(PARQUET) or is_table(layer.path)
            return is_ours or len(pyogrio.list_layers(layer.path)) > 0
        except pyogrio.errors.GeometryError:  # a layer of 3-D surfaces
            return True
    return False


@dataclass(frozen=True)
class Stream:
    layer: Layer
    file: GdalFile | ParquetFile
    fields: tuple[str, ...]
    count: int
    crs: str = ""
    bounds: Bounds = (0, 0, 0, 0)
    dimensions: tuple[int, ...] = ()  # of the geometries that it holds, ascending
    decimals: Decimals = Decimals()

    @classmethod
    def open(cls, layer: Layer) -> Stream:
        plain = plain_copy(layer)
        with reading(layer):
            if layer.path.lower().endswith(PARQUET):
                file: GdalFile | ParquetFile = ParquetFile(layer.path)
            else:
                file = GdalFile(plain.layer.path, None, options=plain.options) if plain else GdalFile(*located(layer))
            header = file.header()
        stream = cls(layer, file, header.fields, header.count, decimals=plain.decimals if plain else Decimals())
        declared = [_DECLARED.get(str(kind).split()[0].removeprefix("Multi"), -1) for kind in header.kinds]
        bounds, dimensions = header.bounds, set(declared)
        if header.count and (bounds is None or min(declared, default=-1) < 0):
            bounds, dimensions = stream._survey()
        if not header.count or not dimensions or bounds is None:
            raise InputError(
                tr("Layer '{name}' has no features with a geometry: check its filter or selection.", name=layer.name)
            )
        crs = layer_crs(layer, plain.layer.crs or header.crs or assumed_crs(bounds) if plain else header.crs, bounds)
        return replace(stream._decoded(), crs=crs, bounds=bounds, dimensions=tuple(sorted(dimensions)))

    @property
    def name(self) -> str:
        return self.layer.name

    def field(self, wanted: str) -> str:
        """A field's name as the file spells it."""
        return find_field(wanted, self.fields, self.name)

    def chunks(self, fields: Sequence[str] = (), box: Bounds | None = None) -> Iterator[Chunk]:
        """All features, or at least those that meet a box in the layer's own CRS."""
        with reading(self.layer):
            for encoded, ids, columns in self.file.batches(fields, box):
                for part in batches(np.array([len(shape or b"") for shape in encoded]), CHUNK_BYTES):
                    shapes = self.file.decode(encoded[part], None if ids is None else ids[part])
                    if self.crs and turn_of(self.crs):
                        shapes = unwrapped(shapes, turn_of(self.crs))[0]
                    yield Chunk(shapes, {field: column[part] for field, column in zip(fields, columns)})

    def tracked(self, fields: Sequence[str], box: Bounds | None, feedback: Feedback) -> Iterator[Chunk]:
        """The chunks, with progress. A file that was cut short shows only as features without a geometry."""
        seen = shapeless = 0
        for chunk in self.chunks(fields, box):
            yield chunk
            seen, shapeless = seen + len(chunk.shapes), shapeless + int(shapely.is_missing(chunk.shapes).sum())
            feedback.advance(seen / self.count)
        if shapeless:
            message = tr(
                "{count:,} features of '{name}' have no geometry and were left out: check that the file is complete.",
                count=shapeless,
                name=self.name,
            )
            feedback.warn(message)

    def column(self, field: str) -> Iterator[list[Any]]:
        with reading(self.layer):
            yield from self.file.column(field)

    def _survey(self) -> tuple[Bounds, set[int]]:
        boxes, dimensions = [np.full(4, np.nan)], set[int]()
        for chunk in self.chunks():
            boxes.append(shapely.total_bounds(chunk.shapes))
            dimensions |= by_dimension(chunk.shapes).keys()
        corners = np.array(boxes)
        return tuple(np.r_[np.fmin.reduce(corners[:, :2]), np.fmax.reduce(corners[:, 2:])].tolist()), dimensions

    def _decoded(self) -> Stream:
        """A shapefile's undeclared text is UTF-8 if it is valid as that; else its language byte or Latin-1 decides."""
        stem, extension = os.path.splitext(self.layer.path)
        if extension.lower() != ".shp" or not isinstance(self.file, GdalFile):
            return self
        if self.layer.encoding or os.path.exists(stem + ".cpg") or not self.layer.class_field:
            return replace(self, file=replace(self.file, encoding=self.layer.encoding))
        for encoding in ("UTF-8", None, "ISO-8859-1"):
            decoded = replace(self, file=replace(self.file, encoding=encoding))
            with suppress(InputError):
                for _ in decoded.column(self.field(self.layer.class_field)):
                    pass
                break
        return decoded
