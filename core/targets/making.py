"""Targets that the user asks for without giving a layer: hexagons or H3 cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..inputs.features import Features
from ..job.shared import Disaggregation
from ..job.transfer import Transfer
from ..study.layout import Outline
from ..text import tr
from .h3cells import make_h3_cells
from .hexagons import Move, make_hexagons


@dataclass(frozen=True)
class Made:
    """In the zones' CRS. Some lie beside the zones."""

    crs: str
    shapes: np.ndarray
    h3: np.ndarray | None = None

    @classmethod
    def over(cls, zones: Outline, job: Disaggregation | Transfer, move: Move) -> Made:
        if job.h3_resolution is None:
            return cls(zones.crs, make_hexagons(zones, job.hexagon_size or 0, move))
        return cls(zones.crs, *make_h3_cells(zones, job.h3_resolution, move))

    def features(self, kept: np.ndarray) -> Features:
        from geopandas import GeoDataFrame

        names = {"hexagon": np.arange(1, len(kept) + 1)} if self.h3 is None else {"h3": self.h3[kept]}
        return Features(tr("hexagons"), self.crs, GeoDataFrame(names, geometry=self.shapes[kept], crs=self.crs))
