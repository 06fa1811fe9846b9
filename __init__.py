"""Finescale: a QGIS plugin and Python package that turns values of coarse zones into a fine map.

Nothing is imported until it is asked for, because QGIS must never load the engine's packages.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

_API = ("FinescaleError", "Result", "run")


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import create_plugin

    return create_plugin(iface)


def _public() -> list[str]:
    from .core.job import JOBS  # which needs only the standard library

    return sorted([*_API, "disaggregate", *JOBS])


def __dir__() -> list[str]:
    return sorted({*_public(), "classFactory", *(name for name in globals() if name.startswith("__"))})


if TYPE_CHECKING:
    from .core.algorithms import *  # noqa: F403
    from .core.api import FinescaleError as FinescaleError
    from .core.api import Result as Result
    from .core.api import run as run
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return _public()
        # QGIS asks for `qCleanupResources` while it unloads our modules, and must not make us import some anew.
        could_be_public = name in _API or (name.islower() and not name.startswith("_"))
        if not could_be_public or name not in _public():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .core import algorithms, api

        return getattr(api if name in _API else algorithms, name)
