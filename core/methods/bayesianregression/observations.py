"""The zones' values as the likelihood sees them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...inputs.features import Features
from ...job.statistical import BayesianRegression, Family
from ...study.problem import Problem
from ...text import tr


@dataclass(frozen=True)
class Observations:
    family: Family
    problem: Problem  # with sample sizes, its rates are the prevalences
    exposure: np.ndarray  # each zone's weight, or its number tested
    values: np.ndarray  # as they were given: counts, means, or the numbers positive

    @classmethod
    def of(cls, problem: Problem, job: BayesianRegression) -> Observations:
        family, zones, weight = _family(problem, job), problem.source, problem.study.zones.weight
        if family != Family.GAUSSIAN and (negative := problem.rate < 0).any():
            raise InputError(
                tr(
                    "Zones {zones} have a negative count: correct them, or choose the Gaussian likelihood.",
                    zones=problem.listed(negative),
                )
            )
        if not job.sample_size_field or zones is None or not isinstance(zones.source, Features):
            return cls(family, problem, weight, problem.rate if problem.is_mean else problem.rate * weight)
        positive = zones.values[problem.field]
        tested = zones.source.numbers(job.sample_size_field, problem.study.feedback)[zones.rows]
        if (impossible := ~np.isnan(positive) & ~(positive <= tested)).any():
            first = np.flatnonzero(impossible)[0]
            message = tr(
                "Zones {zones} have more cases than their sample size ({cases:g} of {size:g}): correct them, or set "
                "the value to NULL.",
                zones=zones.listed(impossible),
                cases=positive[first],
                size=tested[first],
            )
            raise InputError(message)
        prevalence = positive / np.where((tested > 0) & (weight > 0), tested, np.nan)
        return cls(family, replace(problem, rate=prevalence), tested, positive)

    @property
    def variation(self) -> float:
        """The values' standard deviation over their mean, or 1 where that says nothing."""
        values = self.values[self.problem.usable]
        if len(values) < 2 or not values.mean() or not np.ptp(values):
            return 1.0
        return float(values.std(ddof=1) / abs(values.mean()))


def _family(problem: Problem, job: BayesianRegression) -> Family:
    if job.family != Family.AUTO:
        return job.family
    if job.sample_size_field:
        return Family.BINOMIAL
    return Family.GAUSSIAN if problem.is_mean else Family.POISSON
