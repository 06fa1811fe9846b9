"""Finescale in the QGIS desktop: the menu, the settings page and the one-click installation."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsApplication

from ..core.text import LANGUAGE_VARIABLE


def create_plugin(iface: Any) -> Any:
    # Labels are translated when their modules are imported, so the language comes first. The engine inherits it.
    os.environ[LANGUAGE_VARIABLE] = QgsApplication.locale()
    from .plugin import Plugin

    return Plugin(iface)
