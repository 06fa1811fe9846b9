"""The limits of transferred values: the error of sharing out a zone, and that of the zone's own value."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..balancing.balance import balance
from ..inputs.quantity import Range
from ..models.fit import Fit, Flat
from ..study.problem import Problem
from ..uncertainty.calibration import Calibration
from ..uncertainty.misfit import Misfit
from ..uncertainty.owner import Parts, Uncertainty
from ..uncertainty.scatter import Independent
from .crosswalk import TOUCH, Crosswalk
from .sharing import Sharing
from .zoning import Zoning

SUFFIXES = ("sd", "lower", "upper")


@dataclass(frozen=True)
class Limits:
    """Each gives rows of standard deviation, lower and upper limit, which are NaN where the zones cannot tell."""

    zoning: Zoning
    crosswalk: Crosswalk  # before any learning
    level: float
    counts: np.ndarray | None = None  # that weight the averages, in place of the weights

    def weighted(self, counts: np.ndarray) -> Limits:
        return replace(self, zoning=self.zoning.weighted(counts), counts=counts)

    def of_count(self, sharing: Sharing, variance: np.ndarray, value: np.ndarray) -> np.ndarray:
        """`variance` is that of the zones' own values."""
        problem, known = self.zoning.of_count(sharing.given, variance), ~np.isnan(sharing.given)
        weight = self.crosswalk.shares(known)[0] * problem.study.zones.weight[self.zoning.zone]
        amount = sharing.crosswalk.shares(known)[0] * np.nan_to_num(sharing.given)[self.crosswalk.overlay.zone]
        return self._of(problem, value, np.where(np.isnan(value), np.nan, 1), amount, weight, sharing.left)

    def of_mean(self, given: np.ndarray, stated: tuple[Range, ...], used: Crosswalk, value: np.ndarray) -> np.ndarray:
        zoning, counted = self.zoning, used.influence(~np.isnan(given), self.counts) > 0
        problem = zoning.of_mean(given, stated)
        weight = used.share * problem.study.zones.weight[zoning.zone] * counted
        divisor = np.where(np.isnan(value), 0, used.overlay.by_target(weight))
        amount = weight * np.nan_to_num(problem.rate)[zoning.zone]
        return self._of(problem, value, np.where(divisor > 0, divisor, np.nan), amount, weight, 1.0)

    def _of(
        self,
        problem: Problem,
        value: np.ndarray,
        divisor: np.ndarray,
        amount: np.ndarray,
        weight: np.ndarray,
        left: float,
    ) -> np.ndarray:
        """From each pair's amount and weight."""
        overlay, model, pairs = self.crosswalk.overlay, balance(problem, Flat()), weight > 0
        moments = np.column_stack([amount, weight])[pairs]
        parts = Parts(overlay.target[pairs], self.zoning.zone[pairs], moments, np.zeros((len(value), 0)))
        if problem.has_contrasts:
            misfit = Misfit.of(problem, model.modelled, Fit(Flat()), 0)
            scatter = Calibration.of(problem, model, misfit, True, left).scatter()
            return Uncertainty(model, problem.is_mean, self.level, scatter, is_calibrated=True).of_sets(
                value, divisor, parts
            )
        given = Uncertainty(model, problem.is_mean, self.level, Independent.of(problem, model, None, True))
        parts = Parts(parts.owner, parts.zone, np.pad(moments, ((0, 0), (0, 1))), parts.errors)
        is_split = pairs & (np.abs(self.crosswalk.share - 0.5) < 0.5 - TOUCH) & ((amount != 0) | problem.is_mean)
        return np.where(overlay.by_target(is_split) > 0, np.nan, given.of_sets(value, divisor, parts))
