"""What is said of a map's comparison with the truth."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..inputs.raster import Raster
from ..job.legends import symbol
from ..job.options import Layer
from ..job.tools import Validate
from ..models.fit import Chart, Series
from ..numerics.scores import Comparison
from ..text import tr
from .document import Section, write_page
from .figures import shown, without_dust
from .maps import DIFFERENCES, Canvas, thumbnail
from .plots import draw_against_truth, draw_chart
from .record import record_section


def report_validation(
    path: Path,
    job: Validate,
    raster: Raster,
    comparisons: dict[str, Comparison],
    residuals: Path | None,
    lead: list[str],
    warnings: list[str],
) -> None:
    """The first of the `comparisons` is the map's own."""
    comparison = next(iter(comparisons.values()))
    predicted, truth = comparison.pairs[:, :: comparison.pairs.shape[1] // 4000 + 1]
    pictures = [draw_against_truth(raster.name, truth, predicted)]
    if residuals:
        grid = Raster.open(Layer(str(residuals))).grid
        pictures[:0] = Canvas(grid).draw(
            {tr("Map minus truth"): thumbnail(residuals, 1, grid)}, symbol(raster.legend.units), DIFFERENCES
        )
    columns: dict[str, dict[str, Any]] = {name: each.scores() for name, each in comparisons.items()}
    if curve := comparison.precision_recall():
        precision, recall = (line[:: len(line) // 500 + 1] for line in curve)
        line = Series("", recall, precision)
        pictures.append(draw_chart(Chart(tr("Precision and recall"), tr("Recall"), tr("Precision"), (line,))))
    for scores in columns.values():
        scores["BIAS"] = without_dust(scores["BIAS"], scores["MAE"])
    names = [name for name, value in next(iter(columns.values())).items() if value is not None]
    table = [
        ["", *columns],
        *([job.figures[name], *(shown(each[name]) for each in columns.values())] for name in names),
    ]
    sections = [Section(tr("Scores"), pictures=pictures[2:], table=table), record_section(job, raster.grid.crs)]
    write_page(path, raster.name, Section("", pictures=pictures[:2], lead=lead), warnings, sections, job)
