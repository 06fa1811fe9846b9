"""What a user should know about the bounds of a map of means."""

from __future__ import annotations

import numpy as np

from ..job.shared import Disaggregation
from ..study.problem import Problem
from ..study.zones import Zones
from ..text import tr

REACHED = 0.9  # of the way from its zone's value to a bound, from which on a cell is held by it; for the wording alone


def say_bounds(
    job: Disaggregation, zones: Zones, problem: Problem, lowest: np.ndarray, highest: np.ndarray, limits: np.ndarray
) -> None:
    """From the lowest and the highest cell of each zone, and the highest upper limits. Counts have nothing to say."""
    feedback, rate, bounds = problem.study.feedback, problem.rate, problem.bounds
    if bounds is None:
        return
    field, given = zones.name if zones.are_cells else zones.fields[problem.field], zones.values[problem.field]
    if (moved := np.nan_to_num(given - bounds.cleaned(given)) != 0).any():
        message = tr(
            "Values of '{field}' that lie a hair beyond its bounds, such as {value:.3g}, were put on them.",
            field=field,
            value=given[moved][0],
        )
        feedback.info(message)
    if problem.beyond is not None:
        message = tr(
            "'{field}' lies beyond its natural bounds in zones {zones} (one has {value:.6g}). Each keeps its value, "
            "evenly. If such values are real, set LOWER or UPPER wide enough for them.",
            field=field,
            zones=problem.listed(problem.beyond != 0),
            value=given[problem.beyond != 0][0],
        )
        feedback.warn(message)
    mapped = problem.usable & np.isfinite(lowest)
    rate, lowest, highest = rate[mapped], lowest[mapped], highest[mapped]
    if job.lower is None and bounds.lower is not None and _binds(rate - bounds.lower, rate - lowest, bounds.hair):
        if bounds.lower_is_guessed:
            message = tr(
                "Nothing tells whether '{field}' can be negative. It was kept at zero or above, which changes the map. "
                "If it can be, as temperatures can, set LOWER far below zero; if not, set LOWER to 0.",
                field=field,
            )
            feedback.warn(message)
        else:
            message = tr(
                "By its unit or its name, '{field}' is at least {bound:g}, and the map was kept there. If it can be "
                "lower, set LOWER far below that.",
                field=field,
                bound=bounds.lower,
            )
            feedback.info(message)
    if job.upper is None and bounds.upper is not None and _binds(bounds.upper - rate, highest - rate, bounds.hair):
        message = tr(
            "The values of '{field}' seem to end at {top:g}, so the map was kept at or below that. If they can be "
            "higher, set UPPER far above it.",
            field=field,
            top=bounds.upper,
        )
        (feedback.warn if bounds.upper_is_guessed else feedback.info)(message)
    if bounds.possible_top and (most := np.fmax.reduce(limits)) > bounds.possible_top * (1 + 1e-6):
        message = tr(
            "All values of '{field}' lie between 0 and {top:g}, but the map or its limits reach {most:.4g}. If they "
            "are shares or percentages, set UPPER to {top:g}.",
            field=field,
            top=bounds.possible_top,
            most=most,
        )
        feedback.warn(message)


def _binds(room: np.ndarray, reach: np.ndarray, hair: float) -> bool:
    """Whether in some zone the cells come up to a bound, or would if they departed as far as in most zones."""
    varied = reach > hair + 1e-6 * room
    return bool(varied.any() and (REACHED * room <= np.maximum(reach, np.median(reach[varied]))).any())
