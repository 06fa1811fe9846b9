"""Names and styles for the results that Processing loads into the project."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
)

from ...core.job.options import Job, Kind
from ...core.job.shared import Disaggregation
from .rasters import style_map, style_probability, style_uncertainty
from .vectors import style_audit, style_residuals, style_targets

_STYLES: dict[str, Callable[[Any], None]] = {
    "OUTPUT_UNCERTAINTY": style_uncertainty,
    "OUTPUT_EXCEEDANCE": style_probability,
    "OUTPUT_TARGETS": style_targets,
    "OUTPUT_ZONES": style_audit,
    "OUTPUT_RESIDUALS": style_residuals,
}


class _Styler(QgsProcessingLayerPostProcessorInterface):
    waiting: ClassVar[set[_Styler]] = set()  # the context keeps only the C++ half of each alive

    def __init__(self, style: Callable[[Any], None]) -> None:
        super().__init__()
        self.style = style
        self.waiting.add(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self.waiting.discard(self)
        self.style(layer)


def present(job: Job, results: dict[str, Any], context: QgsProcessingContext) -> None:
    for option in job.options():
        layer = results.get(option.name)
        if option.kind in (Kind.OUTPUT_RASTER, Kind.OUTPUT_VECTOR) and context.willLoadLayerOnCompletion(layer):
            details = context.layerToLoadOnCompletionDetails(layer)
            if details.name == option.label and (subject := _subject(job)):  # else a model or the user named it
                details.name = f"{subject}: {job.title if option.name == 'OUTPUT' else option.label}"
            details.setPostProcessor(_Styler(_STYLES.get(option.name, style_map)))


def _subject(job: Job) -> str:
    if not isinstance(job, Disaggregation):
        return ""
    return job.input_raster.name if job.input_raster else ", ".join(job.field)
