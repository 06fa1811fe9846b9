"""The report's section on a series as a whole."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..series.history import History
from ..text import tr
from .document import Section
from .figures import shown
from .headline import unit_of
from .maps import COUNTS, MEANS, Canvas, thumbnail
from .plots import draw_course

SMALL_MAPS = 12


def series_section(history: History, canvas: Canvas, raster: Path) -> Section:
    job, zones, grid = history.job, history.prepared.zones, canvas.grid
    level, lowest, highest, known = np.array([(s.level, s.lowest, s.highest, s.known) for s in history.steps]).T
    order = np.argsort(zones.time.values) if zones.time else np.arange(len(level))
    places = np.array(zones.time.values, float)[order] if zones.time else order.astype(float)
    names, filled = [zones.fields[step] for step in order], order[known[order] > 0]
    unit = unit_of(history.prepared) or zones.name

    text = [
        tr("The series has {count:,} steps, from {first} to {last}.", count=len(names), first=names[0], last=names[-1])
    ]
    if zones.time:
        text[0] += " " + tr("Its calendar is '{calendar}'.", calendar=zones.time.calendar)
    text.append(
        tr(
            "Each step gives its own map. The rest of this page is about the step {step}, in which the zones differ "
            "most; the summary holds the figures of all.",
            step=zones.fields[history.shown[0].band],
        )
    )
    if job.is_mean:
        title, spread = tr("Mean of the zones, with the lowest and the highest"), (lowest[order], highest[order])
        pictures = [draw_course(title, unit, places, names, level[order], spread)]
    else:
        pictures = [draw_course(tr("Total of the zones"), unit, places, names, level[order])]
    if known.min() < known.max():
        pictures.append(draw_course(tr("Zones with a value"), "", places, names, known[order]))
    spread_out = filled[np.unique(np.linspace(0, len(filled) - 1, SMALL_MAPS).round().astype(int))]
    maps = {zones.fields[step]: thumbnail(raster, int(step) + 1, grid) for step in spread_out}
    title = tr("{count} of the steps, on one colour scale", count=len(maps))
    pictures.append(canvas.draw_small(title, maps, unit, MEANS if job.is_mean else COUNTS))

    table = [["", tr("Step"), tr("Mean of the zones") if job.is_mean else tr("Total of the zones")]]
    for label, step in ((tr("Lowest"), np.nanargmin(level)), (tr("Highest"), np.nanargmax(level))):
        table.append([label, zones.fields[step], shown(level[step])])
    return Section(tr("The series"), text, pictures, table)
