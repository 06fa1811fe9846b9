"""One field's values on a study: all that a method is given."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..job.shared import Disaggregation
from ..text import tr
from .bounds import Bounds
from .prepare import Prepared
from .study import Study
from .zones import Zones

LEAST_ZONES = 8  # set by hand: four pairs of neighbours


@dataclass(frozen=True)
class Image:
    """What a blurring sensor recorded, and what that shows of the ground."""

    rate: np.ndarray
    blur: float  # metres
    noise: np.ndarray  # the variance of the usable zones' known errors, over the ground's semivariance
    smoothness: float  # of the ground, as Matérn's ν
    lost: float = 0.0  # the variance of a zone's own rate given the image, on average

    def unsure(self, power: float) -> np.ndarray:
        """That variance in each zone, where it grows with this power of the rate."""
        size = np.abs(np.nan_to_num(self.rate)) ** power
        return self.lost * size / size[~np.isnan(self.rate)].mean()


@dataclass(frozen=True)
class Problem:
    """Counts and means meet here: each zone has a rate, which is the weighted mean of its pieces' rates."""

    study: Study
    rate: np.ndarray  # NaN is unknown
    variance: np.ndarray | None  # of the rate
    is_mean: bool
    lower: float | None = None
    upper: float | None = None
    field: int = 0
    source: Zones | None = None  # the user's own zones; None once they are merged
    on_raster: bool = False  # the zones' borders are those of coarse cells, and so mean nothing on the ground
    is_weighted: bool = False  # its rates are per unit of WEIGHTS, and not densities
    bounds: Bounds | None = None  # of the user's means, with where they came from
    beyond: np.ndarray | None = None  # how far the zones truly lie beyond the bounds, to which `rate` was clipped
    image: Image | None = None  # from which `rate` was recovered

    @classmethod
    def of(cls, prepared: Prepared, field: int, job: Disaggregation, is_mean: bool) -> Problem:
        zones, table = prepared.zones, prepared.study.zones
        per_value = np.where(table.weight > 0, 1.0, np.nan)
        if not is_mean:
            per_value *= prepared.inside / np.where(table.weight > 0, table.weight, 1)
        variance = None if zones.variances is None else zones.variances[field] * per_value**2
        rate = zones.values[field] * per_value
        if not is_mean and job.upper is not None and job.lower is None and (rate < 0).any():
            raise InputError(tr("With negative counts, UPPER needs a lower bound too: set LOWER."))
        problem = cls(
            prepared.study,
            rate,
            variance,
            is_mean,
            field=field,
            source=zones,
            on_raster=not job.input,
            is_weighted=bool(job.weights),
        )
        return problem._within(zones.bounds(field), job) if is_mean else problem.bounded(job.lower, job.upper)

    def _within(self, found: Bounds, job: Disaggregation) -> Problem:
        """Zones beyond the user's own bounds are refused. A floor of zero is the default, and so is not spelled out."""
        bounds = found.with_given(job.lower, job.upper)
        given = replace(self, rate=bounds.cleaned(self.rate)).bounded(job.lower, job.upper)
        rate = bounds.clipped(given.rate)
        beyond = np.nan_to_num(given.rate - rate)
        return replace(
            given,
            rate=rate,
            lower=bounds.lower or job.lower,
            upper=bounds.upper,
            bounds=bounds,
            beyond=beyond if beyond.any() else None,
        )

    def bounded(self, lower: float | None, upper: float | None) -> Problem:
        """With these bounds, where it has none yet."""
        lower, upper = (new if old is None else old for old, new in ((self.lower, lower), (self.upper, upper)))
        slack = 1e-6 * self.scale
        outside = self.usable & (
            (self.rate < (-np.inf if lower is None else lower - slack))
            | (self.rate > (np.inf if upper is None else upper + slack))
        )
        if outside.any():
            message = tr(
                "Zones {zones} lie outside the bounds (one has {rate:.6g}): widen LOWER and UPPER.",
                zones=self.listed(outside),
                rate=self.rate[outside][0],
            )
            raise InputError(message)
        return replace(self, lower=lower, upper=upper)

    def listed(self, which: np.ndarray) -> str:
        return self.source.listed(which) if self.source else "…"

    @property
    def steps(self) -> int:
        """Of the series that it is a step of; else 1."""
        return len(self.source.fields) if self.source is not None and self.source.is_series else 1

    @cached_property
    def usable(self) -> np.ndarray:
        """The zones that a method may learn from."""
        return ~np.isnan(self.rate) & (self.study.zones.weight > 0) & ~self.study.zones.by_area

    @cached_property
    def is_signed(self) -> bool:
        has_no_floor = self.bounds is not None and self.bounds.lower is None
        return bool((self.rate < 0).any()) or (self.lower or 0) < 0 or has_no_floor

    @cached_property
    def is_positive(self) -> bool:
        """Whether a model of positive rates suits: nothing is negative, or only a few zones, through noise."""
        amounts = (self.rate * self.study.zones.weight)[self.usable]
        negative = amounts[amounts < 0]
        noise = len(negative) <= len(amounts) / 4 and -negative.sum() < 0.05 * amounts[amounts > 0].sum()
        return bool(noise) and not (self.is_mean and self.is_signed)

    @property
    def multiplies(self) -> bool:
        """Whether effects and errors are factors, as for counts, or else offsets."""
        return not self.is_mean and self.is_positive

    @cached_property
    def mean(self) -> float:
        return self._average(self.rate)

    @cached_property
    def scale(self) -> float:
        """The typical size of a rate; never zero."""
        return self._average(np.abs(self.rate)) or 1.0

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the zones' rates; never zero."""
        return max(self._average((self.rate - self.mean) ** 2) ** 0.5, 1e-6 * self.scale)

    @property
    def is_flat(self) -> bool:
        """No two zones differ, so there is nothing to learn."""
        return self.spread <= 1e-6 * self.scale

    @property
    def has_contrasts(self) -> bool:
        """Whether enough zones differ to learn from their differences."""
        return self.usable.sum() >= LEAST_ZONES and not self.is_flat

    def _average(self, values: np.ndarray) -> float:
        weight = self.study.zones.weight[self.usable]
        return float(values[self.usable] @ weight / weight.sum()) if weight.size else 0.0

    def sample(self, size: int, seed: int) -> Problem:
        return self.on(self.study.sample(size, seed))

    def on(self, study: Study) -> Problem:
        """On a sample of its study."""
        return replace(self, study=study, rate=np.where(study.zones.weight > 0, self.rate, np.nan))

    def merged(self, labels: np.ndarray) -> Problem:
        study, weight = self.study.merged(labels), self.study.zones.weight
        share = weight / np.where(study.zones.weight > 0, study.zones.weight, np.nan)[labels]
        variance = None if self.variance is None else np.bincount(labels, self.variance * share**2)
        rate = np.bincount(labels, self.rate * share)
        return replace(self, study=study, rate=rate, variance=variance, source=None, beyond=None, image=None)
