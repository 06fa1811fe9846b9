"""A map's values and limits in other polygons."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..geometry.grid import Window
from ..study.overlay import Overlay, Shares
from ..study.study import Study
from ..study.tile import Tile
from .owner import Parts, Uncertainty


@dataclass(frozen=True)
class Sums:
    value: np.ndarray  # of each polygon; NaN if the map has none there
    divisor: np.ndarray  # its amount over its value
    covered: np.ndarray
    amount: np.ndarray  # of each part
    weight: np.ndarray
    parts: Parts

    @classmethod
    def of(
        cls,
        overlay: Overlay,
        study: Study,
        rate: Callable[..., np.ndarray],
        is_mean: bool,
        uncertainty: Uncertainty | None,
        arguments: Callable[[Window], tuple] = lambda _: (),
        density: np.ndarray | None = None,
    ) -> Sums:
        """The map is ``rate(tile, *arguments(window))``. A cell is shared by area, or by that times each part's
        `density` relative to the rest of its zone."""
        sums = np.zeros((0, 0))  # as wide as the first tile shows the moments to be
        errors = np.zeros((overlay.count, len(uncertainty.draws) if uncertainty else 0))
        for parts, values in overlay.map(study, partial(_part_sums, rate, uncertainty, density), arguments):
            sums = sums if sums.size else np.zeros((len(overlay.zone), values.shape[1] - errors.shape[1]))
            sums[parts] += values[:, : sums.shape[1]]
            np.add.at(errors, overlay.owner[parts], np.nan_to_num(values[:, sums.shape[1] :]))
        valued = ~np.isnan(sums[:, 0])
        sums[~valued] = 0
        amount, weight, cells = sums.T[:3]
        covered, divisor = overlay.covered(valued, cells), overlay.total(weight) if is_mean else np.ones(overlay.count)
        divisor[(covered < 1e-9) | (divisor == 0)] = np.nan
        moments = sums[:, 3:] if uncertainty else sums[:, :2]  # amount and weight are all that calibrated limits need
        of_limits = Parts(overlay.owner, overlay.zone, moments, errors)
        return cls(overlay.total(amount) / divisor, divisor, covered, amount, weight, of_limits)


def _part_sums(
    rate: Callable[..., np.ndarray],
    uncertainty: Uncertainty | None,
    density: np.ndarray | None,
    tile: Tile,
    shares: Shares,
    *more: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """For each part: amount, weight, cells, and the sums that its limits need."""
    own = np.ones(len(shares.parts)) if density is None else density[shares.parts]
    of_piece = 1.0 if density is None else np.maximum(1 + (own - 1) @ shares.matrix, 1e-12)

    def held(amounts: np.ndarray) -> np.ndarray:
        return np.asarray(own * (shares.matrix @ (amounts / of_piece)))

    columns = [held(tile.weight * rate(tile, *more)), shares.matrix @ tile.weight, shares.matrix @ shares.cells]
    if uncertainty:
        columns += map(held, uncertainty.columns(tile))
        columns[4] = columns[1]  # the second moment is the weight
    return shares.parts, np.column_stack(columns)
