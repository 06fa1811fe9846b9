"""What became of each zone's values in a transfer, and what the user should know about it."""

from __future__ import annotations

import numpy as np

from ..execution.feedback import Feedback
from ..outputs.audit import ROUNDING, Audit, amount, say_partly_covered
from ..text import tr
from .crosswalk import TOUCH, Crosswalk
from .values import Values
from .weights import Weights


def take_audits(values: Values, crosswalk: Crosswalk, weights: Weights | None, feedback: Feedback) -> list[Audit]:
    """One for each of the zones' fields."""
    notes, placed, audits = _notes(values, crosswalk, weights, feedback), crosswalk.placed, []
    meets = crosswalk.overlay.by_zone(crosswalk.overlay.size) > 0
    for number, given in enumerate(values.zones.values):
        share = placed if number < values.counts else meets
        unplaced = given * np.maximum(1 - share, 0)
        audits.append(Audit(given, given, given * share, unplaced, (*notes, (np.isnan(given), tr("has no value")))))
    _say_unplaced(values, audits[: values.counts], feedback)
    return audits


def say_uncovered(values: Values, crosswalk: Crosswalk, are_hexagons: bool, feedback: Feedback) -> None:
    zones = values.zones
    expected = crosswalk.covered(np.ones(len(zones), bool)) if are_hexagons else 1
    say_partly_covered(crosswalk.covered(~zones.unknown | (not zones.fields)), expected, feedback)


def _notes(
    values: Values, crosswalk: Crosswalk, weights: Weights | None, feedback: Feedback
) -> tuple[tuple[np.ndarray, str], ...]:
    zones, placed, area = values.zones, crosswalk.placed, crosswalk.overlay.zone_size
    valued = ~zones.unknown | (not zones.fields)
    matters = valued & (np.nan_to_num(zones.values).any(axis=0) | (not zones.fields) | bool(values.classes))
    is_cut = np.zeros(len(zones), bool)
    if weights and weights.reached is not None:
        is_cut = matters & (weights.reached < 1) & (weights.zone > 0) & (placed > 0)
    findings = (
        (valued & (area == 0), tr("has no area"), tr("Their values are unplaced: give them a geometry.")),
        (
            crosswalk.overlay.zones.overlapping,
            tr("overlaps another zone"),
            tr("Each keeps its value: remove any duplicates."),
        ),
        (
            matters & crosswalk.by_size,
            tr("has a value but no weight"),
            tr("Their values are shared by area, or equally among points: check WEIGHTS and EXCLUDE there."),
        ),
        (is_cut, tr("reaches beyond the weights"), tr("That part of them gets nothing: check the raster's extent.")),
        (
            matters & (placed > 1 + TOUCH),
            tr("is shared with targets that overlap"),
            tr("Each target gets its share, so they add up to more: remove any duplicates, or turn on KEEP_TOTALS."),
        ),
    )
    for which, what, advice in findings:
        zones.warn(which, what, advice, feedback)
    return (
        *((which, what) for which, what, _ in findings),
        (matters & (area > 0) & (placed == 0), tr("gives nothing to any target")),
        (matters & (placed > 0) & (placed < 1), tr("lies partly outside the targets")),
    )


def _say_unplaced(values: Values, audits: list[Audit], feedback: Feedback) -> None:
    """For one count only: with fifty fields, the others would say the same."""
    for field, audit in zip(values.zones.fields, audits):
        lost = np.abs(np.nan_to_num(audit.unplaced))
        if lost.sum() > ROUNDING * np.nansum(np.abs(audit.given)) or lost[audit.placed == 0].any():
            message = tr(
                "The targets receive {placed} of the {given} of '{field}'; the other {rest} lie outside them, in zones "
                "{zones}. With KEEP_TOTALS, a zone gives its whole count to the targets that it meets.",
                field=field,
                placed=amount(np.nansum(audit.placed)),
                given=amount(np.nansum(audit.given)),
                rest=amount(np.nansum(audit.unplaced)),
                zones=values.zones.listed(lost > 0),
            )
            feedback.warn(message)
            return
