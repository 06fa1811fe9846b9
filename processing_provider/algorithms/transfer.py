from __future__ import annotations

from typing import Any

from ...core.job.transfer import Transfer
from ...core.text import tr
from .. import guesses
from .base import EngineAlgorithm, Group


class TransferAlgorithm(EngineAlgorithm):
    job = Transfer
    section = Group.START
    page = "transfer"
    keywords = tr(
        "areal interpolation, apportion, census, crosswalk, overlay, dasymetric, hexagons, buildings, addresses, "
        "margin of error, tobler"
    )
    summary = tr(
        "Moves counts, averages, categories and margins of error from zones to other polygons, to points or to "
        "hexagons, by exact overlay."
    )
    advice = tr(
        "Give footprints, addresses, roads or a population raster as weights, so that people go where they live. For "
        "a raster map, or to learn the weights from several layers, use one of the methods."
    )

    def guess(self) -> dict[str, Any]:
        return guesses.zones_and_count() | guesses.FOR_TARGETS
