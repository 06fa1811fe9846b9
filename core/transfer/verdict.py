"""The answers to a user's questions about a transfer. They end the log, and stand in the report."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..job.transfer import Transfer
from ..outputs.audit import Audit
from ..report.figures import shown
from ..report.headline import off_by
from ..report.targets import SIZES, TargetErrors, of_sizes, worth_learning
from ..report.verdict import MOST_FIELDS, Answer
from ..study.zones import Zones
from ..text import tr
from ..uncertainty.areas import TOLERANCE
from .layers import Layers
from .transferred import Field, Transferred

HELD_MOSTLY, HELD_AT_WORST = 88, 73  # in 19 of 20 problems, and in any; from docs/reference/transfer.md


def transfer_headline(job: Transfer, layers: Layers, zones: Zones, moved: Transferred) -> list[str]:
    """The sentences that open the report, on the first field."""
    done = tr(
        "The {zones:,} zones of '{name}' were shared among {targets:,} targets, by {weights}.",
        zones=len(zones),
        name=zones.name,
        targets=len(layers.shapes),
        weights=f"'{job.weights.name}'" if job.weights else tr("their number") if layers.are_points else tr("area"),
    )
    exact = tr("A value is exact only for a target, or a group of them, that is made of whole zones.")
    if not moved.fields:
        return [done, exact]
    field = moved.fields[0]
    errors = TargetErrors.of(field.columns, field.is_mean)
    if not errors or _lacks_limits(field):
        return [
            done,
            tr("How far off it is cannot be told: that takes enough zones whose values differ."),
            exact,
        ]
    words = {"field": field.name, "error": off_by(errors.error, errors.relative, field.is_mean)}
    if errors.relative <= TOLERANCE:
        trust = tr("Single targets can be trusted for '{field}': by its own estimate they are off by {error}.", **words)
    else:
        trust = tr(
            "Trust '{field}' only for groups of neighbouring targets: by its own estimate single ones are off by "
            "{error}.",
            **words,
        )
    return [done, trust, exact]


def _lacks_limits(field: Field) -> bool:
    return bool((np.isnan(field.columns["lower"]) & ~np.isnan(field.columns[""])).any())


def transfer_verdict(job: Transfer, moved: Transferred, audits: list[Audit], warnings: int) -> list[Answer]:
    counts, means = moved.counts, moved.means
    named = counts[: 1 if job.part_fields else MOST_FIELDS] + means[:MOST_FIELDS]
    learned = {field.name: field.learned for field in counts[: len(job.field)] or means if field.learned}
    answers = (
        Answer(tr("How far off is it?"), tuple(_errors(job, named))),
        Answer(SIZES, tuple(of_sizes(learned if job.learn_from_targets else {}))),
        Answer(tr("Does it add up?"), tuple(_adding_up(job, counts, audits))),
        Answer(tr("What next?"), tuple(_next_steps(job, moved, warnings))),
    )
    return [answer for answer in answers if answer.sentences]


def _errors(job: Transfer, fields: list[Field]) -> Iterator[str]:
    is_told = False
    for field in fields:
        if _lacks_limits(field):
            told = tr("This cannot be told: limits need more zones whose values differ.")
        elif targets := TargetErrors.of(field.columns, field.is_mean):
            told, is_told = targets.sentence, True
        else:
            continue
        yield f"'{field.name}': {told}"
    if is_told:
        if with_margins := [f"'{field.name}'" for field in fields if "moe" in field.columns]:
            yield tr("The errors of {fields} hold the given margins too.", fields=", ".join(with_margins))
        if job.weights:
            yield tr("It is taken as certain that nothing lies where '{name}' has nothing.", name=job.weights.name)
        yield tr(
            "Errors and limits are an estimate from the zones. On other data, such 95% limits mostly held over "
            "{mostly}% of the true values, but at worst only {worst}%.",
            mostly=HELD_MOSTLY,
            worst=HELD_AT_WORST,
        )


def _adding_up(job: Transfer, counts: list[Field], audits: list[Audit]) -> Iterator[str]:
    for field, audit in zip(counts[: 1 if job.part_fields else MOST_FIELDS], audits):
        yield tr(
            "The targets receive {received} of the {given} of '{field}'.",
            received=shown(np.nansum(field.columns[""]), 6),
            given=shown(np.nansum(audit.given), 6),
            field=field.name,
        )
    if job.part_fields:
        yield tr("Its parts add up to it in every target.")


def _next_steps(job: Transfer, moved: Transferred, warnings: int) -> Iterator[str]:
    if warnings:
        yield tr("Read the warnings ({count}).", count=warnings)
    if not job.learn_from_targets and moved.fields:
        yield from worth_learning(moved.fields[0].learned)
    if not job.weights and any((field.columns["sd"] != 0).any() for field in moved.fields):
        yield tr("WEIGHTS that show where the quantity is, such as buildings for people, would improve the shares.")
