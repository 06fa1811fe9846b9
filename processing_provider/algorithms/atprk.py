from ...core.job.statistical import Atprk
from ...core.text import tr
from .base import EngineAlgorithm, Group


class AtprkAlgorithm(EngineAlgorithm):
    job = Atprk
    section = Group.STATISTICAL
    keywords = tr("ATPRK, kriging, geostatistics, variogram, downscale, point samples, simulation, uncertainty")
    summary = tr(
        "Regresses the zones' values on the covariates and kriges the rest from zones to cells, with the uncertainty "
        "of the variogram included."
    )
    advice = tr(
        "Choose it for a continuous quantity with spatial correlation, above all if you also have measurements at "
        "points. Without points the variation inside a zone is hard to learn, and the limits are less reliable."
    )
