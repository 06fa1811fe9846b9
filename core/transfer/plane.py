"""The plane in which layers are overlaid. Areas in it are true, so that none has to be corrected afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import shapely

from ..geometry.crs import parse_crs, same_crs, turn_of, wrap
from ..geometry.grid import Grid
from ..geometry.polygons import repaired
from ..geometry.reprojection import is_plain, move_points, move_shapes
from ..inputs.coordinates import Bounds
from ..study.layout import Outline
from ..vectors.ground import STRAIGHT, WGS84, geodesic_lengths, is_true_to_scale, unit
from ..vectors.parts import LINES, POINTS, Paths

EDGES_ACROSS = 2000  # of the zones' extent; over a continent, edges of a kilometre would be too many


@dataclass(frozen=True)
class Plane:
    crs: str
    bounds: Bounds  # of the zones

    @classmethod
    def of(cls, zones: Outline) -> Plane:
        """The zones' own CRS if it keeps areas; else a cylindrical equal-area one whose seam is far from them."""
        own = cls(zones.crs, tuple(shapely.total_bounds(zones.shapes)))
        if own.grid(1).keeps_areas:
            return own
        longitude, latitude = zones.points(WGS84)
        middle, parallel = (round((angle.min() + angle.max()) / 2) for angle in (longitude, latitude))
        text = f"+proj=cea +lon_0={wrap(np.array(middle), 0):g} +lat_ts={min(abs(parallel), 80)} +datum=WGS84"
        crs = parse_crs(text).to_wkt()
        x, y = zones.points(crs)
        return cls(crs, (x.min(), y.min(), x.max(), y.max()))

    def grid(self, cells: int) -> Grid:
        """Over the zones, with this many square cells on its longer side."""
        west, south, east, north = self.bounds
        size = max(east - west, north - south) / cells
        height, width = (max(round(side / size), 1) for side in (north - south, east - west))
        return Grid(self.crs, ((east - west) / width, 0, west, 0, (south - north) / height, north), height, width)

    def place(self, shapes: np.ndarray, crs: str) -> np.ndarray:
        return self.move(shapes, crs, self.crs)

    def move(self, shapes: np.ndarray, source: str, target: str) -> np.ndarray:
        """Long edges are cut at one fixed length, so that a border that two shapes share stays shared."""
        if same_crs(source, target):
            return shapes
        west, south, east, north = bounds = tuple(shapely.total_bounds(shapes))
        if not np.isfinite(west) or not is_plain(bounds, source, target, 0) or 0 < turn_of(source) / 2 < east - west:
            return move_shapes(shapes, source, target)
        longest, shapes = self._longest_edge / unit(source), shapes.copy()
        long = shapely.length(shapes) > longest
        shapes[long] = shapely.segmentize(shapes[long], longest)
        return repaired(shapely.transform(shapes, partial(move_points, source, target), interleaved=False))

    def sizes(self, shapes: np.ndarray, dimension: int) -> np.ndarray:
        """The number of points, metres of lines or square metres of polygons."""
        if dimension == POINTS:
            return np.asarray(shapely.get_num_coordinates(shapes), float)
        if dimension != LINES:
            return shapely.area(shapes) * unit(self.crs) ** 2
        if self._is_true_to_scale:
            return shapely.length(shapes) * unit(self.crs)
        parts, owner = shapely.get_parts(shapes, return_index=True)
        paths = Paths.of(shapely.segmentize(parts, self._longest_edge / unit(self.crs)))
        path, ends = paths.segments()
        return np.bincount(owner[paths.owner[path]], geodesic_lengths(self.crs, ends), len(shapes))

    @cached_property
    def _is_true_to_scale(self) -> bool:
        return is_true_to_scale(self.crs, self.bounds)

    @cached_property
    def _longest_edge(self) -> float:
        west, south, east, north = self.bounds
        return max(STRAIGHT, max(east - west, north - south) * unit(self.crs) / EDGES_ACROSS)
