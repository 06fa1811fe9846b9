"""Installing the engine with one click."""

from __future__ import annotations

from collections.abc import Callable

from qgis.core import Qgis
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QProgressBar

from ..core.errors import FinescaleError
from ..core.text import tr
from ..processing_provider.engine.installer import offer
from ..processing_provider.engine.interpreter import NoEngine, find_interpreter
from ..processing_provider.engine.settings import Settings
from .messages import Messages, button
from .task import Task


class _ProgressBar(QProgressBar):
    def __init__(self) -> None:
        super().__init__()
        self.setRange(0, 1000)
        self.setValue(0)
        self.setMinimumWidth(45 * self.fontMetrics().averageCharWidth())

    def follow(self, percent: float) -> None:
        self.setValue(round(10 * percent))

    def name_stage(self, stage: str) -> None:
        self.setFormat(f"{stage}: %p%")


def _invitation(error: FinescaleError) -> str:
    return f"{error.state}. {offer()}" if isinstance(error, NoEngine) else str(error)


class Installation(QObject):
    changed = pyqtSignal()

    def __init__(self, messages: Messages, load_example: Callable[[], None]) -> None:
        super().__init__()
        self.messages, self.load_example = messages, load_example
        self.task: Task | None = None

    def require_engine(self) -> bool:
        """Whether there is an engine. If not, say what is missing and offer to install it."""
        try:
            find_interpreter(Settings.load())
        except FinescaleError as error:
            if self.task is None:
                install = button(tr("Install the engine"), self.start)
                self.messages.show(_invitation(error), Qgis.MessageLevel.Warning, install)
            return False
        return True

    def start(self) -> None:
        if self.task is None:
            self.task = Task("setup", {}, self._end)
            progress, cancel = _ProgressBar(), button(tr("Cancel"), self.task.cancel)
            self.task.feedback.stageChanged.connect(progress.name_stage)
            self.task.feedback.progressChanged.connect(progress.follow)
            self.messages.show(tr("The engine is being installed."), Qgis.MessageLevel.Info, progress, cancel)
            self.changed.emit()

    def abandon(self) -> None:
        if self.task:
            self.task.abandon()

    def _end(self, task: Task) -> None:
        self.task = None
        if not task.succeeded:
            text = tr("Cancelled.") if task.feedback.isCanceled() else task.feedback.error
            self.messages.show(text, Qgis.MessageLevel.Warning, button(tr("Try again"), self.start))
        elif self.require_engine():  # a wrong interpreter in the settings would still win
            text = tr("The engine is installed. Finescale is in the Raster menu.")
            self.messages.show(text, Qgis.MessageLevel.Info, button(tr("Load the example"), self.load_example))
        self.changed.emit()
