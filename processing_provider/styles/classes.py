"""Class limits and colours that suit a set of values."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import accumulate

from qgis.core import QgsColorBrewerPalette, QgsGradientColorRamp, QgsGradientStop
from qgis.PyQt.QtCore import QLocale
from qgis.PyQt.QtGui import QColor

from ...core.job.legends import NEXT_TO_NOTHING

WARM, PURPLES, DIVERGING, MEANS = "YlOrRd", "BuPu", "RdBu", "viridis"
_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")  # QGIS's own lies in a database that users can edit
CLEAR = QColor(255, 255, 255, 0)
STEPS = 8
PALEST = 0.03
CUT = 0.01  # of the values, at either end of a scale


@dataclass(frozen=True)
class Class:
    """The values above `lower`, up to and including `upper`."""

    lower: float
    upper: float
    colour: QColor

    def label(self, unit: str) -> str:
        lower, upper = (QLocale().toString(float(limit), "g", 9) for limit in (self.lower, self.upper))
        if self.upper == 0 and self.colour == CLEAR:
            return "0"
        if math.isinf(self.upper):
            return f"> {lower} {unit}".strip()
        return (f"≤ {upper} {unit}" if math.isinf(self.lower) else f"{lower} – {upper} {unit}").strip()


def classify_counts(values: Iterable[float], scheme: str = WARM) -> list[Class]:
    """Next to nothing is clear, so that what lies under the map shows."""
    known = [value for value in values if math.isfinite(value)]
    if not known or min(known) < 0:
        return classify(known, scheme)
    nothing = NEXT_TO_NOTHING * sum(known) / len(known)
    nothing = _round(nothing, 3 * nothing) if any(0 < value <= nothing for value in known) else 0
    classes = [each for each in classify([v for v in known if v > nothing], scheme) if each.upper > nothing]
    return [Class(-math.inf, nothing, CLEAR), *(replace(each, lower=max(each.lower, nothing)) for each in classes)]


def stretch(values: Iterable[float]) -> tuple[float, float] | None:
    """The ends of a continuous ramp, which a few extreme values do not move."""
    known = sorted(value for value in values if math.isfinite(value))
    if not known:
        return None
    low, high = _quantile(known, CUT), _quantile(known, 1 - CUT)
    low, high = (low, high) if low < high else (known[0], known[-1])
    return (_round(low, (high - low) / 20), _round(high, (high - low) / 20)) if low < high else (low, low + 1)


def ramp(scheme: str) -> QgsGradientColorRamp:
    colours = [*map(QColor, _VIRIDIS)] if scheme == MEANS else QgsColorBrewerPalette.listSchemeColors(scheme, 9)
    colours = colours[::-1] if scheme == DIVERGING else colours  # red for high
    stops = [QgsGradientStop(index / (len(colours) - 1), colour) for index, colour in enumerate(colours)]
    return QgsGradientColorRamp(colours[0], colours[-1], False, stops[1:-1])


def classify(values: Iterable[float], scheme: str = WARM) -> list[Class]:
    """Values of both signs diverge from zero, skewed ones rise by a factor, and others by equal steps."""
    known = sorted(value for value in values if math.isfinite(value))
    if not known:
        return []
    low, high = _quantile(known, CUT), _quantile(known, 1 - CUT)
    if low < 0 < high and scheme != MEANS:
        reach = max(-low, high)
        limits, scheme = [_round(reach * share, reach / 4) for share in (-0.75, -0.4, -0.1, 0.1, 0.4, 0.75)], DIVERGING
    elif low >= 0 and known[-1] > 0 and _quantile(known, 0.5) - low <= (high - low) / 6:
        limits = _by_factor([value for value in known if value > 0])
    else:
        step = (high - low) / STEPS
        limits = [_round(low + step * index, step) for index in range(1, STEPS)]
    return between(sorted(set(limits)), scheme)


def between(limits: list[float], scheme: str) -> list[Class]:
    gradient, count = ramp(scheme), len(limits) + 1
    colours = [gradient.color((index + 0.5) / count) for index in range(count)]
    return [Class(*parts) for parts in zip([-math.inf, *limits], [*limits, math.inf], colours)]


def _by_factor(positive: list[float]) -> list[float]:
    """The palest class has a small share of the total, however many values that is."""
    high, held = _quantile(positive, 1 - CUT), list(accumulate(positive))
    low = max(min(positive[max(bisect(held, PALEST * held[-1]) - 1, 0)], high / 10), high / 1000)
    limits = [low * (high / low) ** (index / (STEPS - 2)) for index in range(STEPS - 1)]
    return [_round(limit, limit) for limit in limits]


def _quantile(ordered: list[float], share: float) -> float:
    return ordered[round(share * (len(ordered) - 1))]


def _round(value: float, scale: float) -> float:
    """To the first digit of `scale`, or to the second if the first is small."""
    return round(value, -math.floor(math.log10(scale / 3))) if scale > 0 else value
