"""The report's section on the parts of a total."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..outputs.mapping import Mapped
from ..text import tr
from .areas import trusted_size
from .document import Section
from .figures import shown
from .maps import Canvas, thumbnail


def parts_section(mapped: list[Mapped], canvas: Canvas, raster: Path) -> Section:
    """`mapped` is the total, then the parts."""
    total, parts, grid = mapped[0], mapped[1:], canvas.grid
    placed = [np.nansum(part.audit.placed) for part in parts]
    table = [
        [tr("Part"), tr("Placed on the map"), tr("Share of the total"), tr("Trusted from"), tr("Its share follows")]
    ]
    for part, amount in zip(parts, placed):
        follows = (
            tr("the covariates and the neighbouring zones")
            if part.fit.diagnostics["uses_covariates"]
            else tr("the neighbouring zones")
        )
        share = f"{shown(100 * amount / (sum(placed) or 1), 3)}%"
        table.append([part.field, shown(amount), share, trusted_size(part.areas), follows])
    text = [
        tr(
            "The parts add up to '{field}' in every cell. A part's share changes smoothly within a zone, and follows "
            "the covariates only where the zones give strong evidence for that. Groups often live further apart than "
            "zones can show, so do not measure segregation on this map.",
            field=total.field,
        )
    ]
    cells, pictures = thumbnail(raster, 1, grid), []
    for part in parts:
        share = 100 * thumbnail(raster, part.band + 1, grid) / np.where(cells > 0, cells, np.nan)
        pictures += canvas.draw({part.field: share}, tr("% of {field}", field=total.field))
    return Section(tr("The parts"), text, pictures, table)
