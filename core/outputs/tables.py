"""Writing the user's features with new columns."""

from __future__ import annotations

import datetime
import errno
import warnings
from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry.reprojection import move_shapes
from ..inputs.features import Features
from ..inputs.vectorfile import COPY_KEY, KEY, free_name
from ..text import tr

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from pandas import DataFrame

MOST_COLUMNS = 1990  # a GeoPackage holds 2,000, with its own
LATE = "late"  # in a table's `attrs`: the columns that get the last choice of short names, so that others keep theirs


def as_integers(counts: np.ndarray) -> Any:
    """A column in which NaN is NULL."""
    import pandas

    return pandas.array(counts, "Int64")


def with_columns(features: Features, columns: dict[str, np.ndarray]) -> GeoDataFrame:
    """New columns get the names that users expect; a column that had such a name stays, with ``_original``."""
    import pandas

    table = features.table.copy()
    for name in features.table.columns:
        if name.lower() in map(str.lower, columns):
            other = free_name(f"{name}_original", [*table.columns, *columns])
            table = table.rename(columns={name: other})
            if table.attrs.get(KEY) == name:
                table.attrs[KEY] = other
    extended = pandas.concat([table, pandas.DataFrame(columns, table.index)], axis=1)
    extended.attrs = table.attrs
    return extended


def write_table(table: DataFrame, path: Path, feedback: Feedback | None = None, append: bool = False) -> None:
    import pyogrio
    from geopandas import GeoDataFrame

    options: dict[str, Any] = {}
    key, is_sheet = table.attrs.get(KEY), path.suffix.lower() in (".csv", ".xlsx")
    late = table.attrs.get(LATE, ())
    if is_sheet:
        table = table.drop(columns=table.columns[table.dtypes == "geometry"])
    else:
        table = _storable(table if isinstance(table, GeoDataFrame) else _without_shapes(table))
    if path.suffix.lower() == ".gpkg":
        table = _distinct_in_any_case(table)
        is_key = (
            key in table.columns and table[key].is_unique and table[key].dtype.kind == "i" and table[key].min() >= 0
        )
        # Any other field of the user's that is named like the file's own columns is just a field.
        own = {
            "FID": key if is_key or key == COPY_KEY else free_name("fid", table.columns),
            "GEOMETRY_NAME": free_name("geom", table.columns),
        }
        options = {"layer_options": own, "dataset_options": {"VERSION": "1.2"}}
    elif path.suffix.lower() == ".shp":
        short = _short_names([name for name in table.columns if name != table.geometry.name], late)
        changed = [f"'{name}' → '{short[name]}'" for name in table.columns if short.get(name, name) != name]
        table = table.rename(columns=short)
        if changed and feedback:
            message = tr(
                "A shapefile's column names have at most ten letters, so these were changed in '{file}': {names}. A "
                "GeoPackage (.gpkg) keeps them.",
                file=path.name,
                names=", ".join(changed),
            )
            feedback.warn(message)
    elif path.suffix.lower() in (".geojson", ".json") and key == "id" and key in table.columns:
        options = {"layer_options": {"ID_FIELD": key}}
    elif path.suffix.lower() == ".fgb":
        table = _distinct_in_any_case(table)
        options = {"layer_options": {"SPATIAL_INDEX": "NO"}}  # an index would reorder the rows and refuse empty ones
    elif path.suffix.lower() == ".csv":
        table = table.rename(columns=_as_text)
        for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
            table[name] = table[name].map(_as_text)
    if not is_sheet and any(_holds_dates(table[name]) for name in table.columns):
        texts = [name for name in table.columns if table[name].dtype == object and not _holds_dates(table[name])]
        table, options["use_arrow"] = table.astype(dict.fromkeys(texts, "string")), True  # else dates become text
    if path.suffix.lower() == ".gpkg" and table.crs is None and table.geometry.isna().all():
        table = table.drop(columns=table.geometry.name)  # a plain table
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pyogrio.write_dataframe(table, path, append=append, **options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(errno.EIO, str(error), str(path)) from None


def _without_shapes(table: DataFrame) -> GeoDataFrame:
    from geopandas import GeoDataFrame

    name = free_name("geometry", table.columns)
    return GeoDataFrame(table.assign(**{name: None}), geometry=name)


def _storable(table: GeoDataFrame) -> GeoDataFrame:
    """No vector format holds a bare ring or names a rotated pole: they become a line and plain longitudes."""
    shapes, crs = np.array(table.geometry.to_numpy()), table.crs
    rings = shapely.get_type_id(shapes) == shapely.GeometryType.LINEARRING
    shapes[rings] = [shapely.LineString(ring.coords) for ring in shapes[rings]]
    if crs is not None and crs.is_geographic and crs.is_derived:
        shapes, crs = move_shapes(shapes, crs.to_wkt(), "EPSG:4326"), "EPSG:4326"
    elif not rings.any():
        return table
    return table.set_crs(crs, allow_override=True).set_geometry(shapes, crs=crs)


def _holds_dates(column: Any) -> bool:
    first = column.first_valid_index() if column.dtype == object else None
    return first is not None and isinstance(column[first], (datetime.date, bytes))


def _distinct_in_any_case(table: GeoDataFrame) -> GeoDataFrame:
    """A database takes 'name' and 'NAME' for the same column."""
    names: dict[str, str] = {table.geometry.name: table.geometry.name}
    for name in table.columns:
        if name not in names:
            repeated = name.lower() in map(str.lower, names.values())
            names[name] = free_name(name, [*names.values(), *table.columns]) if repeated else name
    return table.rename(columns=names)


def _short_names(names: list[str], late: Container[str]) -> dict[str, str]:
    """A shapefile's names have ten bytes. Left to GDAL, 'population_original' could become 'population'."""
    short: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (name in late, len(name))):
        endings = ("", *(f"_{number}" for number in range(1, len(names) + 1)))
        choices = (name.encode()[: 10 - len(end)].decode(errors="ignore") + end for end in endings)
        short[name] = next(choice for choice in choices if choice.lower() not in map(str.lower, short.values()))
    return short


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
