"""The row of a table that only sums up the others."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

_TOTAL = re.compile(
    r"(grand |sub-?)?total[ei]?s?( geral| general| général)?|sum|summe|insgesamt|gesamt|zusammen|ensemble|totaal|totalt"
    r"|i alt|yhteensä|ogółem|razem|celkem|spolu|összesen|ukupno|toplam|jumlah"
    r"|всего|итого|σύνολο|合計|合计|総数|总计|합계",
    re.IGNORECASE,
)


def names_a_total(row: Sequence[Any]) -> bool:
    """By its first cell alone: a later one may say so of all ages or both sexes."""
    first = next((cell for cell in row if cell != ""), "")
    return isinstance(first, str) and bool(_TOTAL.fullmatch(first.strip(" :*")))
