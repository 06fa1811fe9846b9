"""Trained networks as arrays, and their prediction on overlapping windows."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...execution.codec import storable
from ...numerics.normal import normal_limits
from ...study.grid import Grid, Window
from ...study.study import Study
from ...study.tile import Tile
from ..model import Model
from ..terms import Field, Link, Regression, move
from .canvas import Canvas

if TYPE_CHECKING:
    from .network import UNet

WINDOW = 320
VIEWS = 6


@storable("networks")
@dataclass(frozen=True)
class Networks:
    """The mean over several views: each one of the networks, on a transformed window that is shifted by a few cells."""

    inputs: tuple[Model, ...]
    link: Link
    channels: int
    depth: int
    weights: tuple[dict[str, np.ndarray], ...] = ()
    correction: Field | None = None  # a smooth factor if the link is "exp", else an offset
    result: Canvas | None = None  # the views' mean and standard deviation on the present study

    def network(self) -> UNet:
        from .network import UNet

        return UNet(len(self.inputs) + 1, self.channels, self.depth, self.link.name == "exp")

    def paint_inputs(self, study: Study) -> Canvas:
        path = study.workspace.scratch / f"inputs-{uuid.uuid4().hex}.tif"
        return Canvas.of(path, study, (*self.inputs, Regression(1.0, ())))  # the last marks the cells that count

    def painted(self, study: Study, inputs: Canvas, path: Path, views: int = VIEWS) -> Networks:
        from .network import seeded

        with seeded(0):
            return replace(self, result=Canvas.write(path, study.grid, 2, self._windows(study, inputs, views)))

    def _windows(self, study: Study, inputs: Canvas, views: int) -> Iterator[tuple[Window, np.ndarray]]:
        networks = [self.network().with_arrays(arrays) for arrays in self.weights]
        stride = 2**self.depth
        margin = 7 * stride  # beyond all that a cell can see, so no seam shows
        parts = [part for block in study.extent.blocks(WINDOW) if (part := block.overlap(study.extent))]
        for part in study.feedback.track(parts, len(parts)):
            top, left = part.top // stride * stride - margin, part.left // stride * stride - margin
            height, width = (-(-side // stride) * stride + 2 * margin + stride for side in part[2:])
            around = Window(top, left, height + stride, width + stride)
            values = np.nan_to_num(inputs.read(around))
            if not values[-1][part.within(around)].any():
                continue
            seen = []
            for view in range(max(views, len(networks))):
                window = Window(top + view % stride, left + view // 2 % stride, height, width)
                output = networks[view % len(networks)].view(values[(slice(None), *window.within(around))], view)
                seen.append(output[part.within(window)])
            yield part, np.array([np.mean(seen, axis=0), np.std(seen, axis=0)])

    def _read(self, tile: Tile) -> np.ndarray:
        if self.result is None:
            raise ValueError("the networks have not been applied to a study")
        return self.result.at(tile) * self.link.factor + [[self.link.offset], [0]]

    def predict(self, tile: Tile) -> np.ndarray:
        rate = self._read(tile)[0]
        if self.correction is None:
            return rate
        return rate * self.correction.predict(tile) if self.link.name == "exp" else rate + self.correction.predict(tile)

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        mean, sd = self._read(tile)
        sd = sd * np.abs(rate) / mean if self.link.name == "exp" else sd
        return normal_limits(rate, sd, level)

    @property
    def portable(self) -> Networks:
        return replace(self, result=None)

    def moved(self, origin: Grid, study: Study) -> Networks:
        if not (1 <= self.depth <= 4 and self.channels <= 128):
            raise ValueError("the network's size is out of range")
        moved = replace(self, inputs=move(self.inputs, origin, study), correction=move(self.correction, origin, study))
        return moved.painted(study, moved.paint_inputs(study), study.workspace.kept / f"map-{uuid.uuid4().hex}.tif")
