"""What a typical cell of a finished map holds, and how far off it may be."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

# Overviews would average the extremes away, so a large map is sampled in patches: at most a million cells.
PATCHES, PATCH_SIDE = 16, 64
NEARBY = 0.05  # of the cells or of the total, on either side of the middle


@dataclass(frozen=True)
class Typical:
    value: float
    sd: float


@dataclass(frozen=True)
class Cells:
    """Cells with their standard deviations, from the least to the greatest."""

    values: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, sd: np.ndarray) -> Cells | None:
        """Of any things with limits, such as targets. Those that can hold nothing are left out."""
        kept = np.flatnonzero(np.isfinite(values) & np.isfinite(sd) & ((values != 0) | (sd > 0)))
        kept = kept[np.argsort(values[kept], kind="stable")]
        return cls(values[kept], sd[kept]) if kept.size else None

    @classmethod
    def read(cls, rasters: dict[str, Path], field: int) -> Cells | None:
        if not ({"OUTPUT", "OUTPUT_UNCERTAINTY"} <= rasters.keys() and rasters["OUTPUT_UNCERTAINTY"].exists()):
            return None
        return cls.of(_sample(rasters["OUTPUT"], field + 1), _sample(rasters["OUTPUT_UNCERTAINTY"], 3 * field + 1))

    def median(self) -> Typical:
        return self._middle(np.ones(len(self.values)))

    def median_of_total(self) -> Typical:
        """Half of the total lies in cells of at least this value."""
        return self._middle(self.values)

    def _middle(self, weights: np.ndarray) -> Typical:
        share = np.cumsum(weights) / weights.sum()
        first, middle, last = np.searchsorted(share, [0.5 - NEARBY, 0.5, 0.5 + NEARBY])
        return Typical(float(self.values[middle]), float(np.median(self.sd[first : last + 1])))


def _sample(path: Path, band: int) -> np.ndarray:
    with rasterio.open(path) as raster:
        windows = (
            Window.from_slices(rows, columns) for rows in _spans(raster.height) for columns in _spans(raster.width)
        )
        patches = [raster.read(band, window=window, masked=True).astype(float).filled(np.nan) for window in windows]
    return np.concatenate([patch.ravel() for patch in patches])


def _spans(size: int) -> list[tuple[int, int]]:
    if size <= PATCHES * PATCH_SIDE:
        return [(0, size)]
    return [(start, start + PATCH_SIDE) for start in np.linspace(0, size - PATCH_SIDE, PATCHES).astype(int).tolist()]
