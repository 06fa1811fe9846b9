"""A table of values as a file that the engine reads itself, since QGIS takes a title for the header."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from qgis.core import QgsFields, QgsProcessingContext, QgsProcessingUtils, QgsProviderRegistry, QgsVectorLayer

from ...core.errors import FinescaleError
from ...core.job.joined import TABLE_ENDINGS
from ...core.job.options import Layer
from ...core.job.values import read_layer
from ..engine.interpreter import Interpreter, find_interpreter
from ..engine.requirements import ROOT
from ..engine.settings import Settings
from .vectors import assigned_encoding, system_encoding

# Of the dialog for delimited text: with these, the user has said how the file is to be read.
_BY_HAND = {"skipLines", "useHeader", "decimalPoint", "subset"}


def table_file(value: Any, context: QgsProcessingContext) -> Layer | None:
    """None for another format, and for a layer that shows something else than its file holds."""
    if isinstance(value, (str, os.PathLike)):
        with suppress(ValueError):
            file = read_layer(value, Path.cwd())
            if file.path.lower().endswith(TABLE_ENDINGS) and os.path.isfile(file.path):
                return Layer(file.path, Path(file.path).stem, file.layer)
        value = QgsProcessingUtils.mapLayerFromString(str(value), context, True, QgsProcessingUtils.LayerHint.Vector)
    if not isinstance(value, QgsVectorLayer) or value.isModified() or value.subsetString():
        return None
    fields, provider = value.fields(), value.providerType()
    if any(fields.fieldOrigin(index) != QgsFields.FieldOrigin.OriginProvider for index in range(len(fields))):
        return None
    parts = QgsProviderRegistry.instance().decodeUri(provider, value.source())
    path = parts.get("path") or ""
    if not (path.lower().endswith(TABLE_ENDINGS) and os.path.isfile(path)):
        return None
    if provider == "ogr":
        return Layer(path, value.name(), parts.get("layerName") or None, encoding=assigned_encoding(value))
    options = dict(parse_qsl(urlsplit(value.source()).query))
    if provider != "delimitedtext" or options.keys() & _BY_HAND or options.get("type", "csv") != "csv":
        return None
    encoding = {"UTF-8": None, "System": system_encoding()}.get(given := options.get("encoding", "UTF-8"), given)
    return Layer(path, value.name(), encoding=encoding)


def table_columns(file: Layer) -> tuple[str, ...]:
    """As the engine will name them; none if it cannot tell."""
    with suppress(FinescaleError, OSError, ValueError, IndexError):
        return _columns(find_interpreter(Settings.load()), file, os.stat(file.path).st_mtime_ns)
    return ()


@lru_cache(maxsize=16)
def _columns(interpreter: Interpreter, file: Layer, changed: int) -> tuple[str, ...]:
    """A dialog asks once for each of its boxes."""
    given = {"sheet": file.layer, "encoding": file.encoding}
    options = [f"--{name}={value}" for name, value in given.items() if value]
    answer = interpreter.ask(str(ROOT / "launch.py"), "columns", *options, "--", file.path)
    return tuple(json.loads(answer[-1])) if answer else ()
