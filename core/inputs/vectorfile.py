"""A vector file as a table that holds all of it: its key, and every field with its type."""

from __future__ import annotations

import codecs
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..job.options import Layer
from ..job.values import suggestion
from ..text import tr
from .delimited import assumed_crs, plain_copy
from .solids import as_any_geometry, from_wkb

KEY = "key"  # in a table's `attrs`: the column that holds the features' ids
COPY_KEY = "finescale_fid"  # numbers the rows of a copy that the plugin made; it is not the user's
PARQUET = (".parquet", ".geoparquet", ".pq")


def free_name(name: str, taken: Iterable[str]) -> str:
    """With underscores added until it differs from the others in more than case."""
    lowered = {other.lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name


def find_field(wanted: str, fields: Sequence[str], layer: str) -> str:
    """By its name; else as a copy of the layer renamed it, beside one that differs only in case; else in any case."""
    plain = wanted.strip().lower()
    twins = [name for name in fields if name.rstrip("_").lower() == plain]
    for matches in (
        [name for name in fields if name == wanted],
        [name for name in twins if name.rstrip("_") == wanted and len(twins) > 1],
        [name for name in fields if name.lower() == plain],
    ):
        if len(matches) == 1:
            return matches[0]
    hint = suggestion(wanted, fields)
    raise InputError(tr("Layer '{name}' has no field '{field}'. {hint}", name=layer, field=wanted, hint=hint))


@contextmanager
def reading(layer: Layer) -> Iterator[None]:
    # With pandas, half a second that a run on rasters alone is spared.
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (DataSourceError, DataLayerError, ValueError, LookupError, OSError) as error:
        message = tr("Cannot read layer '{name}' ({reason}): check the file.", name=layer.name, reason=error)
        raise InputError(message) from None


def read_attributes(layer: Layer) -> Any:
    """A DataFrame of any file that has fields."""
    import pandas
    import pyogrio

    with reading(layer):
        if layer.path.lower().endswith(PARQUET):
            table = pandas.read_parquet(layer.path)
            return table.reset_index(drop=table.index.names == [None])
        name = _only_layer(layer, [name for name, _ in pyogrio.list_layers(layer.path) if name != "layer_styles"])
        table = pyogrio.read_dataframe(layer.path, name, layer.encoding, read_geometry=False, fid_as_index=True)
        _add_key(table, table.index.to_numpy(), pyogrio.read_info(layer.path, name))
        return table


def read_table(layer: Layer, as_written: bool = False) -> Any:
    """A GeoDataFrame, or a DataFrame if the file has no geometry. `as_written` is for a file of our own."""
    plain = None if as_written else plain_copy(layer)
    with reading(layer):
        if plain:
            table = _read_ogr(plain.layer, dict(plain.options))
            table = table.set_crs(plain.layer.crs, allow_override=True) if plain.layer.crs and not layer.crs else table
        else:
            table = _read_parquet(layer) if layer.path.lower().endswith(PARQUET) else _read_ogr(layer, {})
    for field in table.columns[table.dtypes == "object"]:
        if table[field].map(lambda value: isinstance(value, (list, dict, np.ndarray))).any():
            table[field] = table[field].map(_as_json, na_action="ignore")
    return table


def _as_json(value: Any) -> str:
    return json.dumps(
        value, ensure_ascii=False, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item)
    )


def _read_parquet(layer: Layer) -> Any:
    import geopandas
    import pandas
    import pyarrow

    whole = {
        pyarrow.int64(): pandas.Int64Dtype(),
        pyarrow.int32(): pandas.Int32Dtype(),
        pyarrow.bool_(): pandas.BooleanDtype(),
    }
    table = geopandas.read_parquet(layer.path, to_pandas_kwargs={"types_mapper": whole.get})
    table = table.reset_index(drop=table.index.names == [None] or table.index.name in table.columns)
    for field in table.columns[table.dtypes == "geometry"].drop(table.geometry.name):
        table[field] = table[field].to_wkt()
    return table


def _source(path: str) -> str | bytes:
    """OGR does not know TopoJSON behind a byte-order mark."""
    if not path.lower().endswith((".topojson", ".json")) or not os.path.isfile(path):
        return path
    with open(path, "rb") as file:
        return file.read() if file.read(3) == codecs.BOM_UTF8 else path


