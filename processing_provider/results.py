"""The layers of one run: their names, their places in the project, and what is saved beside their files."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from osgeo import gdal
from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
)

from ..core.job.options import Job, Kind, Option
from ..core.job.shared import Disaggregation
from ..core.job.tools import Covariates, Validate
from ..core.job.transfer import Transfer
from ..core.text import tr
from .stylefiles import link_report, save_style
from .styles import style
from .styles.series import why_not_temporal

IS_RESULT, RUN = "finescale/result", "finescale/run"  # custom properties of the layers that a run made
RESULTS_GROUP_SETTING = "Processing/Configuration/RESULTS_GROUP_NAME"
_LAYERS = (Kind.OUTPUT_RASTER, Kind.OUTPUT_VECTOR)


@dataclass
class Results:
    job: Job
    options: list[Option]  # layers are stacked in this order, so the map is on top
    map_name: str
    paths: dict[str, Any]
    time: datetime = field(default_factory=datetime.now)
    run: int = 1  # among those of the project that would have the same names
    report: str = ""  # where it will stay

    def name(self, label: str) -> str:
        name = f"{subject}: {label}" if (subject := _subject(self.job)) else label
        return (
            name if self.run == 1 else tr("{name} (run {run}, {time:%H:%M})", name=name, run=self.run, time=self.time)
        )

    def finish(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> None:
        """In the main thread, before QGIS loads the layers."""
        made = [option for option in self.options if option.kind in _LAYERS and option.name in self.paths]
        saved = [option for option in made if _lasts(self.paths[option.name])]
        to_load = [option for option in made if context.willLoadLayerOnCompletion(self.paths[option.name])]
        self._keep_report(saved, feedback)
        self._present(to_load, context)
        with _without_statistics_files():
            notes = [why_not_temporal(self._open(option)) for option in (*saved, *to_load)[:1] if _is_raster(option)]
            notes += [self._save_style(option, saved) for option in saved if not option.is_table]
        for note in filter(None, notes):
            feedback.pushInfo(note)

    def _save_style(self, option: Option, saved: list[Option]) -> str:
        layer = self._open(option)
        if not (layer.isValid() and layer.isSpatial()):
            return ""
        self._dress(option, layer)
        return save_style(layer, [Path(self.paths[each.name]) for each in saved if not each.is_table])

    def _open(self, option: Option) -> QgsMapLayer:
        kind = QgsRasterLayer if _is_raster(option) else QgsVectorLayer
        settings = kind.LayerOptions(loadDefaultStyle=False)
        settings.skipCrsValidation = True
        return kind(self.paths[option.name], "", "gdal" if _is_raster(option) else "ogr", settings)

    def _keep_report(self, saved: list[Option], feedback: QgsProcessingFeedback) -> None:
        """QGIS removes a temporary report when it closes, while the map that it is about would stay."""
        self.report = self.paths.get("OUTPUT_REPORT", "")
        if self.report and saved and not _lasts(self.report):
            file = Path(self.paths[saved[0].name])
            try:
                self.report = str(shutil.copyfile(self.report, file.with_name(f"{file.name}.report.html")))
                feedback.pushInfo(tr("The report is kept as '{path}'.", path=self.report))
            except OSError as error:
                feedback.pushWarning(tr("The report could not be kept ({reason}).", reason=error.strerror))

    def _present(self, options: list[Option], context: QgsProcessingContext) -> None:
        details = [context.layerToLoadOnCompletionDetails(self.paths[option.name]) for option in options]
        is_map = isinstance(self.job, Disaggregation)
        labels = [self.map_name if is_map and option.name == "OUTPUT" else option.label for option in options]
        layers = (context.project() or QgsProject.instance()).mapLayers().values()
        runs = (layer.customProperty(RUN, 1) for layer in layers if self._is_like(layer, labels))
        self.run, loaded = max(map(int, runs), default=0) + 1, list[int]()
        for rank, (option, detail, label) in enumerate(zip(options, details, labels)):
            if detail.name == option.label:  # else a model or the user named it
                detail.name = self.name(label)
            detail.setPostProcessor(_Styler(partial(self._dress, option), None if option.is_table else rank, loaded))

    def _is_like(self, layer: QgsMapLayer, labels: list[str]) -> bool:
        return any(layer.name() == name or layer.name().startswith(f"{name} (") for name in map(self.name, labels))

    def _dress(self, option: Option, layer: QgsMapLayer) -> None:
        style(layer, self.job, option.name, self.paths.get("OUTPUT", ""))
        layer.setCustomProperty(IS_RESULT, True)
        layer.setCustomProperty(RUN, self.run)
        metadata = layer.metadata()
        metadata.setAbstract(
            "\n".join([f"Finescale: {self.job.title}, {self.time:%Y-%m-%d %H:%M}", *_inputs(self.job)])
        )
        layer.setMetadata(metadata)
        link_report(layer, self.report)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    waiting: ClassVar[set[_Styler]] = set()  # the context keeps only the C++ half of each alive

    def __init__(self, dress: Callable[[Any], None], rank: int | None, loaded: list[int]) -> None:
        """`loaded` is shared by the results of one run, and holds the ranks of those that are in place."""
        super().__init__()
        self.dress, self.rank, self.loaded = dress, rank, loaded
        self.waiting.add(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        self.waiting.discard(self)
        self.dress(layer)
        if self.rank is not None:
            position = sum(rank < self.rank for rank in self.loaded)
            _move_up(layer, context.project() or QgsProject.instance(), position, is_first=self.rank == 0)
            self.loaded.append(self.rank)


def _move_up(layer: QgsMapLayer, project: QgsProject, position: int, is_first: bool) -> None:
    """QGIS loads results in any order, beside the selected layer, where others may hide them. They stay in the
    group for results, if the user has set one. Only the first is shown, as others would fill its clear cells."""
    root = project.layerTreeRoot()
    node = root.findLayer(layer.id())
    if node is None:
        return
    node.setItemVisibilityChecked(is_first)
    node.setExpanded(is_first)
    parent = node.parent()
    group = parent if parent.name() == QgsSettings().value(RESULTS_GROUP_SETTING) else root
    others = [index for index, child in enumerate(group.children()) if child is not node][:position]
    group.insertChildNode(others[-1] + 1 if others else 0, node.clone())
    parent.removeChildNode(node)


@contextmanager
def _without_statistics_files() -> Iterator[None]:
    """GDAL would leave one beside each raster that QGIS opens."""
    before = gdal.GetThreadLocalConfigOption("GDAL_PAM_ENABLED", None)
    gdal.SetThreadLocalConfigOption("GDAL_PAM_ENABLED", "NO")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption("GDAL_PAM_ENABLED", before)


def _is_raster(option: Option) -> bool:
    return option.kind == Kind.OUTPUT_RASTER


def _lasts(path: str) -> bool:
    """Whether it is a file that QGIS will not remove."""
    return os.path.isfile(path) and not Path(path).resolve().is_relative_to(
        Path(QgsProcessingUtils.tempFolder()).resolve()
    )


def _inputs(job: Job) -> Iterator[str]:
    for option in job.options():
        if names := [layer.name for layer in job.layers_of(option)]:
            yield f"{option.label}: {', '.join(names[:10])}{', …' * (len(names) > 10)}"


def _subject(job: Job) -> str:
    if isinstance(job, Covariates):
        return job.input.name
    if isinstance(job, Validate):
        return job.input_raster.name
    if isinstance(job, Transfer):
        fields = (*job.field, *job.mean_fields, *job.class_fields)
        return ", ".join(fields) if 0 < len(fields) <= 3 else job.input.name
    if not isinstance(job, Disaggregation):
        return ""
    return job.coarse[0].name if job.coarse else ", ".join(job.field)
