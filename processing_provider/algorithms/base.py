"""What the algorithms have in common: how they show in the toolbox, and how they run a job."""

from __future__ import annotations

import html
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
)
from qgis.PyQt.QtGui import QIcon

from ...core.errors import FinescaleError
from ...core.job.options import Job
from ...core.text import tr
from ..engine.interpreter import find_interpreter
from ..engine.run import job_folder, new_job_folder, run_engine
from ..engine.settings import Settings
from ..files import icon, icon_path
from ..layers.outputs import Outputs
from ..parameters import make_parameter
from ..request import Request
from ..styles import present


class Group(Enum):
    """The name, in lower case, is the group's id and its icon."""

    AUTOMATIC = tr("Automatic choice")
    CLASSIC = tr("Classic methods")
    LEARNING = tr("Machine learning")
    STATISTICAL = tr("Statistical models")
    TOOLS = tr("Tools")


@contextmanager
def as_processing_error() -> Iterator[None]:
    try:
        yield
    except FinescaleError as error:
        raise QgsProcessingException(str(error)) from None


class Algorithm(QgsProcessingAlgorithm):
    """A job's entry in the toolbox."""

    job: ClassVar[type[Job]]
    section: ClassVar[Group]
    keywords: ClassVar[str]  # separated by commas
    summary: ClassVar[str]  # what it does
    advice: ClassVar[str]  # when to choose it
    default_outputs: ClassVar[tuple[str, ...]] = ("OUTPUT", "OUTPUT_TARGETS")

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.job.algorithm

    def displayName(self) -> str:
        return self.job.title

    def group(self) -> str:
        return self.section.value

    def groupId(self) -> str:
        return self.section.name.lower()

    def icon(self) -> QIcon:
        return icon(self.groupId())

    def svgIconPath(self) -> str:
        return icon_path(self.groupId())

    def tags(self) -> list[str]:
        return [keyword.strip() for keyword in self.keywords.split(",")]

    def shortDescription(self) -> str:
        return self.summary

    def shortHelpString(self) -> str:
        return html.escape(f"{self.summary}\n{self.advice}", quote=False)

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for option in self.job.options():
            parameter = make_parameter(option)
            if option.kind.is_output:
                parameter.setCreateByDefault(option.required or option.name in self.default_outputs)
            self.addParameter(parameter)
        for name, label in self.job.figures.items():
            self.addOutput(QgsProcessingOutputNumber(name, label))


class EngineAlgorithm(Algorithm):
    """A job that the engine runs."""

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        settings = Settings.load()
        try:
            Request(self.job, parameters, context, new_job_folder(settings)).check()
            find_interpreter(settings)
        except FinescaleError as error:
            return False, str(error)
        return super().checkParameterValues(parameters, context)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs in the thread that owns the layers."""
        with as_processing_error():
            self._settings = Settings.load()
            self._folder = new_job_folder(self._settings)
            self._request = Request(self.job, parameters, context, self._folder)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        with as_processing_error():
            outputs = Outputs(self, parameters, self._folder)
            job = self._request.job(outputs, context, self._settings)
            interpreter = find_interpreter(self._settings)
            with job_folder(self._folder, interpreter):
                self._request.inputs.export(feedback)
                results = outputs.deliver(run_engine(job, self._folder, interpreter, feedback), context, feedback)
        present(job, results, context)
        return results
