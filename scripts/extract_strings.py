"""Bring a catalogue such as ``i18n/pt.po`` up to date with every ``tr("…")`` of the source.

Translations are kept, new texts get an empty one, and texts that are gone are dropped.
"""

from __future__ import annotations

import argparse
import ast
import json
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ("core/**/*.py", "plugin/**/*.py", "processing_provider/**/*.py")


def texts_of(path: Path) -> Iterator[str]:
    source = path.read_text(encoding="utf-8")
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset)):
        if isinstance(call.func, ast.Name) and call.func.id == "tr":
            if not (isinstance(call.args[0], ast.Constant) and isinstance(call.args[0].value, str)):
                sys.exit(f"{path}:{call.lineno}: tr needs a literal text")
            yield call.args[0].value


def updated(catalogue: Path) -> str:
    """The catalogue's new content. Its header, which is all before the first blank line, stays."""
    runpy.run_path(str(ROOT / "launch.py"))
    from finescale.core import text

    text.CATALOGUES = catalogue.parent
    known = text.catalogue(catalogue.stem)
    places: dict[str, str] = {}
    for path in sorted(path for glob in SOURCES for path in ROOT.glob(glob)):
        for english in texts_of(path):
            places.setdefault(english, path.relative_to(ROOT).as_posix())
    header = f'msgid ""\nmsgstr ""\n"Language: {catalogue.stem}\\n"\n"Content-Type: text/plain; charset=UTF-8\\n"'
    if catalogue.exists():
        header = catalogue.read_text(encoding="utf-8").partition("\n\n")[0]
    entries = (
        f"#: {place}\nmsgid {_quoted(english)}\nmsgstr {_quoted(known.get(english, ''))}"
        for english, place in places.items()
    )
    return "\n\n".join([header, *entries]) + "\n"


def _quoted(words: str) -> str:
    return json.dumps(words, ensure_ascii=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalogue", type=Path)
    target = parser.parse_args().catalogue
    content = updated(target)
    target.parent.mkdir(exist_ok=True)
    target.write_text(content, encoding="utf-8")
    untranslated = content.count('msgstr ""\n') - 1  # one is the header's
    print(f"{target}: {content.count('#: ')} texts, {untranslated} to translate")
