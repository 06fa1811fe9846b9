"""Finescale: a QGIS plugin and Python package that turns values of coarse zones into a fine map.

Nothing is imported until it is asked for, because QGIS must never load the engine's packages.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .plugin import create_plugin

    return create_plugin(iface)


def __getattr__(name: str) -> Any:
    if name in ("disaggregate", "run", "Result", "FinescaleError"):
        from .core import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
