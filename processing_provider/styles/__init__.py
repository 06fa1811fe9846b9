"""The style of each output."""

from __future__ import annotations

from qgis.core import QgsMapLayer, QgsRasterLayer, QgsVectorLayer

from ...core.job.legends import has_risk_map, rate_unit, symbol
from ...core.job.options import Job
from ...core.job.shared import Disaggregation
from ...core.job.transfer import Transfer
from ...core.text import tr
from .classes import DIVERGING, MEANS, PURPLES, WARM
from .rasters import style_counts, style_land_cover, style_means, style_probability
from .series import follow_time, noted, tag
from .vectors import style_audit, style_density, style_values


def style(layer: QgsMapLayer, job: Job, output: str, map_file: str = "") -> None:
    """`map_file` is the run's map, whose unit the targets have too."""
    if isinstance(layer, QgsRasterLayer):
        _style_raster(layer, job, output, map_file)
    elif output == "OUTPUT_ZONES":
        style_audit(layer)
    elif output == "OUTPUT_RESIDUALS":
        style_values(layer, "residual", scheme=WARM)
    elif output == "OUTPUT_TARGETS" and isinstance(job, (Disaggregation, Transfer)):
        _style_targets(layer, job, map_file)
    if isinstance(layer, QgsRasterLayer) or output == "OUTPUT_SERIES":
        follow_time(layer)


def _style_raster(layer: QgsRasterLayer, job: Job, output: str, map_file: str) -> None:
    is_error = output == "OUTPUT_UNCERTAINTY"
    if output == "OUTPUT_EXCEEDANCE":
        style_probability(layer)
    elif output == "OUTPUT_LANDCOVER":
        style_land_cover(layer)
    elif output == "OUTPUT_RESIDUAL_RASTER":
        style_means(layer, scheme=DIVERGING)
    elif output == "OUTPUT_TERRAIN":
        style_means(layer, "m")
    elif not isinstance(job, Disaggregation):  # amounts that were measured
        style_counts(layer)
    elif tag(layer.source(), "QUANTITY") == "count":
        style_counts(layer, tr("per cell"), PURPLES if is_error else WARM)
    elif output == "OUTPUT_RATE" and not _is_mean(job, map_file):
        (style_means if has_risk_map(job) else style_counts)(layer, rate_unit(job))
    else:
        style_means(layer, _unit(layer.source()), PURPLES if is_error else MEANS)


def _style_targets(layer: QgsVectorLayer, job: Disaggregation | Transfer, map_file: str) -> None:
    """By the first value. It has a covered share, unless a shapefile has cut the names."""
    names, asked = layer.fields().names(), (*job.field, *getattr(job, "mean_fields", ()))
    valued = (name for name in names if f"{name}_covered" in names and layer.fields().field(name).isNumeric())
    field = next((name for name in asked[:1] if name in names), None) or next(valued, "".join(asked[:1])[:10])
    if _is_mean(job, map_file):
        style_values(layer, field, _unit(map_file))
    else:
        style_density(layer, field)


def _is_mean(job: Disaggregation | Transfer, map_file: str) -> bool:
    """Of the first value. For a saved model, only the map tells."""
    if isinstance(job, Transfer):
        return not job.field
    return quantity == "mean" if (quantity := tag(map_file, "QUANTITY")) else job.is_mean


def _unit(source: str) -> str:
    return symbol(noted(source, "LEGEND").get("attributes", {}).get("units", ""))
