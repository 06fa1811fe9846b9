"""A delimited text file as rows of cells: its encoding and its separator."""

from __future__ import annotations

import codecs
import csv
import gzip
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import IO, Any

from ..errors import InputError
from ..job.options import Layer
from ..text import tr

SEPARATORS = "\t;|,"  # of two that fit alike, the first is taken
WESTERN = "cp1252"
CODE_PAGES = (
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp1258", "iso8859_2", "koi8_r"),
    *("mac_roman", "cp850", "cp852", "cp866", "cp874", "cp932", "gb18030", "cp950", "cp949"),
)
SEEN_LINES, SEEN_BYTES = 200, 2**20
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_ENCLOSED = re.compile(r'"[^"]*"|\([-\d\s.,()]*\)')  # text in quotes, and the corners of a shape
_PADDING = re.compile(r"(?<=[;|,])\t+|\t+(?=[;|,\r\n])")
_FIGURE = re.compile(r"[-+]?[\d.,]+ ?%?")
_STATED = re.compile(r'"?sep=(.)"?\s*')  # Excel's own first line

Judge = Callable[[str], int]  # how well a reading of some lines fits what else is known


@dataclass(frozen=True)
class Text:
    layer: Layer
    encoding: str
    separator: str = ","
    guess: str = ""  # the code page that the text alone suggests, where the file does not tell

    @classmethod
    def open(cls, layer: Layer, judge: Judge = lambda _: 0) -> Text:
        with _reading(layer):
            text = cls(layer, layer.encoding or "utf-8")
            with text._open("rb") as file:
                start = file.read(SEEN_BYTES)
            if marked := _marked(start):
                text = replace(text, encoding=marked)
            elif start.rstrip(b"\0").count(0) > 1 + len(start) / 1000:  # a database may leave a stray one
                raise InputError(tr("'{name}' is no text: save it as CSV, XLSX or ODS.", name=layer.name))
            elif not layer.encoding and (foreign := text._foreign_lines()):
                pages = _code_pages(foreign)
                best = max(pages, key=lambda page: judge(foreign.decode(page, "replace")))
                text = replace(text, encoding=best, guess=pages[0])
            with text._open("rt") as file:
                return replace(text, separator=_separator(list(islice(file, SEEN_LINES))))

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with the number of its first line."""
        csv.field_size_limit(2**31 - 1)  # a shape may be long
        with _reading(self.layer), self._open("rt") as file:
            has_ended, line = [], 1

            def lines() -> Iterator[str]:
                yield from (each.replace("\0", "") for each in file)
                has_ended.append(True)

            reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True)
            for row in reader:
                if has_ended:  # while the reader was still within a cell
                    message = tr(
                        "Line {line:,} of '{name}' opens a quotation mark that nothing closes: correct it, or check "
                        "that the file is complete.",
                        line=line,
                        name=self.layer.name,
                    )
                    raise InputError(message)
                if line > 1 or not _STATED.fullmatch(self.separator.join(row)):
                    yield line, [cell.strip() for cell in row]
                line = reader.line_num + 1

    def _open(self, mode: str) -> IO[Any]:
        opener: Any = gzip.open if self.layer.path.lower().endswith(".gz") else open
        as_text = {"encoding": self.encoding, "newline": "", "errors": "replace" if self.guess else "strict"}
        return opener(self.layer.path, mode, **(as_text if mode == "rt" else {}))

    def _foreign_lines(self) -> bytes:
        """The first lines that are not UTF-8."""
        found = bytearray()
        with self._open("rb") as file:
            while len(found) < SEEN_BYTES and (lines := file.readlines(SEEN_BYTES)):
                try:
                    b"".join(lines).decode()
                except UnicodeError:
                    found += b"".join(line for line in lines if not line.isascii())
        return bytes(found)


@contextmanager
def _reading(layer: Layer) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, UnicodeError, LookupError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or error
        message = tr("Cannot read layer '{name}' ({reason}): check the file.", name=layer.name, reason=reason)
        raise InputError(message) from None


def _marked(start: bytes) -> str:
    """By its byte-order mark; or as UTF-16, whose digits and separators each have a zero byte on the same side."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 10 + 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return ""


def _code_pages(foreign: bytes) -> list[str]:
    """The likeliest first. A detector often mistakes a few Western names, so it is asked only if they look wrong."""
    first = WESTERN
    if not _looks_western(foreign.decode(WESTERN, "replace")):
        with suppress(ImportError):  # an engine of an earlier release
            from charset_normalizer import from_bytes

            words = b" ".join(word for word in re.split(rb'[\r\n\t;,"]', foreign) if not word.isascii())
            first = getattr(from_bytes(words, cp_isolation=list(CODE_PAGES)).best(), "encoding", WESTERN)
    return list(dict.fromkeys((first, *CODE_PAGES)))


def _looks_western(text: str) -> bool:
    """No signs within words, and few runs of letters with accents."""
    within = re.findall(r"(?<=[^\W\d])[^\0-\x7f](?=[^\W\d])", text)
    has_signs = any(unicodedata.category(each)[0] != "L" and each not in "’‘´–—·\xa0\xad" for each in within)
    runs = re.findall(r"[^\0-\x7f]+", text)
    return not has_signs and "\ufffd" not in text and sum(len(run) > 2 for run in runs) <= len(runs) / 10


def _separator(lines: list[str]) -> str:
    """The one that leaves the most cells without any of the others, but for those in numbers or between tabs."""
    if lines and (stated := _STATED.fullmatch(lines[0])):
        return stated[1]
    bare, scores = _PADDING.sub("", _ENCLOSED.sub("x", "".join(lines))).splitlines(), Counter[str]()
    for separator in SEPARATORS:
        others = set() if separator == "\t" else set(SEPARATORS) - {separator}
        rows = [cells for line in bare if len(cells := line.split(separator)) > 1]
        clean = [[others.isdisjoint(cell) or bool(_FIGURE.fullmatch(cell.strip())) for cell in row] for row in rows]
        scores[separator] = round(1000 * sum(sum(row) / len(row) for row in clean))
    return max(SEPARATORS, key=scores.__getitem__) if any(scores.values()) else ","
