"""The share of each piece that lies in each finer polygon, kept for the passes that follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..execution.store import Store
from ..study.overlay import Overlay, Shares
from ..study.study import Study
from ..study.tile import Tile, stored_name

NAME = "finer"


@dataclass(frozen=True)
class Cover:
    store: Store
    count: int  # of the polygons

    @classmethod
    def of(cls, overlay: Overlay, study: Study) -> Cover:
        list(overlay.map(study, partial(_keep, study.workspace.store, overlay.owner)))
        return cls(study.workspace.store, overlay.count)

    def matrix(self, tile: Tile) -> sparse.csr_array:
        """Pieces × polygons, for one of the study's own tiles or a part of one."""

        def compute() -> sparse.csr_array:
            kept, keys = self.store.get(stored_name(NAME, tile.window)), tile.keys
            piece = np.minimum(np.searchsorted(keys, kept["key"]), len(keys) - 1)
            found = keys[piece] == kept["key"]
            return sparse.csr_array(
                (kept["share"][found], (piece[found], kept["polygon"][found])), shape=(len(tile), self.count)
            )

        return tile.remember(NAME, compute)

    def owner(self, tile: Tile) -> np.ndarray:
        """For each piece, one more than the last polygon that holds most of it; 0 for none."""
        entries, owner = self.matrix(tile).tocoo(), np.zeros(len(tile), int)
        np.maximum.at(owner, entries.row, (entries.col + 1) * (entries.data > 0.5))
        return owner


def _keep(store: Store, owner: np.ndarray, tile: Tile, shares: Shares) -> None:
    entries = shares.matrix.tocoo()
    entries.eliminate_zeros()
    kept = {"key": tile.keys[entries.col], "polygon": owner[shares.parts[entries.row]], "share": entries.data}
    store.put(stored_name(NAME, tile.window), kept)
