"""Lets MkDocs show pages that are written for QGIS's viewer and for a code host, and search them without a server."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.pages import Page


def on_config(config: MkDocsConfig) -> None:
    """Headings get the anchors that plugin/manual.py looks for, so a link that passes here also works in QGIS."""
    config.mdx_configs.setdefault("toc", {})["slugify"] = lambda title, separator: re.sub(
        r"[^\w -]", "", title.lower()
    ).replace(" ", separator)


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, **_: Any) -> str:
    docs = Path(config.docs_dir).resolve()

    def without_outer_link(link: re.Match[str]) -> str:
        """The site holds only docs/. A link to a file that is missing stays, and fails the build."""
        target = ((docs / page.file.src_uri).parent / link[2]).resolve()
        return link[1] if target.exists() and not target.is_relative_to(docs) else link[0]

    def with_plain_bars(row: re.Match[str]) -> str:
        """Only Python's Markdown would show the backslash before a bar in a table's code."""
        return re.sub("`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0])

    markdown = re.sub(r"(?<!!)\[([^\]]*)\]\((\.\./[^)#]*)[^)]*\)", without_outer_link, markdown)
    return re.sub(r"^ *\|.*", with_plain_bars, markdown, flags=re.MULTILINE)


@event_priority(-100)  # after the index is written
def on_post_build(config: MkDocsConfig) -> None:
    """A page that is opened from the disk may load a script, but no JSON."""
    index = Path(config.site_dir) / "search" / "search_index.json"
    index.with_suffix(".js").write_text(f"var searchIndex = {index.read_text(encoding='utf-8')};", encoding="utf-8")
