"""What the algorithms have in common: how they show in the toolbox, and how they run a job."""

from __future__ import annotations

import html
import json
from collections.abc import Iterator, Mapping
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

from ...core.errors import FinescaleError, InputError
from ...core.job.options import Job, Option
from ...core.text import LABELS_VARIABLE, tr, with_labels
from ..engine.interpreter import find_interpreter
from ..engine.network import download_variables
from ..engine.run import job_folder, new_job_folder, run_engine
from ..engine.settings import Settings
from ..files import icon, icon_path
from ..help import help_address, in_desktop
from ..layers.outputs import Outputs
from ..parameters import make_parameter
from ..request import Request
from ..results import Results
from ..values import BLANK


class Group(Enum):
    """The name, in lower case, is the group's id and its icon."""

    START = tr("1. Start here")  # the toolbox sorts by name
    AUTOMATIC = tr("Automatic choice")
    CLASSIC = tr("Classic methods")
    LEARNING = tr("Machine learning")
    STATISTICAL = tr("Statistical models")
    TOOLS = tr("Tools")


@contextmanager
def as_processing_error(labels: Mapping[str, str] | None = None) -> Iterator[None]:
    try:
        yield
    except FinescaleError as error:
        raise QgsProcessingException(with_labels(str(error), labels or {})) from None


class Algorithm(QgsProcessingAlgorithm):
    """A job's entry in the toolbox."""

    job: ClassVar[type[Job]]
    section: ClassVar[Group]
    keywords: ClassVar[str]  # separated by commas
    summary: ClassVar[str]  # what it does
    advice: ClassVar[str]  # when to choose it
    default_outputs: ClassVar[tuple[str, ...]] = ("OUTPUT", "OUTPUT_TARGETS", "OUTPUT_REPORT")
    defaults: ClassVar[dict[str, Any]] = {}  # of parameters, where they differ from the job's
    page: ClassVar[str] = ""  # of the manual; by default the method's
    from_dialog = False  # or from a script, a model or qgis_process

    @classmethod
    def options(cls) -> list[Option]:
        return cls.job.options()

    def createInstance(self) -> Algorithm:
        copy = type(self)()
        copy.from_dialog = self.from_dialog  # a dialog runs a copy of its algorithm
        return copy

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

    def helpUrl(self) -> str:
        return help_address(self.page or f"methods/{self.job.algorithm}", self.provider())

    def guess(self) -> dict[str, Any]:
        """Values from the project for the dialog to open with."""
        return {}

    def createCustomParametersWidget(self, parent: Any = None) -> None:
        """QGIS asks this just before it builds the standard dialog, which is the time to fill that in."""
        for name, value in self.guess().items():
            self.parameterDefinition(name).setGuiDefaultValueOverride(value)

    def preprocessParameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """In the desktop, only dialogs call this."""
        self.from_dialog = in_desktop(self.provider())
        return parameters

    def labels(self) -> dict[str, str]:
        """What messages call the parameters, where that is not their names. "CRS" is also a plain word."""
        options = (*self.job.options(), *self.options()) if self.from_dialog else ()
        return {option.name: option.label.partition(":")[0] for option in options if option.name != "CRS"}

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for option in self.options():
            parameter = make_parameter(option)
            if option.kind.is_output:
                parameter.setCreateByDefault(option.required or option.name in self.default_outputs)
            self.addParameter(parameter)
        for name, label in self.job.figures.items():
            self.addOutput(QgsProcessingOutputNumber(name, label))


class EngineAlgorithm(Algorithm):
    """A job that the engine runs."""

    _results: Results | None = None

    def map_name(self) -> str:
        """What the layer of a method's map is called, after its field."""
        return self.job.title

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        settings = Settings.load()
        try:
            for name in (name for name, value in parameters.items() if isinstance(value, str) and value == BLANK):
                if any(option.required and option.name == name for option in self.options()):
                    raise InputError(tr("Choose a layer for {name}.", name=name))
            Request(self.job, self.defaults | parameters, context, new_job_folder(settings)).check()
            find_interpreter(settings)
        except FinescaleError as error:
            return False, with_labels(str(error), self.labels())
        return super().checkParameterValues(parameters, context)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Runs in the thread that owns the layers."""
        with as_processing_error(self.labels()):
            self._settings = Settings.load()
            self._folder = new_job_folder(self._settings)
            self._request = Request(self.job, self.defaults | parameters, context, self._folder)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        feedback = feedback or QgsProcessingFeedback()
        with as_processing_error(self.labels()):
            outputs = Outputs(self, parameters, self._folder)
            job = self._request.job(outputs, context, self._settings)
            interpreter = find_interpreter(self._settings)
            with job_folder(self._folder, interpreter):
                self._request.inputs.export(feedback)
                variables = {LABELS_VARIABLE: json.dumps(self.labels()), **download_variables(self._settings)}
                made = run_engine(job, self._folder, interpreter, feedback, variables)
                results = outputs.deliver(made, context, feedback)
        self._results = Results(job, self.options(), self.map_name(), results)
        return results

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        """Runs in the main thread. An empty result leaves that of the run as it is."""
        if self._results is None:
            return {}
        self._results.finish(context, feedback or QgsProcessingFeedback())
        if self.from_dialog and (report := self._results.paths.get("OUTPUT_REPORT")):
            self.provider().reported.emit(report, self._results.name(tr("Report")))
        return {}
