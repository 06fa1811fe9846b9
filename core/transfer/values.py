"""The zones' fields."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.shapes import Polygons
from ..inputs.features import Features
from ..inputs.numbers import Holds
from ..inputs.quantity import stated_ranges
from ..job.transfer import Transfer
from ..numerics.normal import half_width
from ..study.partvalues import with_parts
from ..study.zones import Zones, check_values
from ..text import tr
from ..vectors.attributes import NO_CLASS, class_name, sorted_classes, too_many_classes, warn_of_twins
from .crosswalk import Crosswalk

MOST_CLASSES = 250  # each is a column, and a shapefile holds 255


@dataclass(frozen=True)
class Classes:
    field: str
    names: tuple[str, ...]
    values: Any  # of the classes, as the zones hold them
    index: np.ndarray  # of each zone's class; -1 is unknown

    @classmethod
    def read(cls, features: Features, field: str, feedback: Feedback) -> Classes:
        column = features.column(field)
        own = [class_name(value) for value in column.to_numpy(object, na_value=None)]
        names = sorted_classes(set(own) - {NO_CLASS})
        if not names:
            raise InputError(
                tr("'{field}' of '{name}' has no values: check the field or the join.", field=field, name=features.name)
            )
        if len(names) > MOST_CLASSES:
            raise too_many_classes(field, features.name, MOST_CLASSES)
        warn_of_twins(names, field, features.name, feedback)
        values = column.iloc[[own.index(name) for name in names]].convert_dtypes().array
        return cls(field, names, values, pandas.Index(names).get_indexer(own))

    def columns(self, crosswalk: Crosswalk) -> list[tuple[str, Any]]:
        """The commonest class, and the shares; of classes that tie, the first."""
        influence = crosswalk.influence(self.index >= 0)
        shares = np.array([crosswalk.means(self.index == number, influence) for number in range(len(self.names))])
        commonest = np.where(np.isnan(shares[0]), -1, shares.round(9).argmax(axis=0))
        named = [(f"{self.field}_{name}", share) for name, share in zip(self.names, shares)]
        return [(self.field, self.values.take(commonest, allow_fill=True)), *named]


@dataclass(frozen=True)
class Values:
    zones: Zones  # its fields are the counts, with any parts, and then the averages
    counts: int  # how many of them are counts
    margins: np.ndarray  # a row for each of the first counts
    variances: np.ndarray  # of each count: from its margins or its total's, and where a part was not given
    mean_weights: np.ndarray | None
    classes: tuple[Classes, ...]
    brackets: np.ndarray  # × zones, of which each has all or none
    bracket_margins: np.ndarray | None

    @classmethod
    def read(cls, job: Transfer, features: Features, polygons: np.ndarray, feedback: Feedback) -> Values:
        def zones_with(fields: tuple[str, ...], holds: Holds = Holds.COUNTS) -> Zones:
            values = np.array([features.numbers(field, feedback, holds) for field in fields])
            values = values.reshape(-1, len(polygons))
            return Zones(features.name, fields, values, None, Polygons(polygons), features, np.arange(len(polygons)))

        counts, means = zones_with(job.field), zones_with(job.mean_fields, Holds.MEANS)
        margins, brackets = zones_with(job.error_fields, Holds.MARGINS), zones_with(job.bracket_fields)
        weights = zones_with((job.mean_weight_field,) if job.mean_weight_field else ())
        if job.part_fields:
            counts = with_parts(counts, features, job.part_fields, feedback)
        check_values(replace(counts, fields=job.field), False, feedback, tr("give it in MEAN_FIELDS"))
        for others in (means, margins, weights):
            check_values(others, True, feedback, "")
        for unsigned in (margins, weights, brackets):
            _refuse_negative(unsigned)
        variances = _variances(counts.values, margins.values / half_width(job.error_level))
        if job.part_fields:
            counts, variances = _with_all_parts(counts, variances, len(margins.values) > 1)
        stated = [stated_ranges("%" * features.has_percentages(field), field) for field in job.mean_fields]
        zones = replace(
            counts,
            fields=counts.fields + job.mean_fields,
            values=np.vstack([counts.values, means.values]),
            stated=((),) * len(counts.fields) + tuple(stated),
        )
        by_name = dict(zip(map(str.lower, job.counts), margins.values))
        of_brackets = [by_name[name] for name in map(str.lower, job.bracket_fields) if name in by_name]
        return cls(
            zones,
            len(counts.fields),
            margins.values[: len(counts.fields)],
            variances,
            next(iter(weights.values), None),
            tuple(Classes.read(features, field, feedback) for field in job.class_fields),
            _all_or_none(brackets, feedback),
            np.array(of_brackets) if of_brackets and len(of_brackets) == len(job.bracket_fields) else None,
        )


def _variances(counts: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """From the standard errors of the first counts. One that is missing is taken to be usual for its count."""
    variances = np.zeros(counts.shape)
    for own, given, error in zip(variances, np.abs(counts) + 1, errors):
        ratios = error**2 / given
        usual = np.median(ratios[~np.isnan(ratios)]) if not np.isnan(ratios).all() else 0
        own[:] = np.nan_to_num(np.where(np.isnan(error), usual * given, error**2))
    return variances


def _with_all_parts(zones: Zones, variances: np.ndarray, have_margins: bool) -> tuple[Zones, np.ndarray]:
    """Unknown parts share what the others leave of a total as they do in other zones, with half the variance of all
    going to one of them. Parts without margins of their own share their total's."""
    total, parts = zones.values[0], zones.values[1:]
    usual = np.isnan(parts) * (np.nansum(parts, axis=1) / np.isfinite(parts).sum(axis=1).clip(1) + 1e-12)[:, None]
    rest, share = np.maximum(total - np.nansum(parts, axis=0), 0), usual / np.maximum(usual.sum(axis=0), 1e-300)
    parts = np.where(np.isnan(parts), rest * share, parts)
    own = variances[1:] if have_margins else variances[0] * (parts / np.maximum(total, 1e-300)) ** 2
    variances = np.nan_to_num(np.vstack([variances[0], own + rest**2 * share * (1 - share) / 2]))
    return replace(zones, values=np.vstack([total, parts])), variances


def _all_or_none(brackets: Zones, feedback: Feedback) -> np.ndarray:
    is_known = ~np.isnan(brackets.values).any(axis=0)
    if not is_known.any():
        message = tr("No zone of '{name}' has a count in each of BRACKET_FIELDS: write 0 for none.", name=brackets.name)
        raise InputError(message)
    advice = tr("They are left out of the median. If an empty field means none, set it to 0.")
    brackets.warn(~is_known, tr("lacks the count of a bracket"), advice, feedback)
    return np.where(is_known, brackets.values, np.nan)


def _refuse_negative(zones: Zones) -> None:
    for field, values in zip(zones.fields, zones.values):
        if (values < 0).any():
            message = tr(
                "'{field}' is negative in zones {zones} of '{name}': give each zero or more, or NULL.",
                field=field,
                zones=zones.listed(values < 0),
                name=zones.name,
            )
            raise InputError(message)
