"""The engine's state, in words."""

from __future__ import annotations

from ..core.errors import FinescaleError
from ..core.text import tr
from ..processing_provider.engine.interpreter import find_interpreter
from ..processing_provider.engine.requirements import EXTRAS, OLDEST_PYTHON, missing
from ..processing_provider.engine.settings import Settings


def engine_status(settings: Settings) -> str:
    """Starts the interpreter to ask it, which takes a moment."""
    try:
        interpreter = find_interpreter(settings)
    except FinescaleError as error:
        return str(error)
    contents = interpreter.contents()
    if contents is None or contents.version < OLDEST_PYTHON:
        oldest = "{}.{}".format(*OLDEST_PYTHON)
        return tr("'{path}' is not Python {version} or newer: choose another.", path=interpreter.path, version=oldest)
    if lacking := missing("engine", contents.packages):
        return tr("'{path}' lacks {packages}: choose another.", path=interpreter.path, packages=", ".join(lacking))
    extras = ", ".join(name for name in EXTRAS if not missing(name, contents.packages)) or tr("none")
    return tr("The engine is ready in '{path}'. Extras: {extras}.", path=interpreter.path, extras=extras)
