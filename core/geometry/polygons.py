"""Polygons among other geometries."""

from __future__ import annotations

import numpy as np
import shapely

# Set by hand: a rest of under 1% of a polygon is a hairline if it is thinner than a strip of 1 by 250.
SMALL_REST, THIN_REST = 0.01, 1e-3


def only_polygons(shapes: np.ndarray) -> np.ndarray:
    kinds = shapely.get_type_id(shapes)
    shapes = np.where(np.isin(kinds, (3, 6, 7)), shapes, shapely.Polygon())
    for index in np.flatnonzero(kinds == 7):
        parts = only_polygons(shapely.get_parts(shapes[index]))
        shapes[index] = shapely.union_all(parts) if shapely.area(parts).sum() else shapely.Polygon()
    return shapes


def repaired(shapes: np.ndarray) -> np.ndarray:
    """With invalid polygons made valid, in place. Parts that overlap or share an edge become one."""
    broken = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    shapes[broken] = only_polygons(shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False))
    return shapes


def without(polygons: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the holes leave of each polygon, and which were cut. A hairline, as another CRS leaves, is nothing."""
    holes, left = shapely.get_parts(holes), polygons.copy()
    hole, polygon = shapely.STRtree(polygons).query(holes, "intersects")
    order = np.argsort(polygon, kind="stable")
    for pairs in np.split(order, np.flatnonzero(np.diff(polygon[order])) + 1) if len(order) else ():
        whole, near = polygons[polygon[pairs[0]]], holes[hole[pairs]]
        left[polygon[pairs[0]]] = shapely.difference(whole, shapely.union_all(near) if len(near) > 1 else near[0])
    left, area, rest = only_polygons(left), shapely.area(polygons), shapely.area(left)
    for number in np.flatnonzero(rest < SMALL_REST * area):
        squared = (shapely.length(shapely.get_parts(left[number])) ** 2).sum()
        if rest[number] < max(THIN_REST * squared, 1e-9 * area[number]):
            left[number] = shapely.Polygon()
    return left, rest < area


def doubled_area(parts: np.ndarray, owner: np.ndarray, owners: int) -> np.ndarray:
    """For each owner, the area of its parts that lies on top of its other parts."""
    doubled, order = np.zeros(owners), np.argsort(owner, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
        if len(rows) > 1:
            doubled[owner[rows[0]]] = shapely.area(parts[rows]).sum() - shapely.union_all(parts[rows]).area
    return doubled
