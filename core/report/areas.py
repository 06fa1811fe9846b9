"""The report's section on the size of area from which a map can be trusted."""

from __future__ import annotations

from ..job.legends import has_risk_map
from ..job.shared import Disaggregation
from ..text import tr
from ..uncertainty.areas import TOLERANCE, AreaErrors
from .document import Section
from .figures import error_text, length, percent


def areas_section(job: Disaggregation, areas: AreaErrors, unit: str) -> Section:
    rule = (
        tr(
            "Errors cancel as cells are averaged. A size counts as trustworthy here if the error is at most "
            "{share:.0%} of the map's variation, which is how far its cells lie from their average.",
            share=TOLERANCE,
        )
        if job.is_mean
        else tr(
            "Errors cancel as cells are added up. A size counts as trustworthy here if the errors are at most "
            "{share:.0%} of what the areas hold; one that holds little is off by a larger share.",
            share=TOLERANCE,
        )
    )
    note = tr(
        "Read another row if your decision needs it. These are estimates, which take the zones' own values as right: "
        "the map of a blurred or biased image is further off."
    )
    head = tr("Of the map's variation") if job.is_mean else tr("Of what it holds")
    table = [[tr("Side of the area"), tr("Off on average by"), head, tr("Trustworthy")]]
    trusted = len(areas.metres) if areas.trusted is None else areas.trusted
    for level, (metres, error, relative) in enumerate(zip(areas.metres, areas.error, areas.relative)):
        off = error_text(error, unit if job.is_mean else "")
        table.append([length(metres), off, percent(relative), tr("yes") if level >= trusted else tr("no")])
    text = [f"{rule} {note}"]
    if has_risk_map(job):
        text.append(tr("The figures are for the cases in an area. Its risk is off by the same share."))
    return Section(tr("For which size of area can it be trusted?"), text, table=table[: trusted + 4])


def trusted_size(areas: AreaErrors | None) -> str:
    return "–" if areas is None or areas.trusted is None else length(areas.metres[areas.trusted])
