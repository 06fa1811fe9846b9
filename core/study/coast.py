"""Where a coarse raster's map ends because all of its covariates do.

A coarse cell on a coast also covers sea, of which the covariates say nothing. Other gaps, such as clouds and voids, are
filled. The two are told apart by the coarse cells: a sea holds whole ones, and is open to the outside.

If the coarse raster has no values at sea, a coastal cell's value is that of its land, and the sea is trimmed off. If it
has, as a weather model does, a mean is that of land and sea together: the sea then takes part, and is only hidden.
A count that goes on beyond the covariates shows that there is no sea.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry.cells import CoarseCells
from .cutter import Survey
from .zones import Zones

# Beyond either, the gaps are clouds. Both were set by hand, between real coasts and simulated and real clouds.
MOST_LAKES = 2  # holes that hold a whole coarse cell with a value
MOST_INLAND = 0.5  # of the other coarse cells with gaps lie away from a sea that only the covariates know of
_AROUND = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Coast:
    """The coarse cells whose pieces without any covariate are sea."""

    trimmed: np.ndarray
    hidden: np.ndarray

    @classmethod
    def find(
        cls, zones: Zones, inside: np.ndarray, valued: np.ndarray, surveys: list[Survey], is_mean: bool
    ) -> Coast | None:
        """`valued` are the zones with a mean, or with a count that is not zero."""
        weight, blank = np.zeros((2, len(zones)))
        for survey in surveys:
            weight[survey.zones] += survey.sums[:, 0]
            blank[survey.zones] += 0 if survey.blank is None else survey.blank
        if not blank.any() or not isinstance(zones.shapes, CoarseCells):
            return None
        shape = tuple(np.subtract(zones.shapes.rows.shape, 1))
        share = np.divide(blank, weight, out=np.where(zones.unknown & (inside > 0), 1, np.nan), where=weight > 0)
        sea = _sea(share.reshape(shape), zones.unknown.reshape(shape))
        coastal = ndimage.binary_propagation(sea, _AROUND, share.reshape(shape) > 0).ravel() & (blank > 0)
        if not coastal.any():
            return None
        nearest = ndimage.distance_transform_edt(~sea, return_distances=False, return_indices=True)
        goes_on = valued.reshape(shape)[tuple(nearest)].ravel()
        coast = cls(coastal & ~goes_on, coastal & goes_on & is_mean)
        return coast if (coast.trimmed | coast.hidden).any() else None


def _sea(blank: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Rows × columns. `blank` is the share of each coarse cell that has no covariate, NaN beyond the grid."""
    outside = np.pad(np.isnan(blank), 1, constant_values=True)
    empty = blank > 1 - 1e-6
    is_open = ndimage.binary_dilation(outside, _AROUND)[1:-1, 1:-1] | unknown
    sea = ndimage.binary_propagation(empty & is_open, _AROUND, empty)
    partly = (blank > 0) & ~sea
    is_scattered = (partly & ~ndimage.binary_dilation(sea, _AROUND)).sum() > MOST_INLAND * partly.sum()
    are_clouds = ndimage.label(empty & ~sea, _AROUND)[1] > MOST_LAKES or (is_scattered and not unknown[sea].any())
    return sea & (not are_clouds)
