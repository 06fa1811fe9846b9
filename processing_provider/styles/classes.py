"""Class limits and colours that suit a set of values."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from qgis.core import QgsColorBrewerPalette
from qgis.PyQt.QtCore import QLocale
from qgis.PyQt.QtGui import QColor

WARM, PURPLES, DIVERGING = "YlOrRd", "BuPu", "RdBu"
STEPS = 8


@dataclass(frozen=True)
class Class:
    """The values above `lower`, up to and including `upper`."""

    lower: float
    upper: float
    colour: QColor

    @property
    def label(self) -> str:
        lower, upper = (QLocale().toString(limit, "g", 9) for limit in (self.lower, self.upper))
        if math.isinf(self.upper):
            return f"> {lower}"
        return f"≤ {upper}" if math.isinf(self.lower) else f"{lower} – {upper}"


def classify(values: Iterable[float], scheme: str = WARM) -> list[Class]:
    """Values of both signs diverge from zero, skewed ones rise by a factor, and others by equal steps."""
    known = sorted(value for value in values if math.isfinite(value))
    if not known:
        return []
    low, high = _quantile(known, 0.01), _quantile(known, 0.99)
    if low < 0 < high:
        reach = max(-low, high)
        limits, scheme = [_round(reach * share, reach / 4) for share in (-0.75, -0.4, -0.1, 0.1, 0.4, 0.75)], DIVERGING
    elif low >= 0 and known[-1] > 0 and _quantile(known, 0.5) - low <= (high - low) / 6:
        limits = _by_factor([value for value in known if value > 0])
    else:
        step = (high - low) / STEPS
        limits = [_round(low + step * index, step) for index in range(1, STEPS)]
    return between(sorted(set(limits)), scheme)


def between(limits: list[float], scheme: str) -> list[Class]:
    colours = QgsColorBrewerPalette.listSchemeColors(scheme, max(3, len(limits) + 1))
    if scheme == DIVERGING:
        colours.reverse()  # red for high
    return [Class(*parts) for parts in zip([-math.inf, *limits], [*limits, math.inf], colours)]


def _by_factor(positive: list[float]) -> list[float]:
    high = _quantile(positive, 0.99)
    low = max(_quantile(positive, 0.15), high / 1000)
    limits = [low * (high / low) ** (index / (STEPS - 2)) for index in range(STEPS - 1)]
    return [_round(limit, limit) for limit in limits]


def _quantile(ordered: list[float], share: float) -> float:
    return ordered[round(share * (len(ordered) - 1))]


def _round(value: float, scale: float) -> float:
    """To the first digit of `scale`, or to the second if the first is small."""
    return round(value, -math.floor(math.log10(scale / 3))) if scale > 0 else value
