"""How large a table of values may be. It is held in memory, at about 70 bytes a cell."""

from __future__ import annotations

from ..errors import InputError
from ..text import tr

MOST_MB, MOST_UNPACKED_MB, MOST_CELLS = 100, 800, 20_000_000


def check_megabytes(name: str, size: int, most: int = MOST_MB) -> None:
    if size > most * 10**6:
        message = tr(
            "Table '{name}' holds over {most:,} MB, which is the limit: keep only the rows and columns that you need.",
            name=name,
            most=most,
        )
        raise InputError(message)


def check_cells(name: str, cells: int) -> None:
    if cells > MOST_CELLS:
        message = tr(
            "Table '{name}' spans over {most:,} cells, which is the limit: keep only the rows and columns that you "
            "need, and delete any stray cell far from the others.",
            name=name,
            most=MOST_CELLS,
        )
        raise InputError(message)
