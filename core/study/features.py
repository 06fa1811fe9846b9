"""Reading a vector file."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..job.options import Layer
from ..job.values import suggestion
from ..text import tr
from .coordinates import Bounds, layer_crs
from .grid import Grid
from .numbers import read_numbers

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Features:
    name: str
    crs: str
    table: GeoDataFrame

    @classmethod
    def read(cls, layer: Layer) -> Features:
        import pyogrio  # with pandas, half a second that a run on rasters alone is spared

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                name = layer.layer or _only_layer(layer, pyogrio.list_layers(layer.path))
                table = _read_table(layer, name)
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError, LookupError) as error:
            message = tr("Cannot read layer '{name}' ({reason}): check the file.", name=layer.name, reason=error)
            raise InputError(message) from None
        if not hasattr(table, "crs") or not np.isfinite(shapely.bounds(table.geometry.to_numpy())).any():
            raise InputError(
                tr("Layer '{name}' has no features with a geometry: check its filter or selection.", name=layer.name)
            )
        crs = layer_crs(layer, table.crs.to_wkt() if table.crs else None, tuple(table.total_bounds))
        return cls(layer.name, crs, table.set_crs(crs, allow_override=True) if layer.crs else table)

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

    def numbers(self, field: str, feedback: Feedback) -> np.ndarray:
        fields = [name for name in self.table.columns if name != self.table.geometry.name]
        matches = [name for name in fields if name == field] or [
            n for n in fields if n.lower() == field.strip().lower()
        ]
        if len(matches) != 1:
            hint = suggestion(field, fields)
            raise InputError(
                tr("Layer '{name}' has no field '{field}'. {hint}", name=self.name, field=field, hint=hint)
            )
        column = self.table[matches[0]]
        if column.dtype.kind in "iufb":
            return read_numbers(column.to_numpy(float, na_value=np.nan), self.name, field, feedback)
        return read_numbers(column.to_numpy(object, na_value=None), self.name, field, feedback)

    def label(self, index: int) -> str:
        """How a message names a feature: by its row, and by its first text that tells the features apart."""
        for field in self.table.columns:
            column = self.table[field]
            if isinstance(column.iloc[index], str) and column.is_unique:
                return f"{index + 1} ({column.iloc[index][:60]})"
        return str(index + 1)

    def polygons(self, feedback: Feedback) -> np.ndarray:
        """Valid, flat polygons; empty where a feature has no area."""
        shapes = shapely.force_2d(self.geometry)
        broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
        if broken.any():
            shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
            feedback.info(tr("Repaired {count} invalid geometries of '{name}'.", count=broken.sum(), name=self.name))
        shapes = only_polygons(shapes)
        if shapely.is_empty(shapes).all():
            raise InputError(tr("Layer '{name}' holds no polygons: choose a polygon layer.", name=self.name))
        return shapes


def only_polygons(shapes: np.ndarray) -> np.ndarray:
    kinds = shapely.get_type_id(shapes)
    shapes = np.where(np.isin(kinds, (3, 6, 7)), shapes, shapely.Polygon())
    for index in np.flatnonzero(kinds == 7):
        parts = only_polygons(shapely.get_parts(shapes[index]))
        shapes[index] = shapely.union_all(parts) if shapely.area(parts).sum() else shapely.Polygon()
    return shapes


def _only_layer(layer: Layer, layers: np.ndarray) -> str | None:
    names = [name for name, geometry in layers if geometry]
    if len(names) > 1:
        message = tr(
            "'{path}' holds several layers: name one, as in '{path}|layername={first}' (it has {names}).",
            path=Path(layer.path).name,
            first=names[0],
            names=", ".join(names[:20]),
        )
        raise InputError(message)
    return names[0] if names else None


def _read_table(layer: Layer, name: str | None) -> Any:
    import pyogrio

    def read(encoding: str | None) -> Any:
        return pyogrio.read_dataframe(layer.path, layer=name, encoding=encoding, on_invalid="fix")

    stem, extension = os.path.splitext(layer.path)
    if extension.lower() != ".shp":
        table = read(None)
    elif layer.encoding or os.path.exists(stem + ".cpg"):
        table = read(layer.encoding)
    else:  # undeclared text that is valid UTF-8 is UTF-8; else the file's language byte or Latin-1 decides
        try:
            table = read("UTF-8")
        except (UnicodeError, pyogrio.errors.DataLayerError):
            table = read(None)
    info = pyogrio.read_info(layer.path, layer=name)
    for field, dtype in zip(info["fields"], info["dtypes"]):
        if str(dtype).startswith("int") and field in table and table[field].dtype.kind == "f":
            # NULLs have turned the integers into floats, which would round long identifiers.
            exact, present = table[field].where(table[field].abs() < 2**53).astype("Int64"), table[field].notna()
            if exact[present].isna().any():
                where = '"{}" IS NOT NULL'.format(field.replace('"', '""'))
                exact[present] = pyogrio.read_dataframe(layer.path, layer=name, where=where)[field].to_numpy()
            table[field] = exact
    return table
