"""What QGIS loads and unloads."""

from __future__ import annotations

import os
from contextlib import ExitStack
from typing import Any

from qgis.core import QgsApplication

from ..core.text import LANGUAGE_VARIABLE, SEPARATORS_VARIABLE
from ..processing_provider.provider import Provider


class Plugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self._undo = ExitStack()
        self._undo.callback(os.environ.pop, LANGUAGE_VARIABLE, None)
        self._undo.callback(os.environ.pop, SEPARATORS_VARIABLE, None)

    def initProcessing(self) -> None:
        """All that ``qgis_process`` calls."""
        provider, registry = Provider(), QgsApplication.processingRegistry()
        if not registry.providerById(provider.id()):
            registry.addProvider(provider)
            self._undo.callback(registry.removeProvider, provider)

    def initGui(self) -> None:
        from .desktop import Desktop  # not for ``qgis_process``, which has no widgets

        self.initProcessing()
        provider = QgsApplication.processingRegistry().providerById("finescale")
        provider.in_desktop = True
        provider.refreshAlgorithms()
        self.desktop = Desktop(self.iface, provider, self._undo)

    def unload(self) -> None:
        self._undo.close()
