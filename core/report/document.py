"""The page that every report is written on: self-contained, with the answers first."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from ..job.options import Job
from ..outputs.summary import version
from ..text import LANGUAGE_VARIABLE, in_dialogs_words, tr
from .command import command
from .plots import Picture
from .verdict import Answer

MOST_ROWS = 60


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    table: Sequence[Sequence[str]] = ()
    code: str = ""


def write_page(
    path: Path, title: str, answers: list[Answer], warnings: list[str], sections: list[Section], job: Job
) -> None:
    note = tr("A selection, a filter or a layer in memory shows here as a temporary file: put its source in its place.")
    environment = jinja2.Environment(autoescape=True)
    environment.filters["labelled"] = in_dialogs_words
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    html = page.render(
        language=os.environ.get(LANGUAGE_VARIABLE, "en")[:2],
        title=title,
        version=version(),
        answers=answers,
        warnings_title=tr("Check these points"),
        warnings=warnings,
        sections=[*sections, Section(tr("Repeat this run"), [note], code=command(job))],
    )
    path.write_text(html, encoding="utf-8")
