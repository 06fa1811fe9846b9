"""The two ways to read a vector file in batches: through GDAL, and GeoParquet, which its wheels cannot read."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.coordinates import Bounds
from ..inputs.solids import from_wkb

BATCH_FEATURES = 20_000
Batch = tuple[np.ndarray, np.ndarray | None, list[list[Any]]]  # well-known binary, the features' ids, and columns


@dataclass(frozen=True)
class Header:
    crs: str | None
    bounds: Bounds | None  # None where the file does not say
    count: int
    fields: tuple[str, ...]
    kinds: tuple[str, ...]  # of geometry, such as "MultiPolygon Z"; none where the file does not say


@dataclass(frozen=True)
class GdalFile:
    path: str
    table: str | None
    encoding: str | None = None
    options: tuple[tuple[str, str], ...] = ()  # with which GDAL opens it

    def header(self) -> Header:
        import pyogrio

        info = pyogrio.read_info(
            self.path, self.table, force_feature_count=True, force_total_bounds=True, **dict(self.options)
        )
        count = info["features"] if info["geometry_type"] else 0
        return Header(info["crs"], info["total_bounds"], count, tuple(info["fields"]), (info["geometry_type"],))

    def batches(self, fields: Sequence[str], box: Bounds | None) -> Iterator[Batch]:
        with self._open(columns=list(dict.fromkeys(fields)), bbox=box, return_fids=True) as (meta, reader):
            for batch in reader:
                encoded = batch[meta["geometry_name"] or "wkb_geometry"].to_numpy(zero_copy_only=False)
                yield encoded, np.array(batch[meta["fid_column"]]), [batch[name].to_pylist() for name in fields]

    def column(self, field: str) -> Iterator[list[Any]]:
        with self._open(columns=[field], read_geometry=False) as (_, reader):
            yield from (batch[field].to_pylist() for batch in reader)

    def decode(self, encoded: np.ndarray, ids: np.ndarray | None) -> np.ndarray:
        import pyogrio.raw

        try:
            return from_wkb(encoded)
        except NotImplementedError:  # arcs, which GDAL turns into segments only when it is asked for single features
            return from_wkb(
                pyogrio.raw.read(self.path, layer=self.table, columns=[], fids=ids, **dict(self.options))[2]
            )

    def _open(self, **options: Any) -> Any:
        import pyogrio.raw

        options.update(self.options)
        return pyogrio.raw.open_arrow(
            self.path, layer=self.table, encoding=self.encoding, batch_size=BATCH_FEATURES, use_pyarrow=True, **options
        )


@dataclass(frozen=True)
class ParquetFile:
    path: str

    def header(self) -> Header:
        with self._open() as file:
            geometry, facts = _geometry_column(file)
            fields, count = tuple(name for name in file.schema_arrow.names if name != geometry), file.metadata.num_rows
        crs, box = facts.get("crs", "OGC:CRS84"), facts.get("bbox") or []
        bounds = tuple(box) if len(box) == 4 and box[0] <= box[2] else None
        kinds = tuple(facts.get("geometry_types", ()))
        return Header(json.dumps(crs) if isinstance(crs, dict) else crs, bounds, count, fields, kinds)

    def batches(self, fields: Sequence[str], box: Bounds | None) -> Iterator[Batch]:
        with self._open() as file:
            geometry = _geometry_column(file)[0]
            for batch in file.iter_batches(BATCH_FEATURES, columns=list(dict.fromkeys([geometry, *fields]))):
                yield batch[geometry].to_numpy(zero_copy_only=False), None, [batch[name].to_pylist() for name in fields]

    def column(self, field: str) -> Iterator[list[Any]]:
        with self._open() as file:
            yield from (batch[field].to_pylist() for batch in file.iter_batches(BATCH_FEATURES, columns=[field]))

    def decode(self, encoded: np.ndarray, ids: np.ndarray | None) -> np.ndarray:
        return from_wkb(encoded)

    def _open(self) -> Any:
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(self.path, buffer_size=2**20)


def _geometry_column(file: Any) -> tuple[str, dict[str, Any]]:
    described = json.loads((file.schema_arrow.metadata or {})[b"geo"])
    facts = described["columns"][described["primary_column"]]
    if facts["encoding"] != "WKB":
        raise ValueError(f"geometry as {facts['encoding']}, not WKB")
    return described["primary_column"], facts
