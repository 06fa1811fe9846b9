from __future__ import annotations

from typing import Any

from ...core.job.tools import Validate
from ...core.text import tr
from .. import guesses
from .base import EngineAlgorithm, Group


class ValidateAlgorithm(EngineAlgorithm):
    job = Validate
    section = Group.TOOLS
    page = "tasks#check-a-map"
    keywords = tr("accuracy, error, score, compare, residuals, MAE, RMSE, R2, concordance, coverage")
    summary = tr(
        "Scores a map against a true raster, or against polygons or points with true values, beside an even spread."
    )
    advice = tr(
        "Use finer data that did not go into the map. Scoring against the zones themselves only shows that the map "
        "adds up."
    )

    def guess(self) -> dict[str, Any]:
        return guesses.map_and_its_zones()
