"""The targets' counts, averages and median, with their limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..job.brackets import read_limits
from ..job.transfer import Transfer
from ..numerics.normal import half_width
from ..report.figures import shown
from ..targets.sizes import Learned
from ..targets.whole import rounding_order, whole_numbers, whole_parts
from ..text import tr
from .crosswalk import Crosswalk
from .layers import Layers
from .learning import learn_all, of_part, tilted
from .limits import SUFFIXES, Limits
from .median import median_columns
from .values import Values
from .zoning import Zoning

MEDIAN = "median"


@dataclass(frozen=True)
class Field:
    name: str
    is_mean: bool
    columns: dict[str, np.ndarray]  # by suffix
    learned: Learned | None = None  # of a count; if it was not asked for, what it would add


@dataclass(frozen=True)
class Transferred:
    fields: list[Field]  # those of the zones, and then any median
    used: dict[str, Crosswalk]  # for each count that was shared by itself

    @classmethod
    def of(
        cls, job: Transfer, values: Values, layers: Layers, crosswalk: Crosswalk, workspace: Workspace
    ) -> Transferred:
        zoning = Zoning.of(values.zones, layers, crosswalk, workspace)
        counts = dict(zip(job.field, values.zones.values))
        weights, brackets = job.mean_weight_field or "", " + ".join(job.bracket_fields)
        counts |= {weights: values.mean_weights} if weights else {}
        counts |= {brackets: values.brackets.sum(axis=0)} if brackets else {}
        tried = [*counts.values()][: None if job.learn_from_targets else 1] if job.targets else []
        found = dict(zip(counts, learn_all(tried, zoning, crosswalk)))
        learned = dict.fromkeys(counts, Learned()) | (found if job.learn_from_targets else {})
        used = {name: tilted(crosswalk, learned[name]) for name in counts}

        limits, fields = Limits(zoning, crosswalk, job.level), list[Field]()
        totals = job.field + job.field[:1] * len(job.part_fields)  # parts are shared like their total
        received = [used[total].counts(given) for total, given in zip(totals, values.zones.values)]
        if job.whole_numbers and received:
            overlay = layers.overlay
            order = rounding_order(overlay.zone, overlay.target, overlay.size, shapely.bounds(layers.shapes))
            received = _rounded(received, order, bool(job.part_fields))
        for number, (total, value) in enumerate(zip(totals, received)):
            given, columns, variance = values.zones.values[number], {"": value}, None
            if number < len(values.margins):
                columns["moe"] = used[total].margins(values.margins[number], given)
                variance = (values.margins[number] / half_width(job.error_level)) ** 2
            columns["covered"] = crosswalk.covered(~np.isnan(given))
            own = of_part(learned[total], zoning, counts[total], given) if number >= len(job.field) else learned[total]
            columns |= zip(SUFFIXES, limits.of_count(given, variance, used[total], value, own.left))
            fields.append(Field(values.zones.fields[number], False, columns, found.get(total, learned[total])))
        fields += _means(values, used.get(weights, crosswalk), limits, found.get(weights))
        if brackets:
            columns = _median(job, values, used[brackets], limits, workspace.feedback)
            fields.append(Field(MEDIAN, True, columns, found.get(brackets)))
        return cls(fields, {MEDIAN if name == brackets else name: own for name, own in used.items()})


def _rounded(counts: list[np.ndarray], order: np.ndarray, has_parts: bool) -> list[np.ndarray]:
    return [*whole_parts(np.array(counts[1:]), order)] if has_parts else [whole_numbers(own, order) for own in counts]


def _means(values: Values, used: Crosswalk, limits: Limits, learned: Learned | None) -> Iterator[Field]:
    zones = values.zones
    for name, given, stated in [*zip(zones.fields, zones.values, zones.stated)][values.counts :]:
        value = used.means(given, used.influence(~np.isnan(given), values.mean_weights))
        columns = {"": value, "covered": limits.crosswalk.covered(~np.isnan(given))}
        columns |= zip(SUFFIXES, limits.of_mean(given, stated, used, values.mean_weights, value))
        yield Field(name, True, columns, learned)


def _median(
    job: Transfer, values: Values, used: Crosswalk, limits: Limits, feedback: Feedback
) -> dict[str, np.ndarray]:
    lower = read_limits(job.bracket_limits, job.bracket_fields)
    starts = (tr("'{field}' from {limit}", field=f, limit=shown(low, 6)) for f, low in zip(job.bracket_fields, lower))
    feedback.info(tr("The brackets of the median: {brackets}.", brackets="; ".join(starts)))
    columns, unknown = median_columns(lower, values.brackets, values.bracket_margins, job.error_level, used, limits)
    if unknown:
        message = tr(
            "In {count:,} targets the median lies in the open bracket '{field}'. All that is known is that it is over "
            "{limit}, so it is NULL.",
            count=unknown,
            field=job.bracket_fields[-1],
            limit=shown(lower[-1], 6),
        )
        feedback.warn(message)
    return columns
