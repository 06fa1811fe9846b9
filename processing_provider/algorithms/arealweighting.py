from ...core.job.methods import ArealWeighting
from ...core.text import tr
from .base import EngineAlgorithm, Group


class ArealWeightingAlgorithm(EngineAlgorithm):
    job = ArealWeighting
    section = Group.CLASSIC
    keywords = tr("areal interpolation, dasymetric, apportion, reaggregate, overlay, land cover, population, census")
    summary = tr(
        "Shares each zone's value among its cells by area, by weights or by class. Given covariates, or classes "
        "without a table, it learns the weights from the zones."
    )
    advice = tr(
        "Choose it when one layer, such as building footprints or a raster of them, already says where the quantity "
        "is. It is the fastest method and the easiest to explain. To move values to other polygons without a map, use "
        "'Transfer values to other polygons'."
    )
