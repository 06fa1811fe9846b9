"""What PART_FIELDS can be combined with."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import InputError
from ..text import tr

if TYPE_CHECKING:
    from .shared import Disaggregation


def check_parts(job: Disaggregation) -> None:
    if not job.part_fields:
        return
    if not job.input:
        raise InputError(tr("PART_FIELDS are fields of polygon zones: choose a layer for INPUT, or remove them."))
    if job.is_mean:
        raise InputError(tr("PART_FIELDS applies to counts only: remove them, or set QUANTITY to count."))
    if (job.lower or 0) < 0:
        raise InputError(tr("A total of parts cannot be negative: remove LOWER, or set it to zero or more."))
    check_part_names(job.field, job.part_fields)


def check_part_names(fields: tuple[str, ...], parts: tuple[str, ...]) -> None:
    if len(fields) != 1:
        raise InputError(tr("PART_FIELDS needs exactly one FIELD, their total: run each total on its own."))
    names = [name.lower() for name in (*fields, *parts)]
    for name in parts:
        if names.count(name.lower()) > 1:
            raise InputError(tr("'{field}' is named twice in FIELD and PART_FIELDS: list each once.", field=name))
    if len(parts) < 2:
        raise InputError(tr("PART_FIELDS needs at least two fields: add one that holds the rest of the total."))
