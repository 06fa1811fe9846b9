"""The map's error at the finer values, before it has seen them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..balancing.balance import Balanced
from ..job.shared import Disaggregation
from ..models.fit import Gain
from ..numerics.normal import half_width
from ..study.problem import LEAST_ZONES, Problem
from ..text import tr
from ..uncertainty.calibration import Calibration
from ..uncertainty.limits import heavy_tailed
from ..uncertainty.misfit import Misfit
from ..uncertainty.owner import Uncertainty
from ..uncertainty.scale import BULK, is_outside, likely_most, needed_factors, scale_from, worth
from ..uncertainty.sets import Sums
from .values import Finer

NEARLY_ALL = 0.999  # of a zone. A polygon of such parts only repeats the zones' values, which the map has seen
STRAY = 0.005  # the chance that any of the values lies so far out
MOST_SHOWN = 4000  # pairs in the report's plot


@dataclass(frozen=True)
class Trial:
    name: str  # of the layer
    count: int
    zones: int  # that hold the values
    mae: float
    rmse: float
    bias: float
    even_mae: float | None  # of an even spread, if there are zones
    even_rmse: float | None
    gain: Gain | None  # in the mean absolute error
    coverage: float | None  # of the limits as the zones gave them
    factor: float  # on those limits' errors
    pairs: np.ndarray  # rows: some of the true values, and the map's
    strays: np.ndarray  # for each feature: whether it lies far further out than the others make likely

    @classmethod
    def of(
        cls,
        finer: Finer,
        truth: np.ndarray,
        sums: Sums,
        problem: Problem,
        is_estimated: np.ndarray,
        uncertainty: Uncertainty | None,
    ) -> Trial | None:
        """None if no value is new to the map. A zone's rate on the map `is_estimated` if it is not simply given."""
        overlay, zones = finer.overlay, problem.study.zones
        rate = problem.image.rate if problem.image else problem.rate
        has_value = ~np.isnan(rate[overlay.zone])
        is_whole = has_value & ~is_estimated[overlay.zone] & (sums.weight >= NEARLY_ALL * zones.weight[overlay.zone])
        repeats = overlay.total(sums.weight * is_whole) >= NEARLY_ALL * overlay.total(sums.weight)
        new = ~np.isnan(truth) & ~finer.is_seen & ~(repeats & (overlay.total(sums.weight) > 0))
        if not new.any():
            return None
        # A zone of unknown value has nothing to spread, and so gets the mean of all.
        even = overlay.total(sums.weight * np.where(has_value, rate[overlay.zone], problem.mean)) / sums.divisor
        errors, of_even = (sums.value - truth)[new], (even - truth)[new]
        zone, strays, has_zones = finer.zone[new], np.zeros(len(truth), bool), problem.usable.any()
        worths, coverage, factor = worth(zone, int((zones.weight > 0).sum())), None, 1.0
        if uncertainty:

            def limits(factor: float) -> np.ndarray:
                return uncertainty.scaled(factor).of_sets(sums.value, sums.divisor, sums.parts)[:, new]

            (sd, lower, upper), wider = limits(1.0), limits(2.0)[0]
            outside = is_outside(truth[new], lower, upper)
            coverage = float(1 - outside.mean())
            _say_if_one_sided(finer, problem, truth[new], sums.value[new], outside)
            if (telling := wider > sd).any():  # no factor changes the limits in an empty zone
                needed = needed_factors(limits, truth[new])[telling]
                factor = scale_from(needed, worths[telling], uncertainty.level)
                strays[np.flatnonzero(new)[telling]] = needed > likely_most(needed, uncertainty.level, STRAY)
        (mae, rmse), (even_mae, even_rmse) = _sizes(errors), _sizes(of_even) if has_zones else (None, None)
        return cls(
            finer.features.name,
            int(new.sum()),
            len(np.unique(zone)),
            mae,
            rmse,
            float(errors.mean()),
            even_mae,
            even_rmse,
            _gain(np.abs(errors), np.abs(of_even), zone) if has_zones else None,
            coverage,
            factor,
            np.array([truth, sums.value])[:, new][:, :: new.sum() // MOST_SHOWN + 1],
            strays,
        )

    @property
    def figures(self) -> dict[str, float | None]:
        """For the summary."""
        return {name: value for name, value in vars(self).items() if name not in ("name", "gain", "pairs", "strays")}


def limits_from_values(
    problem: Problem, model: Balanced, job: Disaggregation, truth: np.ndarray, sums: Sums
) -> Uncertainty | None:
    """For zones that are too few to show their misfit: it is taken as that which gives the values' typical error."""

    def with_misfit(variance: float) -> Uncertainty:
        ones = np.ones(len(problem.rate))
        scatter = Calibration.of(problem, model, Misfit(variance, 0, ones, ones, 0, count, 0), job.preserve).scatter()
        return Uncertainty(model, problem.is_mean, job.level, scatter, is_calibrated=True)

    count, unit = np.isfinite(truth).sum(), 1.0 if problem.multiplies else problem.scale**2
    if count < LEAST_ZONES or not problem.usable.any():
        return None
    sd = with_misfit(unit).of_sets(sums.value, sums.divisor, sums.parts)[0]
    scores = np.abs(truth - sums.value)[sd > 0] / sd[sd > 0]
    if np.isfinite(scores).sum() < LEAST_ZONES:
        return None
    return with_misfit(unit * float(np.nanquantile(scores, BULK) / half_width(heavy_tailed(BULK))) ** 2)


def _sizes(errors: np.ndarray) -> tuple[float, float]:
    return float(np.abs(errors).mean()), float(np.sqrt(np.mean(errors**2)))


def _gain(errors: np.ndarray, reference: np.ndarray, zone: np.ndarray) -> Gain | None:
    """With its 95% range, for which the values of one zone count as one. None if that cannot be told."""
    which = np.unique(zone, return_inverse=True)[1]
    own, other = np.bincount(which, errors), np.bincount(which, reference)
    if len(own) < 2 or not other.any():
        return None
    ratio = own.sum() / other.sum()
    sd = np.std(own - ratio * other, ddof=1) / other.mean() / np.sqrt(len(own))
    margin = sd * stdtrit(len(own) - 1, 0.975)
    return Gain(float(1 - ratio), float(1 - ratio - margin), float(min(1 - ratio + margin, 1)))


def _say_if_one_sided(
    finer: Finer, problem: Problem, truth: np.ndarray, mapped: np.ndarray, outside: np.ndarray
) -> None:
    """Limits that are only too narrow are missed on both sides."""
    if abs((outside * np.sign(truth - mapped)).sum()) > len(truth) / 2 + np.sqrt(len(truth)) / 2:
        message = tr(
            "The values of '{name}' average {truth:.4g} where the zones give {mapped:.4g}, and most lie beyond the "
            "limits on that side. They were used, so check that they have the zones' units and date.",
            name=finer.features.name,
            truth=truth.mean(),
            mapped=mapped.mean(),
        )
        problem.study.feedback.warn(message)
