"""The report's section on what went into a run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

from ..geometry.crs import parse_crs
from ..inputs.coordinates import crs_label
from ..job.options import COPIES_FOLDER, Job, Kind, Layer
from ..text import tr
from .document import MOST_ROWS, Section


def record_section(job: Job, crs: str, facts: Sequence[str] = (), credits: Sequence[str] = ()) -> Section:
    table = [[tr("Given as"), tr("Layer"), tr("File")]]
    for option in job.options():
        label, values = option.label.partition(" (")[0], job.values_of(option)
        table += [[label, layer.name, _file(layer)] for layer in job.layers_of(option)[:MOST_ROWS]]
        if values and option.kind in (Kind.FIELD, Kind.FIELDS):
            table.append([label, ", ".join(values), ""])
        elif option.name == "OPEN_DATA":
            table += [[label, option.choices[value], ""] for value in values]
        elif option.kind == Kind.FILE:
            table += [[label, "", PurePath(value).name] for value in values]
    code = parse_crs(crs).to_json_dict().get("id")  # which the file states, even if it orders the axes its own way
    name = ", ".join(
        dict.fromkeys(["{authority}:{code}".format(**code) if code else crs_label(crs), parse_crs(crs).name])
    )
    text = [" ".join([*facts, tr("The CRS is {crs}.", crs=name)]), *credits]
    return Section(tr("Inputs and credits"), [*text, tr("Credit the sources of your own layers too.")], table=table)


def _file(layer: Layer) -> str:
    path = PurePath(layer.path)
    if path.parent.name.startswith(COPIES_FOLDER):
        return tr("as it was in QGIS")
    return f"{path.name}: {layer.layer}" if layer.layer and layer.layer != path.stem else path.name
