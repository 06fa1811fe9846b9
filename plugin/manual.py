"""The manual, shown from the plugin's own folder so that it needs no connection."""

from __future__ import annotations

import re

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices, QImage
from qgis.PyQt.QtWidgets import QDialog, QTextBrowser, QToolBar, QVBoxLayout, QWidget

from ..core.text import tr
from ..processing_provider.help import page_file

PICTURE_WIDTH = 860


class _Pages(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl) -> object:
        picture = QImage(self.source().resolved(name).toLocalFile()) if name.path().endswith(".png") else QImage()
        if picture.width() > PICTURE_WIDTH:
            return picture.scaledToWidth(PICTURE_WIDTH, Qt.TransformationMode.SmoothTransformation)
        return super().loadResource(kind, name)

    def open(self, address: QUrl) -> None:
        """Qt makes no anchors of Markdown's headings, so the one that the address names is looked for."""
        self.setSource(address)
        block = self.document().begin()
        while block.isValid() and address.hasFragment():
            anchor = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and anchor == address.fragment():
                room = self.document().rootFrame().frameFormat()
                room.setBottomMargin(self.viewport().height())  # so that a heading near the end can reach the top
                self.document().rootFrame().setFrameFormat(room)
                top = self.document().documentLayout().blockBoundingRect(block).top()
                self.document().size()  # finishes the layout, without which the bar cannot move that far
                self.verticalScrollBar().setValue(round(top))
                return
            block = block.next()

    def follow(self, link: QUrl) -> None:
        target = self.source().resolved(link)
        if target.isLocalFile() and target.path().endswith(".md"):
            self.open(target)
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
        self.pages.setSource(page_file("index"))
        bar = QToolBar()
        bar.addAction(tr("Back"), self.pages.backward)
        bar.addAction(tr("Contents"), self.pages.home)
        layout = QVBoxLayout(self)
        layout.addWidget(bar)
        layout.addWidget(self.pages)
