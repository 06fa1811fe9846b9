from __future__ import annotations

from typing import Any

from ...core.job.methods import Auto
from ...core.text import tr
from .. import guesses
from .base import EngineAlgorithm, Group


class AutoAlgorithm(EngineAlgorithm):
    job = Auto
    section = Group.AUTOMATIC
    keywords = tr("disaggregate, downscale, dasymetric, population, census, best, compare, ensemble, cross-validation")
    summary = tr(
        "Turns the values of zones into a fine map that adds up. It tests the methods on your own data, by merging "
        "neighbouring zones and seeing which method splits them best."
    )
    advice = tr(
        "Start here if you do not know which method to choose. Give zones with a value field, or a coarse raster, and "
        "any rasters, points, lines or polygons that tell where the quantity is. The report says what was chosen and "
        "how well it did. To move values to other polygons without a map, use 'Transfer values to other polygons'."
    )

    def guess(self) -> dict[str, Any]:
        return {**guesses.FOR_TARGETS}
