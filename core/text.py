"""Translation of all that users read, in QGIS and in the engine, from the gettext catalogues in ``i18n``."""

from __future__ import annotations

import json
import numbers
import os
import re
import string
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from pathlib import Path

LANGUAGE_VARIABLE = "FINESCALE_LANGUAGE"
SEPARATORS_VARIABLE = "FINESCALE_SEPARATORS"  # of thousands and of decimals, where they are not the language's
LABELS_VARIABLE = "FINESCALE_LABELS"  # JSON: the label of each parameter in the dialog that started the run
READER_VARIABLES = LANGUAGE_VARIABLE, SEPARATORS_VARIABLE, LABELS_VARIABLE
CATALOGUES = Path(__file__).resolve().parent.parent / "i18n"

_STRINGS = r'((?:"(?:[^"\\]|\\.)*"\s*)+)'
_ENTRY = re.compile(rf"^msgid\s+{_STRINGS}^msgstr\s+{_STRINGS}", re.MULTILINE)

# A quoted text is the user's own and is passed over; a parameter's name is a word in capitals that is not in a path.
_NAME = re.compile(r"(?<!\w)'.*?'(?!\w)|(?<![\w/\\.-])[A-Z][A-Z_]+(?![\w/\\-]|\.\w)")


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
    return _Localising().format(translated, **values) if values else translated


class _Localising(string.Formatter):
    def format_field(self, value: object, format_spec: str) -> str:
        text = format(value, format_spec)
        if not isinstance(value, numbers.Real):
            return text
        if format_spec.endswith("g") and "e" in text and 1e-7 <= abs(float(value)) < 1e15:  # 220, not 2.2e+02
            text = format(Decimal(text), ",f")
        return localised(text)


def localised(number: str) -> str:
    """A number as Python formats it, with the reader's separators."""
    # A language gives its own by translating this example.
    example = tr("1,000.5")
    separators = os.environ.get(SEPARATORS_VARIABLE) or example[1] + example[5]
    return number.translate({ord(","): separators[:-1], ord("."): separators[-1]})


def with_labels(message: str, labels: Mapping[str, str]) -> str:
    """The message with each parameter's label in place of its name."""
    return _NAME.sub(lambda found: f"“{labels[found[0]]}”" if found[0] in labels else found[0], message)


def in_dialogs_words(message: str) -> str:
    """For the engine: with labels if a dialog started it, and else as it is."""
    return with_labels(message, json.loads(os.environ.get(LABELS_VARIABLE) or "{}"))
