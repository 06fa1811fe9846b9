"""The targets' counts, averages and median, with their limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..inputs.vectorfile import free_name
from ..job.brackets import read_limits
from ..job.transfer import Transfer
from ..report.figures import shown
from ..targets.sizes import Learned
from ..targets.whole import rounding_order, whole_counts
from ..text import tr
from .crosswalk import Crosswalk
from .layers import Layers
from .limits import SUFFIXES, Limits
from .median import Distribution, median_columns
from .sharing import Sharing, share_all
from .values import Values
from .zoning import Zoning


@dataclass(frozen=True)
class Field:
    name: str
    is_mean: bool
    given: np.ndarray  # of the zones
    columns: dict[str, np.ndarray]  # by suffix
    learned: Learned | None  # of the count that it is shared by


@dataclass(frozen=True)
class Transferred:
    counts: list[Field]
    means: list[Field]  # and then any median
    sharings: dict[str, Sharing]  # of each count, of what weights the averages, and of all in the brackets

    @classmethod
    def of(
        cls, job: Transfer, values: Values, layers: Layers, crosswalk: Crosswalk, workspace: Workspace
    ) -> Transferred:
        zoning = Zoning.of(values.zones, layers, crosswalk, workspace)
        counts = dict(zip(job.field, values.zones.values))
        if job.mean_weight_field:
            counts[job.mean_weight_field] = values.mean_weights
        median = free_name("median", [*counts, *values.zones.fields, *job.class_fields])
        if job.bracket_fields:
            counts[median] = values.brackets.sum(axis=0)
        sharings, limits = share_all(job, counts, zoning, crosswalk), Limits(zoning, crosswalk, job.level)
        of_counts = [sharings[name] for name in job.field]
        of_counts += [
            of_counts[0].of_part(part, zoning) for part in values.zones.values[len(job.field) : values.counts]
        ]
        means = [*_means(values, sharings.get(job.mean_weight_field or ""), limits)]
        if job.bracket_fields:
            means.append(_median(job, median, values, sharings[median], limits, workspace.feedback))
        return cls(_counts(job, values, of_counts, layers, limits), means, sharings)

    @property
    def fields(self) -> list[Field]:
        return self.counts + self.means


def _counts(job: Transfer, values: Values, sharings: list[Sharing], layers: Layers, limits: Limits) -> list[Field]:
    received, overlay = [own.crosswalk.counts(own.given) for own in sharings], layers.overlay
    if job.whole_numbers:
        order = rounding_order(overlay.zone, overlay.target, overlay.size, shapely.bounds(layers.shapes))
        received = whole_counts(received, order, bool(job.part_fields))
    fields: list[Field] = []
    for number, (own, value) in enumerate(zip(sharings, received)):
        columns = {"": value, "covered": own.crosswalk.covered(~np.isnan(own.given))}
        columns |= zip(SUFFIXES, limits.of_count(own, values.variances[number], value))
        if number < len(values.margins):
            columns["moe"] = own.crosswalk.margins(values.margins[number], own.given)
        if number and job.part_fields:
            columns["upper"] = np.minimum(columns["upper"], fields[0].columns["upper"])
        fields.append(Field(values.zones.fields[number], False, own.given, columns, own.learned))
    return fields


def _means(values: Values, weights: Sharing | None, limits: Limits) -> Iterator[Field]:
    zones, used = values.zones, weights.crosswalk if weights else limits.crosswalk
    limits = limits.weighted(weights.given) if weights else limits
    for name, given, stated in [*zip(zones.fields, zones.values, zones.stated)][values.counts :]:
        value = used.means(given, used.influence(~np.isnan(given), values.mean_weights))
        columns = {"": value, "covered": used.covered(~np.isnan(given))}
        columns |= zip(SUFFIXES, limits.of_mean(given, stated, used, value))
        yield Field(name, True, given, columns, weights.learned if weights else None)


def _median(job: Transfer, name: str, values: Values, sharing: Sharing, limits: Limits, feedback: Feedback) -> Field:
    lower, given = np.array(read_limits(job.bracket_limits, job.bracket_fields)), values.brackets
    starts = (tr("'{field}' from {limit}", field=f, limit=shown(low, 6)) for f, low in zip(job.bracket_fields, lower))
    feedback.info(tr("The brackets of the median: {brackets}.", brackets="; ".join(starts)))
    columns = median_columns(lower, given, values.bracket_margins, job.error_level, sharing.crosswalk, limits)
    if (is_open := np.isinf(columns["upper"]) | np.isinf(columns[""])).any():
        message = tr(
            "The last bracket, '{field}', is open. In {medians:,} targets the median lies in it and is NULL, and in "
            "{limits:,} its upper limit is.",
            field=job.bracket_fields[-1],
            medians=np.isinf(columns[""]).sum(),
            limits=is_open.sum(),
        )
        (feedback.warn if np.isinf(columns[""]).any() else feedback.info)(message)
    of_zones, *finite = (
        np.where(np.isfinite(each), each, np.nan)
        for each in (Distribution.of(lower, given).quantile(0.5), *columns.values())
    )
    return Field(name, True, of_zones, dict(zip(columns, finite)), sharing.learned)
