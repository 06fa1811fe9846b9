"""What the tiles' surveys say about each layer, and whether it can serve."""

from __future__ import annotations

import numpy as np

from ..execution.feedback import Feedback
from ..inputs.align import distinct_classes
from ..inputs.coordinates import no_overlap
from ..inputs.raster import Raster, extent
from ..text import tr
from .cutter import Survey
from .study import Categorical, Covariate


def zone_sums(surveys: list[Survey], parts: list[np.ndarray], zones: int) -> np.ndarray:
    total = np.zeros((zones, *(parts[0].shape[1:] if parts else (5,))))
    for survey, part in zip(surveys, parts):
        total[survey.zones] += part
    return total


def describe_covariates(
    surveys: list[Survey],
    names: tuple[str, ...],
    owners: list[Raster],
    weight: np.ndarray,
    wanted: tuple[int, ...] | None,
    feedback: Feedback,
) -> tuple[tuple[int, ...], tuple[Covariate, ...], np.ndarray]:
    """The columns to use (those `wanted`, else all that inform), their description and their zone means."""
    sums = zone_sums(surveys, [survey.covariate_sums for survey in surveys], len(weight))
    facts = np.array([survey.covariate_facts for survey in surveys])
    lowest, highest = np.fmin.reduce(facts[..., 0]), np.fmax.reduce(facts[..., 1])
    gaps, squares = facts[..., 2].sum(axis=0), facts[..., 3].sum(axis=0)
    pieces = sum(survey.sums[:, 1].sum() for survey in surveys)
    hidden = sum(survey.hidden[0] for survey in surveys)
    kept: list[int] = []
    for number in range(len(names)) if wanted is None else wanted:
        name, raster = names[number], owners[number]
        if gaps[number] == pieces:
            raise no_overlap(name, raster.grid.crs, extent(raster.grid))
        twins = [k for k in kept if squares[k] == squares[number] and np.array_equal(sums[:, k], sums[:, number])]
        if wanted is None and highest[number] - lowest[number] <= 1e-6 * abs(highest[number]):
            feedback.warn(tr("Covariate '{name}' is the same in every cell and was left out.", name=name))
        elif wanted is None and twins:
            feedback.warn(
                tr("Covariate '{name}' repeats '{other}' and was left out.", name=name, other=names[twins[0]])
            )
        else:
            kept.append(number)
            report_gaps(name, (gaps[number] - hidden) / (pieces - hidden), pieces, feedback)
    value, known = sums[:, kept, 0], sums[:, kept, 1]
    means = np.where(known > 0, value / np.where(known > 0, known, 1), value.sum(axis=0) / known.sum(axis=0))
    return tuple(kept), tuple(Covariate(names[k], float(lowest[k]), float(highest[k])) for k in kept), means


def describe_classes(
    surveys: list[Survey], number: int, name: str, raster: Raster, weight: np.ndarray, feedback: Feedback
) -> tuple[Categorical, np.ndarray, np.ndarray]:
    """The classes, each zone's shares of them with gaps filled, and each zone's commonest class."""
    codes = distinct_classes(np.concatenate([survey.class_sums[number][0] for survey in surveys]), name)
    if not len(codes):
        raise no_overlap(name, raster.grid.crs, extent(raster.grid))
    sums = np.zeros((len(weight), len(codes)))
    for survey in surveys:
        present, part = survey.class_sums[number]
        sums[np.ix_(survey.zones, np.searchsorted(codes, present))] += part
    commonest = np.where(sums.any(axis=1), sums.astype(np.float32).argmax(axis=1), sums.sum(axis=0).argmax())
    gap = np.maximum(weight - sums.sum(axis=1), 0)
    gap[gap < 1e-6 * weight] = 0
    hidden, pieces = np.sum([(survey.hidden[1], survey.sums[:, 1].sum()) for survey in surveys], axis=0)
    report_gaps(name, (gap.sum() - hidden) / (weight.sum() - hidden), pieces, feedback)
    sums[np.arange(len(weight)), commonest] += gap
    return Categorical(name, codes), sums / np.where(weight > 0, weight, 1)[:, None], commonest


def report_gaps(name: str, share: float, cells: float, feedback: Feedback) -> None:
    """Less than a cell is only the rim of a layer that was resampled."""
    if share * cells > 0.5:
        feedback.warn(
            tr(
                "'{name}' has no value in {percent:.2g}% of the cells. They took their zone's typical value. If they "
                "lie outside the study, as the sea does, set MASK.",
                name=name,
                percent=100 * share,
            )
        )
