"""The share of each piece that lies in each of some polygons, kept for the passes that follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..execution.store import Store
from .overlay import Overlay, Shares
from .study import Study
from .tile import Tile, stored_name


@dataclass(frozen=True)
class Cover:
    store: Store
    name: str
    count: int  # of the polygons

    @classmethod
    def of(cls, overlay: Overlay, study: Study, name: str, by_parts: bool = False) -> Cover:
        owner, count = (np.arange(len(overlay.zone)), len(overlay.zone)) if by_parts else (overlay.owner, overlay.count)
        list(overlay.map(study, partial(_keep, study.workspace.store, name, owner)))
        return cls(study.workspace.store, name, count)

    def matrix(self, tile: Tile) -> sparse.csr_array:
        """Pieces × polygons, for one of the study's own tiles or a part of one."""

        def compute() -> sparse.csr_array:
            kept, keys = self.store.get(stored_name(self.name, tile.window)), tile.keys
            piece = np.minimum(np.searchsorted(keys, kept["key"]), len(keys) - 1)
            found = keys[piece] == kept["key"]
            return sparse.csr_array(
                (kept["share"][found], (piece[found], kept["polygon"][found])), shape=(len(tile), self.count)
            )

        return tile.remember(self.name, compute)

    def owner(self, tile: Tile) -> np.ndarray:
        """For each piece, one more than the last polygon that holds most of it; 0 for none."""
        entries, owner = self.matrix(tile).tocoo(), np.zeros(len(tile), int)
        np.maximum.at(owner, entries.row, (entries.col + 1) * (entries.data > 0.5))
        return owner


def _keep(store: Store, name: str, owner: np.ndarray, tile: Tile, shares: Shares) -> None:
    entries = shares.matrix.tocoo()
    entries.eliminate_zeros()
    kept = {"key": tile.keys[entries.col], "polygon": owner[shares.parts[entries.row]], "share": entries.data}
    store.put(stored_name(name, tile.window), kept)
