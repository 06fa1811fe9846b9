"""The three sentences that open a map's report: what it shows, where it can be trusted, and whether it was tested."""

from __future__ import annotations

import numpy as np

from ..execution.digest import some_of
from ..job.legends import has_risk_map, symbol
from ..job.shared import Disaggregation
from ..job.tools import ApplyModel
from ..models.fit import Flat
from ..outputs.audit import EXACT
from ..outputs.mapping import Mapped
from ..study.prepare import Prepared
from ..text import tr
from ..uncertainty.areas import AreaErrors
from .figures import error_text, length, percent, shown


def headline(job: Disaggregation, prepared: Prepared, field: Mapped) -> tuple[str, str, str]:
    return _subject(job, prepared, field), _trust(job, field.areas, unit_of(prepared)), _tested(job, field)


def unit_of(prepared: Prepared) -> str:
    """Of a mean, if its file says."""
    return symbol(prepared.zones.legend.units) if prepared.zones.legend else ""


def off_by(error: float, relative: float, is_mean: bool, unit: str = "") -> str:
    if not is_mean and relative >= 1:
        return tr("more than their own value")
    return tr("about {figure}", figure=error_text(error, unit) if is_mean else percent(relative))


def cell_size(prepared: Prepared) -> str:
    return length(prepared.study.grid.cell_side)


def _subject(job: Disaggregation, prepared: Prepared, field: Mapped) -> str:
    known = ~np.isnan(field.audit.given) & (prepared.study.zones.weight > 0)
    words = {"field": field.field, "size": cell_size(prepared), "count": known.sum()}
    if prepared.zones.source is None:
        return tr(
            "The map shows '{field}' in cells of {size}, as a model that was fitted earlier predicts it.", **words
        )
    if has_risk_map(job):
        return tr(
            "The map estimates the risk of '{field}' in cells of {size}, from the cases of {count:,} zones.", **words
        )
    is_partly_predicted = not job.is_mean and np.nan_to_num(field.audit.placed[~known]).any()
    is_kept = field.audit.largest_error < EXACT or job.whole_numbers
    if not (job.preserve and is_kept) or job.sensor_blur or field.audit.unplaced[known].any() or is_partly_predicted:
        return tr("The map estimates '{field}' in cells of {size}, from the values of {count:,} zones.", **words)
    if job.is_mean:
        return tr(
            "The map shows '{field}' in cells of {size}, and keeps the average of each of the {count:,} zones.", **words
        )
    return tr(
        "The map spreads the {total} of '{field}' over cells of {size}, and keeps the total of each of the "
        "{count:,} zones.",
        total=shown(field.audit.placed[known].sum()),
        **words,
    )


def _trust(job: Disaggregation, areas: AreaErrors | None, unit: str) -> str:
    if areas is None:
        return tr("How far off it is cannot be told: that takes enough zones whose values differ.")

    def off(level: int) -> str:
        return off_by(areas.error[level], areas.relative[level], job.is_mean, unit)

    level = areas.trusted
    if level == 0:
        return tr("It can be trusted down to single cells: by its own estimate they are off by {cell}.", cell=off(0))
    if level is None:
        return tr(
            "Trust only its broad pattern: by its own estimate even areas {size} across are off by {error}.",
            size=length(areas.metres[-1]),
            error=off(-1),
        )
    return tr(
        "It can be trusted for areas of {size} across or more: by its own estimate those are off by {error}, and "
        "single cells by {cell}.",
        size=length(areas.metres[level]),
        error=off(level),
        cell=off(0),
    )


def _tested(job: Disaggregation, field: Mapped) -> str:
    fit, trial = field.fit, field.trial
    even = tr("sharing by '{name}' alone", name=job.weights.name) if job.weights else tr("an even spread")
    if trial and trial.even_mae is not None:
        return tr(
            "Tested on {count:,} finer values, it was off by {mae} on average, and {even} by {other}.",
            count=trial.count,
            mae=shown(trial.mae, 2),
            even=even,
            other=shown(trial.even_mae, 2),
        )
    if isinstance(fit.model, Flat) and not (
        job.finer or (job.learn_from_targets and field.learned and field.learned.tilt)
    ):
        if job.weights:
            return tr("Inside each zone it follows '{name}', which was not tested.", name=job.weights.name)
        return tr("It is an even spread, and so shows no more than the zones do.")
    gain = None if isinstance(job, ApplyModel) or not fit.contest else fit.contest.over_areal
    if gain is None:
        return tr("Whether it is better than {even} was not tested.", even=even)
    if gain.is_negligible:
        return tr("In tests on the zones it was hardly better than {even}.", even=even)
    if not gain.is_clear:
        return tr("The zones are too few to show whether it is better than {even}.", even=even)
    most = max(fit.shares, default=0)
    if names := [f"'{each.name}'" for each in field.responses if fit.shares[each.layer] >= most / 2]:
        return tr(
            "Its detail comes mostly from {layers}, and in tests on the zones it was clearly better than {even}.",
            layers=some_of(names),
            even=even,
        )
    return tr("In tests on the zones it was clearly better than {even}.", even=even)
