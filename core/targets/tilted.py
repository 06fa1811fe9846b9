"""A map that has learned from the targets' sizes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..models.fit import Model
from ..study.cover import Cover
from ..study.overlay import Overlay
from ..study.study import Study
from ..study.tile import Tile
from ..uncertainty.sets import Sums
from .sizes import Division


def division_of(overlay: Overlay, size: np.ndarray, sums: Sums, study: Study) -> Division:
    """A zone that holds nothing is divided by its weight."""
    weight = study.zones.weight
    amount, covered = (np.bincount(overlay.zone, each, len(weight)) for each in (sums.amount.clip(0), sums.weight))
    parts = np.where(amount[overlay.zone] > 0, sums.amount.clip(0), sums.weight)
    placed = covered / np.where(weight > 0, weight, 1)
    return Division(overlay.zone, overlay.owner, parts, overlay.share * size[overlay.owner], placed, size)


@dataclass(frozen=True)
class Tilted:
    model: Model
    cover: Cover  # by the parts
    factor: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return self.model.predict(tile) * np.maximum(1 + self.cover.matrix(tile) @ (self.factor - 1), 0)
