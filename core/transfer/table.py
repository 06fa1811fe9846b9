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
from .sharing import Sharing


def crosswalk_table(
    crosswalk: Crosswalk, sharings: Mapping[str, Sharing], zones: Any, targets: Any
) -> pandas.DataFrame:
    """A count times `share_of_zone` is what a target gets; `share_of_target` is the zone's part in its averages.

    The first count gives the shares. Another that was shared otherwise gets its own column.
    """
    first = next(iter(sharings.values()), None)
    overlay, everywhere = crosswalk.overlay, np.ones(len(zones), bool)
    covered = np.minimum(crosswalk.covered(everywhere), 1)[overlay.target]
    columns = {
        "zone": zones.take(overlay.zone),
        "target": targets.take(overlay.target),
        "share_of_zone": _shares(first) if first else crosswalk.share,
        "share_of_target": np.nan_to_num(crosswalk.influence(everywhere)) * covered,
    }
    others = {name: own for name, own in sharings.items() if first and own.crosswalk is not first.crosswalk}
    return pandas.DataFrame(columns | {f"share_of_zone_{name}": _shares(own) for name, own in others.items()})


def _shares(sharing: Sharing) -> np.ndarray:
    """A zone of unknown count has its shares too, for use with other counts."""
    crosswalk, known = sharing.crosswalk, ~np.isnan(sharing.given)
    return np.where(known[crosswalk.overlay.zone], crosswalk.shares(known)[0], crosswalk.share)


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
