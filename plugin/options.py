"""Finescale's page in QGIS's options."""

from __future__ import annotations

from qgis.gui import QgsFileWidget, QgsOptionsPageWidget, QgsOptionsWidgetFactory
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon, QShowEvent
from qgis.PyQt.QtWidgets import QFormLayout, QLabel, QLineEdit, QPushButton, QSpinBox, QWidget

from ..core import cache
from ..core.text import tr
from ..processing_provider.engine.settings import Settings
from ..processing_provider.files import icon
from .installation import Installation
from .status import engine_status

PAGE = "finescaleOptions"


class OptionsPage(QgsOptionsPageWidget):
    def __init__(self, parent: QWidget | None, installation: Installation) -> None:
        super().__init__(parent)
        self.setObjectName(PAGE)
        self.installation = installation
        settings = Settings.load()
        self.status = QLabel()
        self.status.setWordWrap(True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.install = QPushButton(tr("Install the engine"))
        self.python = _file_widget(settings.python, QgsFileWidget.StorageMode.GetFile)
        self.workers = _spin_box(settings.workers, most=1024, step=1)
        self.memory = _spin_box(settings.memory_mb, most=2**24, step=512)
        self.scratch = _file_widget(settings.scratch, QgsFileWidget.StorageMode.GetDirectory)
        self.mirror = QLineEdit(settings.mirror)
        self.mirror.setPlaceholderText(tr("The publishers"))
        self.cache = _file_widget(settings.cache, QgsFileWidget.StorageMode.GetDirectory)
        self.cache_mb = _spin_box(settings.cache_mb, most=2**24, step=1000)
        self.cache_mb.setSpecialValueText(str(cache.USUAL_MB))
        self.empty = QPushButton()

        form = QFormLayout(self)
        form.addRow(self.status)
        form.addRow("", self.install)
        for label, widget, tip in (
            (tr("Python interpreter"), self.python, tr("A Python of your own that has the engine's packages.")),
            (tr("Worker processes"), self.workers, tr("Used by every run that leaves WORKERS at 0.")),
            (tr("Memory (MB)"), self.memory, tr("Used by every run that leaves MEMORY_MB at 0.")),
            (tr("Scratch folder"), self.scratch, tr("Holds temporary files. Large grids need a fast disk with room.")),
            (tr("Mirror of the open data"), self.mirror, tr("A folder or an address that stands for https://.")),
            (tr("Cache of the open data"), self.cache, tr("The folder in which downloads are kept for later runs.")),
            (tr("Size of the cache (MB)"), self.cache_mb, tr("Beyond it, what was used longest ago is removed.")),
        ):
            widget.setToolTip(tip)
            form.addRow(label, widget)
        form.addRow("", self.empty)

        self.empty.clicked.connect(self.empty_cache)
        self.cache.fileChanged.connect(self.show_cache)
        self.install.clicked.connect(installation.start)
        installation.changed.connect(self.show_status)
        self.python.lineEdit().editingFinished.connect(self.show_status)

    def showEvent(self, event: QShowEvent) -> None:
        """Not before: QGIS builds every page whenever its options open."""
        self.show_status()
        self.show_cache()
        super().showEvent(event)

    def show_status(self) -> None:
        busy = self.installation.task is not None
        self.install.setEnabled(not busy)
        self.status.setText(tr("The engine is being installed.") if busy else engine_status(self._settings()))

    def show_cache(self) -> None:
        held = sum(cache.sizes(cache.cache_folder(self.cache.filePath())).values())
        self.empty.setText(tr("Empty the cache ({size:,.0f} MB)", size=held / 1e6))

    def empty_cache(self) -> None:
        cache.empty(cache.cache_folder(self.cache.filePath()))
        self.show_cache()

    def apply(self) -> None:
        self._settings().save()

    def _settings(self) -> Settings:
        engine = self.python.filePath(), self.workers.value(), self.memory.value(), self.scratch.filePath()
        return Settings(*engine, self.mirror.text().strip(), self.cache.filePath(), self.cache_mb.value())


class OptionsFactory(QgsOptionsWidgetFactory):
    def __init__(self, installation: Installation) -> None:
        super().__init__()
        self.setTitle("Finescale")
        self.installation = installation

    def icon(self) -> QIcon:
        return icon("finescale")

    def createWidget(self, parent: QWidget | None = None) -> OptionsPage:
        return OptionsPage(parent, self.installation)


def _file_widget(path: str, mode: QgsFileWidget.StorageMode) -> QgsFileWidget:
    widget = QgsFileWidget()
    widget.setStorageMode(mode)
    widget.setFilePath(path)
    widget.lineEdit().setPlaceholderText(tr("Automatic"))
    return widget


def _spin_box(value: int, most: int, step: int) -> QSpinBox:
    box = QSpinBox()
    box.setRange(0, most)
    box.setSingleStep(step)
    box.setSpecialValueText(tr("Automatic"))
    box.setValue(value)
    return box
