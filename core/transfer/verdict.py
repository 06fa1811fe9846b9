"""The answers to a user's questions about a transfer. They open the report and end the log."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..job.transfer import Transfer
from ..outputs.audit import Audit
from ..report.cells import Cells
from ..report.figures import shown
from ..report.targets import SIZES, of_sizes, typical_target, worth_learning
from ..report.verdict import MOST_FIELDS, Answer
from ..text import tr
from .transferred import Field, Transferred

HELD_MOSTLY, HELD_AT_WORST = 88, 73  # in 19 of 20 problems, and in any; from docs/transfer.md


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
        value, sd = field.columns[""], field.columns["sd"]
        if (np.isnan(field.columns["lower"]) & ~np.isnan(value)).any():
            told = tr("This cannot be told: limits need more zones whose values differ.")
        elif targets := Cells.of(value, sd):
            told, is_told = typical_target(targets), True
        else:
            continue
        yield f"'{field.name}': {told}"
    if is_told:
        yield tr("The figures after 'give or take' are standard deviations.")
        if with_margins := [f"'{field.name}'" for field in fields if "moe" in field.columns]:
            yield tr("Those of {fields} hold the given margins too.", fields=", ".join(with_margins))
        if job.weights:
            yield tr("They take it as certain that nothing lies where '{name}' has nothing.", name=job.weights.name)
        yield tr(
            "They and the limits are an estimate from the zones: on other data, such 95% limits mostly held over "
            "{mostly}% of the true values, but at worst only {worst}%.",
            mostly=HELD_MOSTLY,
            worst=HELD_AT_WORST,
        )
    yield tr(
        "A value is exact only for a target that is made of whole zones. For the others it is an estimate, which "
        "is as good as the weights."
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
