from ...core.job.methods import Pycnophylactic
from ...core.text import tr
from .base import EngineAlgorithm, Group


class PycnophylacticAlgorithm(EngineAlgorithm):
    job = Pycnophylactic
    section = Group.CLASSIC
    keywords = tr("Tobler, smooth, mass preserving, volume preserving, density, surface, population")
    summary = tr("Finds the smoothest surface that gives back every zone's value (Tobler, 1979).")
    advice = tr(
        "Choose it when you have no covariates and the quantity changes gradually across borders. It cannot find a "
        "town inside a zone: for that, give weights or use a method with covariates."
    )
