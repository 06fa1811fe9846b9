"""What a map's legend is the same in, in QGIS and in the report: its unit, and what it leaves clear."""

from __future__ import annotations

from ..text import tr
from .shared import Disaggregation
from .statistical import BayesianRegression

NEXT_TO_NOTHING = 0.01  # of the average cell; so cells with less hold under 1% of a count between them
_SYMBOLS = {  # for the spellings of NetCDF and GRIB
    **dict.fromkeys(
        ("c", "degc", "deg_c", "celsius", "degree_c", "degrees_c", "degree_celsius", "degrees_celsius"), "°C"
    ),
    **dict.fromkeys(("degf", "fahrenheit"), "°F"),
    "percent": "%",
    "1": "",
}


def symbol(stated: str) -> str:
    return _SYMBOLS.get(stated.strip().lower().replace(" ", "_"), stated.strip())


def rate_unit(job: Disaggregation) -> str:
    """Of a count's OUTPUT_RATE."""
    if not job.weights:
        return tr("per km²")
    return tr("per person at risk") if has_risk_map(job) else tr("per unit of {weights}", weights=job.weights.name)


def has_risk_map(job: Disaggregation) -> bool:
    """Beside the map. A prevalence without a population is the map itself."""
    return isinstance(job, BayesianRegression) and bool(job.weights) and not job.is_mean
