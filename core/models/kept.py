"""Values of a tile that one pass leaves in the store for the next."""

from __future__ import annotations

import uuid
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ..execution.store import Store
from ..study.tile import Tile, stored_name
from .fit import Model


@dataclass(frozen=True)
class Kept:
    """A model that several passes need for whole tiles, and that is cheaper to keep than to work out again."""

    model: Model
    store: Store
    name: str  # the next of the same name takes its place
    dtype: type | None = None  # the model's own, unless given
    token: str = field(default_factory=lambda: uuid.uuid4().hex)  # a work folder may hold an earlier run's

    def predict(self, tile: Tile) -> np.ndarray:
        if tile.is_part:
            return np.asarray(self.model.predict(tile), self.dtype)
        name = stored_name(self.name, tile.window)
        with suppress(FileNotFoundError, KeyError):
            return self.store.get(name, self.token.__eq__)[self.token]
        values = np.asarray(self.model.predict(tile), self.dtype)
        self.store.put(name, {self.token: values})
        return values
