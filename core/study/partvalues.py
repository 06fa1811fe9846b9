"""The parts' values in the zones, checked against their total."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..execution.feedback import Feedback
from ..inputs.features import Features
from ..text import tr

if TYPE_CHECKING:
    from .zones import Zones

EXACT = 1e-6  # of the total: what single precision loses
# Set by hand. Censuses round or perturb each published count by a few units, which leaves gaps of either sign.
ROUNDING, LEAST_STEP = 0.01, 2


def with_parts(zones: Zones, features: Features, names: tuple[str, ...], feedback: Feedback) -> Zones:
    """The total, then the parts. Where all are known they add up exactly, and a single unknown one is worked out."""
    parts = np.array([features.numbers(name, feedback) for name in names])[:, zones.rows]
    total = zones.values[0]
    for name, values in zip((*zones.fields, *names), (total, *parts)):
        _check(zones, name, values)
    missing, known = np.isnan(parts).sum(axis=0), np.nansum(parts, axis=0)
    summed = np.isnan(total) & (missing == 0)
    zones.warn(summed, tr("has parts but no total"), tr("The sum of the parts is taken as the total."), feedback)
    total = np.where(summed, known, total)
    zones.warn(
        np.isnan(total) & (missing > 0) & (missing < len(names)),
        tr("has only some of its parts, and no total"),
        tr("The total and all parts count as unknown there: give the total to keep those that are known."),
        feedback,
    )
    gap = np.nan_to_num(np.where(missing > 0, np.minimum(total - known, 0), total - known))
    _judge(zones, total, parts, gap, feedback)
    parts = parts * np.divide(total, known, out=np.ones(len(total)), where=(gap != 0) & (known > 0))
    parts[:, np.isnan(total) | ((gap > 0) & (known == 0))] = np.nan
    rest = np.maximum(total - known, 0)
    follows = np.isnan(parts) & ~np.isnan(total) & ((missing == 1) | (rest == 0))
    zones.warn(
        (missing > 0) & (total > 0),
        tr("has a total but not all of its parts"),
        tr("The unknown parts share what the others leave of the total."),
        feedback,
    )
    parts = np.where(follows, rest, parts)
    variances = zones.variances
    if variances is not None:  # the total's error is shared like the total
        shares = np.nan_to_num(parts / np.where(total > 0, total, np.nan))
        variances = np.vstack([variances, variances * shares**2])
        variances[:, summed] = np.nan_to_num(variances[:, summed])
    return replace(zones, fields=(*zones.fields, *names), values=np.vstack([total, parts]), variances=variances)


def _check(zones: Zones, name: str, values: np.ndarray) -> None:
    if np.isnan(values).all():
        raise InputError(
            tr("'{field}' of '{name}' has no values: check the field or the join.", field=name, name=zones.name)
        )
    if (values < 0).any():
        message = tr(
            "'{field}' of '{name}' is negative in zones {zones} (one has {value:.6g}), but a total and its parts must "
            "be zero or more. If that is a code for a missing value, set it to NULL.",
            field=name,
            name=zones.name,
            zones=zones.listed(values < 0),
            value=values[values < 0][0],
        )
        raise InputError(message)


def _judge(zones: Zones, total: np.ndarray, parts: np.ndarray, gap: np.ndarray, feedback: Feedback) -> None:
    """Warn of gaps that rounding explains. Refuse others: scaling would hand a forgotten group to the other parts."""
    off = np.abs(gap) > EXACT * total
    if not off.any():
        return
    beyond = np.abs(gap) - np.fmax(ROUNDING * total, (len(parts) + 1) * _step(parts))
    one_sided = abs(gap.sum()) > max(ROUNDING * np.nansum(total), 3 * np.linalg.norm(gap))
    zone = int(np.argmax(beyond if beyond.max() > 0 else np.abs(gap)))
    finding = tr(
        "The parts do not add up to '{field}' in {count:,} of the zones of '{name}' ({zones}). In zone {zone} they "
        "give {parts:,.10g} and the total is {total:,.10g}: a gap of {gap:,.6g}.",
        field=zones.fields[0],
        count=off.sum(),
        name=zones.name,
        zones=zones.listed(off),
        zone=zones.label(zone),
        parts=total[zone] - gap[zone],
        total=total[zone],
        gap=abs(gap[zone]),
    )
    if beyond.max() <= 0 and not one_sided:
        feedback.warn(f"{finding} {tr('Such gaps can come from rounding, so the parts are scaled to their total.')}")
    elif gap[zone] > 0:
        advice = tr("Add the missing group to PART_FIELDS, or a field that holds the rest.")
        raise InputError(f"{finding} {advice}")
    else:
        advice = tr("Check that the groups of PART_FIELDS do not overlap, and that FIELD is their total.")
        raise InputError(f"{finding} {advice}")


def _step(parts: np.ndarray) -> float:
    """How far rounding may have moved one count: the base that all are multiples of, up to 10."""
    known = parts[~np.isnan(parts)]
    return next((max(base, LEAST_STEP) for base in (10, 5, 3, 1) if not (known % base).any()), 0)
