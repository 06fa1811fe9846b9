"""The manual, shown from the plugin's own folder so that it needs no connection."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QImage
from qgis.PyQt.QtWidgets import QDialog, QTextBrowser, QToolBar, QVBoxLayout, QWidget

from ..core.text import tr
from ..processing_provider.files import ROOT

PICTURE_WIDTH = 860


class _Pages(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> object:
        picture = QImage(self.source().resolved(name).toLocalFile()) if name.path().endswith(".png") else QImage()
        if picture.width() > PICTURE_WIDTH:
            return picture.scaledToWidth(PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation)
        return super().loadResource(kind, name)

    def follow(self, link: QUrl) -> None:
        target = self.source().resolved(link)
        if target.isLocalFile() and target.path().endswith(".md"):
            self.setSource(target)
        else:
            QDesktopServices.openUrl(target)


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Finescale manual"))
        self.resize(PICTURE_WIDTH + 80, 720)
        self.pages = _Pages()
        self.pages.setOpenLinks(False)
        self.pages.anchorClicked.connect(self.pages.follow)
        self.pages.setSource(QUrl.fromLocalFile(str(ROOT / "README.md")))
        bar = QToolBar()
        bar.addAction(tr("Back"), self.pages.backward)
        bar.addAction(tr("Contents"), self.pages.home)
        layout = QVBoxLayout(self)
        layout.addWidget(bar)
        layout.addWidget(self.pages)
