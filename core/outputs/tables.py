"""The vector outputs: the audit of the zones, and the user's features with new columns."""

from __future__ import annotations

import errno
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..study.features import Features
from ..study.grid import Grid
from ..study.zones import Zones

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Audit:
    """One field's account, in the units of the input. Placed and unplaced add up to given, if it is preserved."""

    given: np.ndarray
    modelled: np.ndarray
    placed: np.ndarray
    unplaced: np.ndarray
    notes: tuple[tuple[np.ndarray, str], ...]

    @property
    def largest_error(self) -> float:
        """Relative to the zone's own value, or for zones near zero to a thousandth of the largest."""
        error = np.abs(self.given - self.placed - self.unplaced)
        size = np.fmax(np.abs(self.given), 1e-3 * np.fmax.reduce(np.abs(self.given)) or 1)
        return float(np.nan_to_num(np.fmax.reduce(error / size)))


def audit_table(zones: Zones, audits: list[Audit]) -> GeoDataFrame:
    back, columns = np.argsort(zones.rows), dict[str, np.ndarray]()
    for field, audit in zip(zones.fields, audits):
        note = np.full(len(zones), "", object)
        for which, text in audit.notes:
            note[which] = [f"{earlier}; {text}" if earlier else text for earlier in note[which]]
        named = {name: getattr(audit, name) for name in ("given", "modelled", "placed", "unplaced")} | {"note": note}
        columns |= {f"{field}_{name}" if len(audits) > 1 else name: values[back] for name, values in named.items()}
    return with_columns(zones.source if isinstance(zones.source, Features) else _squares(zones), columns)


def _squares(zones: Zones) -> Features:
    from geopandas import GeoDataFrame

    grid = zones.source
    if not isinstance(grid, Grid):
        raise TypeError("only a coarse raster has cells")
    row, column = np.divmod(np.arange(grid.cells), grid.width)
    corners = grid.to_world(column[:, None] + [0, 0, 1, 1], row[:, None] + [0, 1, 1, 0])
    return Features(zones.name, grid.crs, GeoDataFrame(geometry=shapely.polygons(np.stack(corners, -1)), crs=grid.crs))


def with_columns(features: Features, columns: dict[str, np.ndarray]) -> GeoDataFrame:
    """New columns get the names that users expect; a column that had such a name stays, with ``_original``."""
    table = features.table.copy()
    taken = {name.lower() for name in (*table.columns, *columns)}
    for name in features.table.columns:
        if name.lower() in map(str.lower, columns):
            other = f"{name}_original"
            while other.lower() in taken:
                other += "_"
            table = table.rename(columns={name: other})
    for name, values in columns.items():
        table[name] = values
    return table


def write_table(table: GeoDataFrame, path: Path) -> None:
    import pyogrio

    options = {}
    if path.suffix.lower() == ".gpkg":
        own = {"FID": "fid", "GEOMETRY_NAME": "geom"}
        for option in own:
            while own[option] in map(str.lower, table.columns):  # the user's field of that name is just a field
                own[option] += "_"
        options = {"layer_options": own, "dataset_options": {"VERSION": "1.2"}}
    elif path.suffix.lower() == ".shp":
        table = table.rename(columns=_short_names([name for name in table.columns if name != table.geometry.name]))
    elif path.suffix.lower() == ".fgb":
        options = {"layer_options": {"SPATIAL_INDEX": "NO"}}  # an index would reorder the rows and refuse empty ones
    elif path.suffix.lower() == ".csv":
        table = table.drop(columns=table.geometry.name).rename(columns=_as_text)
        for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
            table[name] = table[name].map(_as_text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pyogrio.write_dataframe(table, path, **options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(errno.EIO, str(error), str(path)) from None


def _short_names(names: list[str]) -> dict[str, str]:
    """A shapefile's names have ten bytes. Left to GDAL, 'population_original' could become 'population'."""
    short: dict[str, str] = {}
    for name in sorted(names, key=len):
        endings = ("", *(f"_{number}" for number in range(1, len(names) + 1)))
        choices = (name.encode()[: 10 - len(end)].decode(errors="ignore") + end for end in endings)
        short[name] = next(choice for choice in choices if choice.lower() not in map(str.lower, short.values()))
    return short


def _as_text(value: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return "'" + value if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
