"""An algorithm that the menu runs in the background, without its dialog."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
)
from qgis.PyQt import sip
from qgis.PyQt.QtCore import pyqtSignal


class _Feedback(QgsProcessingFeedback):
    stageChanged = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.error = ""

    def setProgressText(self, text: str) -> None:
        self.stageChanged.emit(text)
        super().setProgressText(text)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self.error = error
        super().reportError(error, fatalError)


class Task:
    """QGIS's status bar shows its progress and can cancel it."""

    def __init__(self, algorithm: str, parameters: dict[str, Any], on_end: Callable[[Task], None]) -> None:
        self.succeeded = False
        self.context, self.feedback, self._on_end = QgsProcessingContext(), _Feedback(), on_end
        found = QgsApplication.processingRegistry().algorithmById(f"finescale:{algorithm}")
        self._task = QgsProcessingAlgRunnerTask(found, parameters, self.context, self.feedback)
        self._task.executed.connect(self._end)
        QgsApplication.taskManager().addTask(self._task)

    def cancel(self) -> None:
        self.feedback.cancel()

    def abandon(self) -> None:
        """Stop and report nothing, because the plugin is being unloaded."""
        self._on_end = lambda task: None
        self.cancel()
        self._task.waitForFinished()
        # QGIS ends the task in a later turn of its event loop, and still uses these then.
        for needed in (self.context, self.feedback):
            sip.transferto(needed, self._task)

    def _end(self, succeeded: bool, results: dict[str, Any]) -> None:
        self.succeeded = succeeded
        self._on_end(self)
