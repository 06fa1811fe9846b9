"""Finescale in the QGIS desktop: the menu, the settings page and the one-click installation."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsApplication, QgsSettings
from qgis.PyQt.QtCore import QLocale

from ..core.text import LANGUAGE_VARIABLE, SEPARATORS_VARIABLE


def create_plugin(iface: Any) -> Any:
    # Labels are translated when their modules are imported, so the language comes first. The engine inherits it.
    os.environ[LANGUAGE_VARIABLE] = QgsApplication.locale()
    if iface is not None:
        # The desktop notes here the language that it shows, also one from its command line.
        os.environ[LANGUAGE_VARIABLE] = QgsSettings().value("locale/userLocale") or QgsApplication.locale()
        if QLocale().language() != QLocale.Language.C:  # QGIS has a setting for numbers, apart from the language
            os.environ[SEPARATORS_VARIABLE] = QLocale().groupSeparator() + QLocale().decimalPoint()
    from .plugin import Plugin

    return Plugin(iface)
