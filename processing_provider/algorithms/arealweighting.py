from ...core.job.methods import ArealWeighting
from ...core.text import tr
from .base import EngineAlgorithm, Group


class ArealWeightingAlgorithm(EngineAlgorithm):
    job = ArealWeighting
    section = Group.CLASSIC
    keywords = tr("areal interpolation, dasymetric, apportion, reaggregate, overlay, land cover, population, census")
    summary = tr(
        "Shares each zone's value among its cells by area, by a weights raster or by class. Given covariates, or "
        "classes without a table, it learns the weights from the zones."
    )
    advice = tr(
        "Choose it to move values to other polygons, or when one raster, such as buildings, already says where the "
        "quantity is. It is the fastest method and the easiest to explain, but it leaves steps at the zones' borders."
    )
