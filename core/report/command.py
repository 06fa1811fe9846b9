"""The command that repeats a run."""

from __future__ import annotations

import json
import os
import re
import shlex
import sys
from pathlib import Path

from ..inputs.raster import is_raster
from ..job import describe
from ..job.options import Job, Kind, Layer
from ..text import tr

LAUNCHER = Path(__file__).resolve().parents[2] / "launch.py"
JOB_FILE = "finescale-job.json"
IS_WINDOWS = os.name == "nt"


def command(job: Job) -> str:
    """For the system's shell: a call of ``qgis_process``, or a job file where a layer needs more than its path."""
    if all(map(_is_just_a_path, job.layers_of())):
        return _qgis_process(job)
    engine = [sys.executable, str(LAUNCHER)] if LAUNCHER.exists() else ["finescale"]
    text = json.dumps(describe(job), indent=1, ensure_ascii=False)
    call = " ".join(map(_quoted, [*engine, "run", JOB_FILE]))
    if IS_WINDOWS:  # its shell cannot write a file of several lines
        return "\n\n".join([tr("Save this text as {file}:", file=JOB_FILE), text, tr("Then run:"), call])
    return f"cat > {JOB_FILE} <<'END'\n{text}\nEND\n{call}"


def _quoted(word: str) -> str:
    if not IS_WINDOWS:
        return shlex.quote(word)
    word = re.sub(r'(\\*)(["%]|$)', r"\1\1\2", word)  # backslashes before a quote would escape it
    return '"' + word.replace('"', '""').replace("%", '"^%"') + '"'  # cmd.exe expands % even within quotes


def _is_just_a_path(layer: Layer) -> bool:
    """A CRS, nodata values or an encoding that the user set have no spelling in ``qgis_process``."""
    return layer == Layer(layer.path, layer.name, layer.layer) and not (layer.layer and is_raster(layer))


def _qgis_process(job: Job) -> str:
    words = []
    for option in job.options():
        value = getattr(job, option.name.lower())
        if value == option.default:
            continue
        if option.kind == Kind.TABLE:
            value = ",".join(repr(cell).removesuffix(".0") for row in value for cell in row)
        elif option.kind == Kind.CHOICES:
            value = ",".join(str(int(choice)) for choice in value)
        elif option.kind == Kind.FIELDS:
            value = ";".join(value)
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, Layer):
                item = item.path + (f"|layername={item.layer}" if item.layer else "")
            text = (
                str(item).lower() if isinstance(item, bool) else str(int(item)) if isinstance(item, int) else str(item)
            )
            words.append(_quoted(f"--{option.name}={text}"))
    return (" ^\n  " if IS_WINDOWS else " \\\n  ").join([f"qgis_process run finescale:{job.algorithm}", *words])
