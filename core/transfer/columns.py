"""The targets with their new columns."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..execution.feedback import Feedback
from ..inputs.features import Features
from ..inputs.vectorfile import free_name
from ..outputs.tables import LATE, MOST_COLUMNS, as_integers, with_columns, write_table
from ..text import tr
from .crosswalk import Crosswalk
from .limits import SUFFIXES
from .transferred import Transferred
from .values import Values

MOST_IN_SHAPEFILE = 255


def write_targets(
    path: Path,
    targets: Features,
    values: Values,
    crosswalk: Crosswalk,
    moved: Transferred,
    is_whole: bool,
    feedback: Feedback,
) -> None:
    """The values come first and the limits last. A name that is taken, in any case, gets an underscore."""

    def of_fields(*suffixes: str) -> list[tuple[str, Any]]:
        return [(f"{f.name}_{end}", f.columns[end]) for f in moved.fields for end in suffixes if end in f.columns]

    by_class = [classes.columns(crosswalk) for classes in values.classes]
    found = [
        (f.name, as_integers(f.columns[""]) if is_whole and not f.is_mean else f.columns[""]) for f in moved.fields
    ]
    found += [own[0] for own in by_class] + of_fields("moe") + [share for own in by_class for share in own[1:]]
    found += of_fields("covered") + [(f"{c.field}_covered", crosswalk.covered(c.index >= 0)) for c in values.classes]
    limits, room = of_fields(*SUFFIXES), MOST_IN_SHAPEFILE if path.suffix.lower() == ".shp" else MOST_COLUMNS
    if limits and len(targets.table.columns) + len(found) + len(limits) > room:
        feedback.warn(tr("OUTPUT_TARGETS has no room for the limits: to have them, transfer fewer fields at a time."))
        limits = []
    columns: dict[str, Any] = {}
    for name, column in found + limits:
        columns[free_name(name, columns)] = column
    table = with_columns(targets, columns)
    table.attrs[LATE] = [*columns][len(found) :]
    write_table(table, path, feedback)
