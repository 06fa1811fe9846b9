"""The page that every report is written on: self-contained, with what a manager needs first."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import jinja2

from ..job.options import Job
from ..outputs.summary import version
from ..text import LANGUAGE_VARIABLE, in_dialogs_words, tr
from .command import command
from .plots import Picture
from .verdict import Answer

MOST_ROWS = 60
_FIGURE = re.compile(r"[-+≈]?\d[\d\s.,’]*(\s?\D{1,4})?|–|")


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Sequence[Sequence[str]] = ()  # the first row is its head
    code: str = ""
    lead: Sequence[str] = ()  # sentences that stand out, after the pictures
    answers: Sequence[Answer] = ()

    @property
    def figures(self) -> list[bool]:
        """For each column of the table: whether it holds figures, which are set to the right."""
        return [all(map(_FIGURE.fullmatch, cells)) for cells in zip(*self.table[1:])]


def write_page(path: Path, subject: str, opening: Section, warnings: list[str], rest: list[Section], job: Job) -> None:
    note = tr("A selection, a filter or a layer in memory shows here as a temporary file: put its source in its place.")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["labelled"] = in_dialogs_words
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    html = page.render(
        language=os.environ.get(LANGUAGE_VARIABLE, "en")[:2],
        subject=subject,
        method=job.title,
        date=datetime.now().astimezone().isoformat(" ", "seconds"),
        version=version(),
        opening=opening,
        warnings_title=tr("Check these points"),
        warnings=warnings,
        sections=[*rest, Section(tr("Repeat this run"), [note], code=command(job))],
    )
    path.write_text(html, encoding="utf-8")