def located(layer: Layer) -> tuple[Any, str | None]:
    """What OGR is to open, and the name of the layer in that."""
    import pyogrio

    source = _source(layer.path)
    try:
        names = [name for name, geometry in pyogrio.list_layers(source) if geometry]
    except pyogrio.errors.GeometryError:
        names = ["Building" if layer.path.lower().endswith(".gml") else Path(layer.path).stem]  # as CityGML has it
        if layer.path.lower().endswith(".gpkg"):
            listing = "SELECT table_name FROM gpkg_contents WHERE data_type = 'features'"
            names = list(pyogrio.raw.read(source, sql=listing)[3][0])
        name = _only_layer(layer, names)
        return as_any_geometry(layer.path, name or ""), name
    return source, _only_layer(layer, names)


def _read_ogr(layer: Layer, options: dict[str, str]) -> Any:
    import pyogrio.raw

    source, name = located(layer)
    of_table = "UTF-8" if layer.path.lower().endswith(".csv") else None
    opening = {"layer": name, **options}

    def read(encoding: str | None) -> Any:
        return pyogrio.read_dataframe(source, encoding=encoding, on_invalid="fix", fid_as_index=True, **opening)

    stem, extension = os.path.splitext(layer.path)
    if extension.lower() != ".shp":
        table = read(of_table)
    elif layer.encoding or os.path.exists(stem + ".cpg"):
        table = read(layer.encoding)
    else:  # undeclared text that is valid UTF-8 is UTF-8; else the file's language byte or Latin-1 decides
        try:
            table = read("UTF-8")
        except (UnicodeError, pyogrio.errors.DataLayerError):
            table = read(None)
    ids, table = table.index.to_numpy(), table.reset_index(drop=True)
    info = pyogrio.read_info(source, encoding=of_table, **opening)
    if hasattr(table, "crs") and (unread := table.geometry.isna().to_numpy()).any():
        encoded = pyogrio.raw.read(source, columns=[], fids=ids[unread], **opening)[2]
        table.loc[unread, table.geometry.name] = from_wkb(encoded)
    _restore_fields(table, info, source, name)
    _add_key(table, ids, info)
    if info["driver"] in ("TopoJSON", "CSV") and hasattr(table, "crs") and table.crs is None:
        table = table.set_crs(crs) if (crs := assumed_crs(table.total_bounds)) else table
    return table


def _only_layer(layer: Layer, names: list[str]) -> str | None:
    if layer.layer:
        return layer.layer
    if len(names) > 1:
        message = tr(
            "'{path}' holds several layers: name one, as in '{path}|layername={first}' (it has {names}).",
            path=Path(layer.path).name,
            first=names[0],
            names=", ".join(names[:20]),
        )
        raise InputError(message)
    return names[0] if names else None


def _restore_fields(table: Any, info: dict[str, Any], path: str | bytes, name: str | None) -> None:
    """What pandas changes on the way: NULLs turn integers and truth values into floats, and dates get a time."""
    import pyogrio

    def alone(field: str, where: str | None = None) -> np.ndarray:
        return pyogrio.read_dataframe(path, layer=name, read_geometry=False, where=where)[field].to_numpy()

    for field, dtype in zip(info["fields"], map(str, info["dtypes"])):
        if field not in table:
            continue
        column = table[field]
        if column.dtype == "geometry":  # a field of that name
            table.insert(len(table.columns) - 1, free_name(field, table.columns), alone(field))
        elif dtype == "datetime64[D]" and column.dtype.kind == "M":
            table[field] = column.dt.date.astype(object).where(column.notna(), None)
        elif dtype == "bool" and column.dtype.kind == "f":
            table[field] = column.astype("boolean")
        elif dtype.startswith("int") and column.dtype.kind == "f":
            exact, present = column.where(column.abs() < 2**53).astype("Int64"), column.notna()
            if exact[present].isna().any():  # long identifiers have been rounded
                exact[present] = alone(field, '"{}" IS NOT NULL'.format(field.replace('"', '""')))
            table[field] = exact


def _add_key(table: Any, ids: np.ndarray, info: dict[str, Any]) -> None:
    """A database's key and a GeoJSON feature's id are no fields to OGR, though users join on them."""
    key = info["fid_column"]
    if not key and info["driver"].startswith("GeoJSON") and (ids != np.arange(len(ids))).any():
        key = free_name("id", table.columns)
    if key and key != COPY_KEY:
        if key not in table.columns:
            table.insert(0, key, ids)
        table.attrs[KEY] = key
