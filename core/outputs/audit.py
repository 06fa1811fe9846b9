"""The audit: what became of each zone's value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..execution.feedback import Feedback
from ..geometry.cells import cell_polygons
from ..inputs.features import Features
from ..job.shared import Disaggregation
from ..models.fit import Fit
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..study.zones import Zones
from ..text import tr
from .tables import with_columns

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

CROWDED = 0.5  # of a zone's count in one cell
EXACT = 1e-6  # the relative error of a zone that single precision explains
ROUNDING = 1e-4  # of a total; borders that were drawn twice differ by about this much


@dataclass(frozen=True)
class Audit:
    """One field's account, in the units of the input. Placed and unplaced add up to given, if it is preserved."""

    given: np.ndarray
    modelled: np.ndarray
    placed: np.ndarray
    unplaced: np.ndarray
    notes: tuple[tuple[np.ndarray, str], ...]

    @property
    def largest_error(self) -> float:
        """Relative to the zone's own value, or for zones near zero to a thousandth of the largest."""
        error = np.abs(self.given - self.placed - self.unplaced)
        size = np.fmax(np.abs(self.given), 1e-3 * np.fmax.reduce(np.abs(self.given)) or 1)
        return float(np.nan_to_num(np.fmax.reduce(error / size)))


def audit_table(zones: Zones, audits: list[Audit]) -> GeoDataFrame:
    back, columns = np.argsort(zones.rows), dict[str, np.ndarray]()
    for field, audit in zip(zones.fields, audits):
        note = np.full(len(zones), "", object)
        for which, text in audit.notes:
            note[which] = [f"{earlier}; {text}" if earlier else text for earlier in note[which]]
        named = {name: getattr(audit, name) for name in ("given", "modelled", "placed", "unplaced")} | {"note": note}
        columns |= {f"{field}_{name}" if len(audits) > 1 else name: values[back] for name, values in named.items()}
    return with_columns(zones.source if isinstance(zones.source, Features) else _squares(zones), columns)


def _squares(zones: Zones) -> Features:
    from geopandas import GeoDataFrame

    cells = zones.source
    if cells is None or isinstance(cells, Features):
        raise TypeError("only a coarse raster has cells")
    shapes = cell_polygons(cells, np.arange(cells.cells))
    return Features(zones.name, cells.crs, GeoDataFrame(geometry=shapes, crs=cells.crs))


def take_audit(
    job: Disaggregation,
    prepared: Prepared,
    problem: Problem,
    fit: Fit,
    modelled: np.ndarray,
    placed: np.ndarray,
    peak: np.ndarray,
) -> Audit:
    """From each zone's rate before balancing, its amount on the map, and the largest excess of one of its pieces."""
    zones, given = problem.study.zones, prepared.zones.values[problem.field]
    on_grid = np.where(zones.weight > 0, prepared.inside, 0)
    if problem.bounds:
        given = problem.bounds.cleaned(given)
    if fit.rate is not None:
        given = fit.rate if problem.is_mean else fit.rate * zones.weight / np.where(on_grid > 0, on_grid, 1)
    modelled = np.where(np.isnan(modelled), problem.rate, modelled)
    crowded = (peak > CROWDED * np.abs(placed)) & (zones.pieces >= 100) & (np.abs(placed) >= 20 * job.whole_numbers)
    crowded &= not problem.is_mean
    if crowded.any():
        problem.study.feedback.warn(
            tr(
                "In zones {zones} the fitted model puts over half of the count into one cell. If that cannot be, set "
                "UPPER to the highest density that can, or try another method.",
                zones=problem.listed(crowded),
            )
        )
    if problem.is_mean:
        placed, unplaced = placed / np.where(zones.weight > 0, zones.weight, 1), given * (on_grid == 0)
    else:
        modelled, unplaced = modelled * zones.weight, given * (1 - on_grid)
    if job.finer and job.preserve:  # those tell how much of a zone that reaches beyond the grid lies on it
        unplaced = np.where((on_grid > 0) & (on_grid < 1) & ~np.isnan(given), given - placed, unplaced)
    notes = (
        *prepared.notes,
        (np.isnan(given), tr("has no value")),
        (crowded, tr("one cell takes most of it")),
        *(() if job.preserve or problem.is_mean else _far_off(placed, given - unplaced)),
    )
    return Audit(given, modelled, placed, unplaced, notes)


def _far_off(placed: np.ndarray, due: np.ndarray) -> tuple[tuple[np.ndarray, str], ...]:
    """Zones where the model's own count is off by a factor of two, and by more than Poisson chance explains."""
    return (
        ((placed < due / 2) & (due - placed > 3 * np.sqrt(np.abs(due))), tr("the model places less than half of it")),
        (
            (placed > 2 * due) & (placed - due > 3 * np.sqrt(np.abs(placed))),
            tr("the model places more than twice as much"),
        ),
    )


def totals(audit: Audit, targets: dict[str, np.ndarray], is_mean: bool) -> dict[str, float]:
    """For the summary and the report. Of what is `placed` on the map, `predicted` is in zones of unknown value."""
    sums = {}
    if not is_mean:
        sums = {name: np.nansum(getattr(audit, name)) for name in ("given", "placed", "unplaced")}
        sums["predicted"] = np.nansum(audit.placed[np.isnan(audit.given)])
        if targets:
            sums["in_targets"] = np.nansum(targets[""])
    return sums | {"largest_relative_error": audit.largest_error}


def say_amounts(field: str, audit: Audit, targets: dict[str, np.ndarray], is_mean: bool, feedback: Feedback) -> None:
    """Warn of any amount that the map adds to what was given, and of what the targets do not receive."""
    sums = totals(audit, targets, is_mean)
    shown = {name: amount(value) for name, value in sums.items()}
    if sums.get("predicted") and sums["given"]:
        message = tr(
            "The map of '{field}' holds {predicted} that were predicted for zones of unknown value, beside the "
            "{given} that were given. Set those zones to 0 if they hold none.",
            field=field,
            **shown,
        )
        feedback.warn(message)
    if "in_targets" not in sums or abs(sums["in_targets"] - sums["placed"]) <= ROUNDING * np.nansum(
        np.abs(audit.placed)
    ):
        return
    if abs(sums["in_targets"]) < abs(sums["placed"]):
        message = tr(
            "The targets receive {in_targets} of the {placed} of '{field}' on the map; the other "
            "{rest} lie outside them. If all of it belongs in the targets, give them as MASK too.",
            field=field,
            rest=amount(sums["placed"] - sums["in_targets"]),
            **shown,
        )
    else:
        message = tr(
            "The targets add up to {in_targets}, more than the {placed} of '{field}' on the map: targets "
            "that overlap each get their share.",
            field=field,
            **shown,
        )
    feedback.warn(message)


def say_partly_covered(covered: np.ndarray, expected: np.ndarray | float, feedback: Feedback) -> None:
    """Of the targets. Hexagons always overhang the zones' outer border, so less is `expected` of them."""
    if partly := np.count_nonzero(covered < 0.99 * expected):
        feedback.warn(
            tr("{count:,} targets are not wholly covered by zones with a value: see their covered share.", count=partly)
        )


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
