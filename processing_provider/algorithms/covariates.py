from ...core.job.tools import Covariates
from ...core.text import tr
from .base import EngineAlgorithm, Group


class CovariatesAlgorithm(EngineAlgorithm):
    job = Covariates
    section = Group.TOOLS
    page = "vectors"
    keywords = tr("rasterize, footprints, roads, points, density, length, area, distance, proximity")
    summary = tr(
        "Measures points, lines or polygons in each cell: their exact count, length or area, and the distance to the "
        "nearest."
    )
    advice = tr(
        "The methods take vector layers directly and make these same bands. Use this to look at them, or to get one "
        "band for each class or for the amounts in a field."
    )
