"""The crosswalk as a table that names its zones and targets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas

from ..errors import InputError
from ..execution.feedback import Feedback
from ..inputs.features import Features
from ..inputs.vectorfile import KEY
from ..text import tr
from .crosswalk import Crosswalk


def crosswalk_table(crosswalk: Crosswalk, used: Mapping[str, Crosswalk], zones: Any, targets: Any) -> pandas.DataFrame:
    """A count times `share_of_zone` is what a target gets; `share_of_target` is the zone's part in its averages.

    The first of the counts that `used` names gives the shares. Another that was shared otherwise gets its own column.
    """
    first = next(iter(used.values()), crosswalk).share
    overlay, everywhere = crosswalk.overlay, np.ones(len(zones), bool)
    covered = np.minimum(crosswalk.covered(everywhere), 1)[overlay.target]
    columns = {
        "zone": zones.take(overlay.zone),
        "target": targets.take(overlay.target),
        "share_of_zone": first,
        "share_of_target": np.nan_to_num(crosswalk.influence(everywhere)) * covered,
    }
    others = {name: own.share for name, own in used.items() if not np.array_equal(own.share, first)}
    return pandas.DataFrame(columns | {f"share_of_zone_{name}": share for name, share in others.items()})


def identifiers(features: Features, field: str | None, value_fields: Sequence[str], feedback: Feedback) -> Any:
    """The chosen field; else the first text that tells the features apart, the file's key, or the row from 1."""
    table = features.table

    def tells_apart(column: Any) -> bool:
        return bool(column.is_unique and column.notna().all())

    if field:
        if not tells_apart(column := features.column(field)):
            message = tr(
                "Field '{field}' of '{name}' is empty or repeats for some features: choose one that tells them apart.",
                field=field,
                name=features.name,
            )
            raise InputError(message)
        return column.array
    others = [name for name in table.columns if name.lower() not in map(str.lower, value_fields)]
    texts = [name for name in others if isinstance(table[name].iloc[0], str)]
    for name in (*texts, *filter(None, [table.attrs.get(KEY)])):
        if tells_apart(table[name]):
            feedback.info(tr("The crosswalk names '{name}' by their '{field}'.", name=features.name, field=name))
            return table[name].array
    feedback.info(tr("The crosswalk names '{name}' by their row, from 1.", name=features.name))
    return np.arange(1, len(table) + 1)
