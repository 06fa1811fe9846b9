from ...core.job.methods import Dissever
from ...core.text import tr
from .base import EngineAlgorithm, Group


class DisseverAlgorithm(EngineAlgorithm):
    job = Dissever
    section = Group.LEARNING
    keywords = tr("downscale, sharpen, soil, temperature, regression, additive model, random forest, gradient boosting")
    summary = tr(
        "Regresses the map on fine covariates, balances it to the zones, and repeats (Malone and others, 2012)."
    )
    advice = tr(
        "Choose it to sharpen a coarse raster, such as soil carbon or temperature, when there are many zones and "
        "covariates that relate to the quantity."
    )
