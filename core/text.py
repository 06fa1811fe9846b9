"""Translation of all that users read, in QGIS and in the engine, from the gettext catalogues in ``i18n``."""

from __future__ import annotations

import json
import os
import re
from functools import cache
from pathlib import Path

LANGUAGE_VARIABLE = "FINESCALE_LANGUAGE"
CATALOGUES = Path(__file__).resolve().parent.parent / "i18n"

_STRINGS = r'((?:"(?:[^"\\]|\\.)*"\s*)+)'
_ENTRY = re.compile(rf"^msgid\s+{_STRINGS}^msgstr\s+{_STRINGS}", re.MULTILINE)


@cache
def catalogue(language: str) -> dict[str, str]:
    """English text to its translation, for a locale such as ``pt_BR``; empty where there is none."""
    for name in (language, language[:2]):
        path = CATALOGUES / f"{name}.po"
        if name.isidentifier() and path.is_file():
            entries = _ENTRY.findall(path.read_text(encoding="utf-8"))
            pairs = ((_unquote(source), _unquote(target)) for source, target in entries)
            return {source: target for source, target in pairs if source and target}
    return {}


def _unquote(lines: str) -> str:
    return "".join(json.loads(line) for line in lines.splitlines() if line.strip())


def tr(text: str, /, **values: object) -> str:
    """Translate a literal English text, then fill in its ``{placeholders}``."""
    translated = catalogue(os.environ.get(LANGUAGE_VARIABLE, "")).get(text, text)
    return translated.format(**values) if values else translated
