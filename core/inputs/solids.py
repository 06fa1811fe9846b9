"""The ground under 3-D surfaces. GEOS reads neither a TIN nor a polyhedral surface, in which buildings often come."""

from __future__ import annotations

import struct
from html import escape

import numpy as np
import shapely

_RINGS = {3, 17}  # a polygon, a triangle
_GROUPS = {6, 7, 15, 16}  # a multipolygon, a collection, a polyhedral surface, a TIN


def from_wkb(encoded: np.ndarray) -> np.ndarray:
    """Well-known binary as shapes; None where it holds none."""
    shapes = np.asarray(shapely.from_wkb(encoded, on_invalid="fix"))
    for row in np.flatnonzero(shapely.is_missing(shapes)):
        shapes[row] = _footprint(encoded[row] or b"")
    return shapes


def as_any_geometry(path: str, table: str) -> str:
    """A virtual layer that declares no kind of geometry: pyogrio refuses one that is declared as such surfaces."""
    source = f"<SrcDataSource>{escape(path)}</SrcDataSource><GeometryType>wkbUnknown</GeometryType>"
    return f'<OGRVRTDataSource><OGRVRTLayer name="{escape(table)}">{source}</OGRVRTLayer></OGRVRTDataSource>'


def _footprint(encoded: bytes) -> shapely.Geometry | None:
    faces: list[shapely.Polygon] = []
    try:
        _read_faces(encoded, 0, faces)
    except (struct.error, ValueError, IndexError):
        return None
    flat = shapely.make_valid(faces, method="structure", keep_collapsed=False)  # walls have no area
    return shapely.union_all(flat) if shapely.area(flat).any() else shapely.Polygon()


def _read_faces(encoded: bytes, at: int, faces: list[shapely.Polygon]) -> int:
    """Adds those of the geometry that starts `at` a byte, and gives the byte after it."""
    order = "<" if encoded[at] else ">"
    code, count = struct.unpack_from(f"{order}II", encoded, at + 1)
    extra, kind = divmod(code & 0xFFFF, 1000)  # Z and M are either thousands or the two highest bits
    axes, at = 2 + extra.bit_count() + (code >> 30).bit_count(), at + 9
    if kind not in _RINGS | _GROUPS:
        raise ValueError("no surface")
    rings = []
    for _ in range(count):
        if kind in _GROUPS:
            at = _read_faces(encoded, at, faces)
            continue
        (corners,) = struct.unpack_from(f"{order}I", encoded, at)
        rings.append(np.frombuffer(encoded, f"{order}f8", corners * axes, at + 4).reshape(-1, axes)[:, :2])
        at += 4 + 8 * corners * axes
    if rings:
        faces.append(shapely.Polygon(rings[0], rings[1:]))
    return at
