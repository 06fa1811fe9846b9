"""The zones' fields, and the columns that they give the targets."""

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
from ..inputs.vectorfile import free_name
from ..job.transfer import Transfer
from ..study.zones import Zones, check_values
from ..text import tr
from ..vectors.attributes import NO_CLASS, class_name, sorted_classes, too_many_classes, warn_of_twins
from .crosswalk import Crosswalk, whole_numbers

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
    zones: Zones  # its fields are the counts, and then the averages
    counts: int  # how many of them are counts
    margins: np.ndarray  # one row for each count, or none
    mean_weights: np.ndarray | None
    classes: tuple[Classes, ...]

    @classmethod
    def read(cls, job: Transfer, features: Features, polygons: np.ndarray, feedback: Feedback) -> Values:
        def zones_with(fields: tuple[str, ...], holds: Holds = Holds.COUNTS) -> Zones:
            values = np.array([features.numbers(field, feedback, holds) for field in fields])
            values = values.reshape(-1, len(polygons))
            return Zones(features.name, fields, values, None, Polygons(polygons), features, np.arange(len(polygons)))

        counts, means = zones_with(job.field), zones_with(job.mean_fields, Holds.MEANS)
        margins = zones_with(job.error_fields, Holds.MARGINS)
        weights = zones_with((job.mean_weight_field,) if job.mean_weight_field else ())
        check_values(counts, False, feedback, tr("give it in MEAN_FIELDS"))
        for others in (means, margins, weights):
            check_values(others, True, feedback, "")
        for unsigned in (margins, weights):
            _refuse_negative(unsigned)
        zones = replace(counts, fields=job.field + job.mean_fields, values=np.vstack([counts.values, means.values]))
        classes = tuple(Classes.read(features, field, feedback) for field in job.class_fields)
        return cls(zones, len(job.field), margins.values, next(iter(weights.values), None), classes)

    def transferred(self, crosswalk: Crosswalk, rounding_order: np.ndarray | None) -> list[np.ndarray]:
        """The targets' values for each of the zones' fields."""
        found = [crosswalk.counts(values) for values in self.zones.values[: self.counts]]
        if rounding_order is not None:
            found = [whole_numbers(counts, rounding_order) for counts in found]
        for values in self.zones.values[self.counts :]:
            found.append(crosswalk.means(values, crosswalk.influence(~np.isnan(values), self.mean_weights)))
        return found

    def columns(self, crosswalk: Crosswalk, transferred: list[np.ndarray], is_whole: bool) -> dict[str, Any]:
        """The values first; a name that is taken, in any case, gets an underscore."""
        fields, given = self.zones.fields, self.zones.values
        whole = [pandas.array(counts, "Int64") for counts in transferred[: self.counts] if is_whole]
        by_class = [classes.columns(crosswalk) for classes in self.classes]
        found = [*zip(fields, whole + transferred[len(whole) :]), *(own[0] for own in by_class)]
        found += [(f"{f}_moe", crosswalk.margins(margins, own)) for f, own, margins in zip(fields, given, self.margins)]
        found += [share for own in by_class for share in own[1:]]
        known = [*zip(fields, ~np.isnan(given)), *((classes.field, classes.index >= 0) for classes in self.classes)]
        found += [(f"{field}_covered", crosswalk.covered(zones)) for field, zones in known]
        columns: dict[str, Any] = {}
        for name, values in found:
            columns[free_name(name, columns)] = values
        return columns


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
