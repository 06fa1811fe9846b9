"""Trained networks as arrays, and their prediction on overlapping windows."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...execution.codec import storable
from ...geometry.grid import Grid, Window
from ...models.fit import Model
from ...models.terms import Field, Link, Regression, move
from ...numerics.normal import normal_limits
from ...study.study import Study
from ...study.tile import Tile
from .canvas import Canvas

if TYPE_CHECKING:
    from .network import UNet

Weights = dict[str, np.ndarray]  # of one network, by PyTorch's names

WINDOW = 320  # cells on a side that are predicted at a time; set by hand, and the map does not depend on it
VIEWS = 6  # as many as the paper has transforms
MARGIN_STRIDES = 7  # beyond all that a cell can see, so no seam shows


@storable("networks")
@dataclass(frozen=True)
class Networks:
    """The mean over several views: each one of the networks, on a transformed window that is shifted by a few cells."""

    inputs: tuple[Model, ...]
    link: Link
    channels: int
    depth: int
    weights: tuple[Weights, ...] = ()
    correction: Field | None = None  # a smooth factor under an exponential link, else an offset
    result: Canvas | None = None  # the views' mean and standard deviation on the present study

    is_posterior = False

    def network(self) -> UNet:
        from .network import UNet

        return UNet(len(self.inputs) + 1, self.channels, self.depth, self.link.is_exponential)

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
        margin = MARGIN_STRIDES * stride
        parts = [part for block in study.extent.blocks(WINDOW) if (part := block.overlap(study.extent))]
        for part in study.feedback.track(parts, len(parts)):
            top, left = part.top // stride * stride - margin, part.left // stride * stride - margin
            height, width = (-(-side // stride) * stride + 2 * margin + stride for side in (part.height, part.width))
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
        correction = self.correction.predict(tile)
        return rate * correction if self.link.is_exponential else rate + correction

    def limits(self, tile: Tile, rate: np.ndarray, level: float) -> np.ndarray:
        mean, sd = self._read(tile)
        sd = sd * np.abs(rate) / mean if self.link.is_exponential else sd
        return normal_limits(rate, sd, level)

    @property
    def portable(self) -> Networks:
        return replace(self, result=None)

    def moved(self, origin: Grid, study: Study) -> Networks:
        if not (1 <= self.depth <= 4 and self.channels <= 128):  # the limits of DEPTH and CHANNELS
            raise ValueError("the network's size is out of range")
        moved = replace(self, inputs=move(self.inputs, origin, study), correction=move(self.correction, origin, study))
        return moved.painted(study, moved.paint_inputs(study), study.workspace.kept / f"map-{uuid.uuid4().hex}.tif")
