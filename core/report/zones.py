"""The report's sections on the zones: their totals, and those that the map fits worst."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..outputs.audit import EXACT, Audit, totals
from ..study.zones import Zones
from ..text import tr
from .document import Section
from .figures import shown, without_dust

MOST_ZONES = 12


def totals_section(field: str, audit: Audit, targets: dict[str, np.ndarray], is_mean: bool) -> Section:
    sums = totals(audit, targets, is_mean)
    if "in_targets" in sums:
        sums["outside_targets"] = max(sums["placed"] - sums["in_targets"], 0)
    if not sums.get("predicted"):
        sums.pop("predicted", None)
    labels = {
        "given": tr("Given"),
        "placed": tr("Placed on the map"),
        "predicted": tr("Of that, predicted for zones of unknown value"),
        "unplaced": tr("Unplaced"),
        "in_targets": tr("Received by the targets"),
        "outside_targets": tr("On the map but in no target"),
    }
    rows = [
        [label, shown(without_dust(sums[name], sums["given"]), 6)] for name, label in labels.items() if name in sums
    ]
    error = 0 if audit.largest_error < EXACT else audit.largest_error
    rows.append([tr("Largest relative error of a zone"), f"{shown(100 * error, 2)}%"])
    rows += [
        [tr("Zones noted as '{note}'", note=note), shown(which.sum())] for which, note in audit.notes if which.any()
    ]
    return Section(tr("Check of the totals"), table=[["", field], *rows])


def levelled(audit: Audit, is_mean: bool) -> np.ndarray:
    """The model's values at the zones' general level, which a model that is balanced afterwards need not have."""
    known = np.isfinite(audit.given + audit.modelled)
    given, modelled = audit.placed[known].sum(), audit.modelled[known].sum()
    if is_mean:
        return audit.modelled + (given - modelled) / max(known.sum(), 1)
    return audit.modelled * (given / modelled if given * modelled > 0 else 1)


def gap_sections(
    zones: Zones, audit: Audit, placed_label: str, modelled: np.ndarray | None = None
) -> Iterator[Section]:
    """Zones that do not get their value back come first, then those that the model alone would miss most."""
    dust = EXACT * np.fmax.reduce(np.abs(audit.given))
    gaps = (values - audit.given for values in (audit.placed, audit.placed if modelled is None else modelled))
    missed, unexplained = (np.where(np.abs(gap) > dust, gap, 0) for gap in gaps)
    is_noted = np.any([which & ~np.isnan(audit.given) for which, _ in audit.notes], axis=0)
    rows = np.flatnonzero((missed != 0) | (unexplained != 0) | is_noted)
    missed_much = np.abs(missed) * (np.abs(missed) > 0.5 * (audit.placed % 1 == 0))  # rounding is no gap
    rows = rows[np.lexsort([-np.abs(unexplained[rows]), -missed_much[rows]])]
    if not rows.size:
        return
    columns = {tr("Given"): audit.given, placed_label: audit.placed}
    text = [tr("The first {count:,} of {total:,}; OUTPUT_ZONES has all.", count=MOST_ZONES, total=len(rows))]
    text *= len(rows) > MOST_ZONES
    if missed.any():
        columns[tr("Gap")] = missed
    if modelled is not None and (np.abs(unexplained - missed) > dust).any():
        columns |= {tr("By the model alone"): modelled, tr("Its gap"): unexplained}
        text.insert(
            0,
            tr(
                "The model's values are adjusted to each zone's. Its gap is what the covariates do not explain: a "
                "difference between regions, a layer that is lacking, or a wrong value."
            ),
        )
    first = rows[:MOST_ZONES].tolist()
    notes = ["; ".join(note for which, note in audit.notes if which[zone]) for zone in first]
    table = [[tr("Centre of the cell") if zones.are_cells else tr("Zone"), *columns, *[tr("Note")] * any(notes)]]
    for zone, note in zip(first, notes):
        table.append([zones.title(zone), *(shown(each[zone], 3) for each in columns.values()), *[note] * any(notes)])
    yield Section(tr("The zones with the largest gaps"), [" ".join(text)] if text else [], table=table)
