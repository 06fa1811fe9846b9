"""Names, styles and places for the results that Processing loads into the project."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsSettings,
)

from ...core.job.options import Job, Kind, Option
from ...core.job.shared import Disaggregation
from ...core.job.tools import Covariates
from ...core.job.transfer import Transfer
from .rasters import style_land_cover, style_map, style_probability, style_uncertainty
from .vectors import style_audit, style_residuals, style_targets

IS_RESULT = "finescale/result"  # a custom property of the layers that a run loaded
RESULTS_GROUP_SETTING = "Processing/Configuration/RESULTS_GROUP_NAME"
_STYLES: dict[str, Callable[[Any], None]] = {
    "OUTPUT_UNCERTAINTY": style_uncertainty,
    "OUTPUT_EXCEEDANCE": style_probability,
    "OUTPUT_LANDCOVER": style_land_cover,
    "OUTPUT_TARGETS": style_targets,
    "OUTPUT_ZONES": style_audit,
    "OUTPUT_RESIDUALS": style_residuals,
}


class _Styler(QgsProcessingLayerPostProcessorInterface):
    waiting: ClassVar[set[_Styler]] = set()  # the context keeps only the C++ half of each alive

    def __init__(self, style: Callable[[Any], None], rank: int, loaded: list[int]) -> None:
        """`loaded` is shared by the results of one run, and holds the ranks of those that are in place."""
        super().__init__()
        self.style, self.rank, self.loaded = style, rank, loaded
        self.waiting.add(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self.waiting.discard(self)
        self.style(layer)
        layer.setCustomProperty(IS_RESULT, True)
        _move_up(layer, context.project() or QgsProject.instance(), sum(rank < self.rank for rank in self.loaded))
        self.loaded.append(self.rank)


def _move_up(layer: QgsMapLayer, project: QgsProject, position: int) -> None:
    """QGIS loads results in any order, beside the selected layer, where others may hide them. They stay in the
    group for results, if the user has set one."""
    root = project.layerTreeRoot()
    node = root.findLayer(layer.id())
    if node is None:
        return
    parent = node.parent()
    group = parent if parent.name() == QgsSettings().value(RESULTS_GROUP_SETTING) else root
    others = [index for index, child in enumerate(group.children()) if child is not node][:position]
    group.insertChildNode(others[-1] + 1 if others else 0, node.clone())
    parent.removeChildNode(node)


def present(
    job: Job, options: list[Option], map_name: str, results: dict[str, Any], context: QgsProcessingContext
) -> None:
    """Layers are stacked in the order of the options, so the map is on top."""
    loaded: list[int] = []
    for rank, option in enumerate(options):
        layer = results.get(option.name)
        if option.kind in (Kind.OUTPUT_RASTER, Kind.OUTPUT_VECTOR) and context.willLoadLayerOnCompletion(layer):
            details = context.layerToLoadOnCompletionDetails(layer)
            if details.name == option.label and (subject := _subject(job)):  # else a model or the user named it
                is_map = option.name == "OUTPUT" and isinstance(job, Disaggregation)
                details.name = f"{subject}: {map_name if is_map else option.label}"
            if not option.is_table:
                details.setPostProcessor(_Styler(_STYLES.get(option.name, style_map), rank, loaded))


def _subject(job: Job) -> str:
    if isinstance(job, Covariates):
        return job.input.name
    if isinstance(job, Transfer):
        fields = (*job.field, *job.mean_fields, *job.class_fields)
        return ", ".join(fields) if 0 < len(fields) <= 3 else job.input.name
    if not isinstance(job, Disaggregation):
        return ""
    return job.coarse[0].name if job.coarse else ", ".join(job.field)
