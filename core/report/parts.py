"""The report's section on the parts of a total."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..job.shared import Disaggregation
from ..outputs.mapping import Mapped
from ..study.prepare import Prepared
from ..text import tr
from .document import MOST_ROWS, Section
from .figures import shown
from .plots import draw_maps, thumbnail

MOST_MAPS = 6  # for the size of the page


def part_sections(
    job: Disaggregation, prepared: Prepared, mapped: list[Mapped], rasters: dict[str, Path]
) -> list[Section]:
    """`mapped` is the total, then the parts."""
    total, parts, grid = mapped[0], mapped[1:], prepared.study.grid
    placed = [np.nansum(part.audit.placed) for part in parts]
    table = [[tr("Part"), tr("Placed on the map"), tr("Share of the total"), tr("Its share follows")]]
    for part, amount in list(zip(parts, placed))[:MOST_ROWS]:
        follows = (
            tr("the covariates and the neighbouring zones")
            if part.fit.diagnostics["uses_covariates"]
            else tr("the neighbouring zones")
        )
        table.append([part.field, shown(amount), f"{shown(100 * amount / (sum(placed) or 1), 3)}%", follows])
    text = [
        tr(
            "The parts add up to '{field}' in every cell. A part's share changes smoothly within a zone, and follows "
            "the covariates only where the zones give strong evidence for that. Groups often live further apart than "
            "zones can show, so do not measure segregation on this map.",
            field=total.field,
        )
    ]
    if len(parts) > MOST_MAPS:
        text.append(tr("The maps show the {count} largest parts.", count=MOST_MAPS))
    cells, pictures = thumbnail(rasters["OUTPUT"], 1, grid), []
    unit = tr("% of {field}", field=total.field)
    for number in np.sort(np.argsort(placed)[-MOST_MAPS:]).tolist():
        share = 100 * thumbnail(rasters["OUTPUT"], number + 2, grid) / np.where(cells > 0, cells, np.nan)
        pictures += draw_maps({parts[number].field: share}, unit, grid)
    return [Section(tr("The parts"), text, pictures, table)]
