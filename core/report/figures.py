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


def error_text(error: float, unit: str) -> str:
    return f"{shown(error, 2)} {unit}".strip()


def length(metres: float) -> str:
    rounded = float(f"{metres:.2g}")
    return f"{shown(rounded / 1000)} km" if rounded >= 1000 else f"{shown(rounded)} m"


def percent(share: float) -> str:
    return f"{shown(round(100 * share, 1), 1)}%"


def without_dust(value: float, scale: float) -> float:
    """Zero for what rounding has left of a difference between numbers of this scale."""
    return 0.0 if abs(value) < EXACT * abs(scale) else value


def _trimmed(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number
