"""The automatic method where the zones are too few to learn from."""

from __future__ import annotations

from ...learning.legends import expected_densities
from ...models.fit import Fit, Flat
from ...models.terms import ClassEffect
from ...study.problem import LEAST_ZONES, Problem
from ...text import tr


def untested(problem: Problem) -> Fit:
    """An even spread; or for a count on land cover with a known legend, what the prior of its shares expects."""
    if problem.usable.sum() < LEAST_ZONES and (legends := expected_densities(problem)):
        number, densities = next(iter(legends.items()))
        remark = tr(
            "With fewer than {least} zones nothing can be learned, so most of each count was put on built-up land, and "
            "there are no limits. That suits people; for anything else, give CLASS_WEIGHTS to areal weighting.",
            least=LEAST_ZONES,
        )
        problem.study.feedback.warn(remark)
        model = ClassEffect(number, problem.study.categorical[number].codes, problem.scale * densities)
        return Fit(model, diagnostics={"weights": {"legend": 1.0}, "ranking": []})
    remark = tr(
        "Comparing methods needs at least {least} zones whose rates differ, so each value was spread by area "
        "or by the given weights, and there are no limits.",
        least=LEAST_ZONES,
    )
    problem.study.feedback.warn(remark)
    return Fit(Flat(), diagnostics={"weights": {"areal": 1.0}, "ranking": []})
