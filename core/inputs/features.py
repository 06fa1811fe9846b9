"""Reading a vector file."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.antimeridian import Way, unwrapped
from ..geometry.crs import turn_of
from ..geometry.grid import Grid
from ..geometry.polygons import only_polygons
from ..job.options import Layer
from ..meaning import NAME, is_named_like_a_key
from ..text import tr
from .coordinates import Bounds, layer_crs
from .delimited import plain_copy
from .numbers import Holds, Origin, read_numbers
from .vectorfile import find_field, read_table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import Series


@dataclass(frozen=True)
class Features:
    name: str
    crs: str
    table: GeoDataFrame
    origins: dict[str, Origin] = dataclasses.field(default_factory=dict)  # of the fields that a table gave

    @classmethod
    def read(cls, layer: Layer) -> Features:
        table = read_table(layer)
        if not hasattr(table, "crs") or not np.isfinite(shapely.bounds(table.geometry.to_numpy())).any():
            raise InputError(
                tr("Layer '{name}' has no features with a geometry: check its filter or selection.", name=layer.name)
            )
        crs = layer_crs(layer, table.crs.to_wkt() if table.crs else None, tuple(table.total_bounds))
        table, plain = table.set_crs(crs, allow_override=True) if layer.crs else table, plain_copy(layer)
        origins = dict.fromkeys(table.columns, Origin(layer.name, plain.decimals)) if plain else {}
        return cls(layer.name, crs, table, origins)

    @property
    def fields(self) -> list[str]:
        return [name for name in self.table.columns if name != self.table.geometry.name]

    @property
    def geometry(self) -> np.ndarray:
        return np.asarray(self.table.geometry.to_numpy())

    @property
    def bounds(self) -> Bounds:
        return tuple(self.table.total_bounds)

    def without_geometry(self) -> Features:
        return replace(self, table=self.table.set_geometry([None] * len(self.table), crs=self.table.crs))

    def locate(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The column and row of each feature's centroid; NaN where it has no geometry."""
        return grid.locate(self.crs, *shapely.bounds(shapely.centroid(self.geometry))[:, :2].T)

    def column(self, field: str) -> Series:
        return self.table[find_field(field, self.fields, self.name)]

    def origin(self, field: str) -> Origin:
        return self.origins.get(field, Origin(self.name))

    def has_percentages(self, field: str) -> bool:
        column = self.column(field)
        return column.dtype.kind not in "iufb" and any(str(value).strip().endswith("%") for value in column)

    def numbers(self, field: str, feedback: Feedback, holds: Holds = Holds.COUNTS) -> np.ndarray:
        column = self.column(field)
        is_numeric = column.dtype.kind in "iufb"
        cells = column.to_numpy(float, na_value=np.nan) if is_numeric else column.to_numpy(object, na_value=None)
        return read_numbers(cells, self.origin(str(column.name)), field, feedback, holds)

    def label(self, index: int) -> str:
        """How a message names a feature: by its row and its name."""
        return f"{index + 1} ({name})" if (name := self.name_of(index)) else str(index + 1)

    def name_of(self, index: int) -> str:
        name = None if self._naming is None else self._naming.iloc[index]
        return str(name)[:60] if isinstance(name, (str, np.integer)) else ""

    @cached_property
    def _naming(self) -> Series | None:
        """Of the texts and codes that tell most features apart: names, even if some repeat, else the first."""

        def rank(field: str) -> tuple[bool, bool, bool]:
            is_text = rows[field].dtype.kind not in "iu"
            return is_text and bool(NAME.search(field)), bool(rows[field].is_unique), is_text

        def may_name(field: str) -> bool:
            is_code = (
                rows[field].dtype.kind in "iu" and is_named_like_a_key(field) and not field.lower().endswith("fid")
            )
            is_text = any(isinstance(value, str) for value in rows[field])
            return (is_code or is_text) and 2 * rows[field].nunique() > len(rows)

        rows = self.table.iloc[:: len(self.table) // 1000 + 1]
        field = max(filter(may_name, self.fields), key=rank, default=None)
        return None if field is None else self.table[field]

    def polygons(self, feedback: Feedback) -> np.ndarray:
        """Valid, flat polygons; empty where a feature has no area."""
        shapes = shapely.force_2d(self.geometry)
        if turn := turn_of(self.crs):
            shapes, ways = unwrapped(shapes, turn)
            self._say_ways(ways, feedback)
        broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
        if broken.any():
            shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
            feedback.info(tr("Repaired {count} invalid geometries of '{name}'.", count=broken.sum(), name=self.name))
        shapes = only_polygons(shapes)
        if shapely.is_empty(shapes).all():
            raise InputError(tr("Layer '{name}' holds no polygons: choose a polygon layer.", name=self.name))
        return shapes

    def _say_ways(self, ways: np.ndarray, feedback: Feedback) -> None:
        readings = {
            Way.ACROSS: tr("the short way, across the antimeridian. If they span the globe, add corners along them"),
            Way.AS_DRAWN: tr("as drawn, the long way. If they cross the antimeridian, split them there"),
        }
        for way, reading in readings.items():
            if (found := np.flatnonzero(ways == way)).size:
                message = tr(
                    "{count:,} polygons of '{name}', such as {feature}, have edges of over 180° of longitude. These "
                    "were read {reading}.",
                    count=len(found),
                    name=self.name,
                    feature=self.label(found[0]),
                    reading=reading,
                )
                feedback.warn(message)
