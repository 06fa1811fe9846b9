"""Addresses of the manual's pages, for the Help buttons."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtCore import QUrl

from .files import ROOT

SCHEME = "finescale-manual"  # which the desktop opens in its own window, as a browser does not render Markdown


def page_file(page: str) -> QUrl:
    """Of a page such as ``methods/auto`` or ``tasks#check-a-map``."""
    name, _, heading = page.partition("#")
    address = QUrl.fromLocalFile(str(ROOT / "docs" / f"{name}.md"))
    if heading:
        address.setFragment(heading)
    return address


def help_address(page: str, provider: QgsProcessingProvider | None) -> str:
    return f"{SCHEME}:{page}" if in_desktop(provider) else str(page_file(page).toString())


def in_desktop(provider: QgsProcessingProvider | None) -> bool:
    return bool(getattr(provider, "in_desktop", False))
