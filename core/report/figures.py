"""Numbers as a reader writes them: rounded, with the locale's separators, and never with an ``e``."""

from __future__ import annotations

import math

from ..outputs.audit import EXACT
from ..text import localised

LEAST_PLAIN, MOST_PLAIN = 1e-6, 1e15  # beyond these, a power of ten is easier to read than the zeros
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def shown(value: float | None, digits: int = 4) -> str:
    """With `digits` significant digits, but all of those before the decimal point."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    if not LEAST_PLAIN <= abs(value) < MOST_PLAIN:
        return f"{localised(_trimmed(mantissa))} × 10{str(int(exponent)).translate(_RAISED)}"
    return localised(_trimmed(f"{value:,.{max(digits - 1 - int(exponent), 0)}f}"))


def with_error(value: float, sd: float) -> tuple[str, str]:
    """The value has the digits that its error leaves meaningful."""
    if abs(sd) <= EXACT * abs(value):
        return shown(value), "0"
    return shown(value, 2 + max(int(math.log10(abs(value) / sd) + 0.5), 0) if value else 2), shown(sd, 2)


def _trimmed(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number
