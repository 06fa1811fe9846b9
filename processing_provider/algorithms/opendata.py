from ...core.job.opendata import OpenData
from ...core.text import tr
from .base import EngineAlgorithm, Group


class OpenDataAlgorithm(EngineAlgorithm):
    job = OpenData
    section = Group.TOOLS
    page = "opendata"
    default_outputs = ("OUTPUT_BUILTUP", "OUTPUT_LANDCOVER", "OUTPUT_TERRAIN")
    keywords = tr("download, covariates, GHSL, built-up, WorldCover, land cover, Copernicus, DEM, elevation, slope")
    summary = tr("Downloads free layers of buildings, land cover and terrain for some zones or an extent.")
    advice = tr(
        "The methods fetch these same layers themselves, under 'Open data to download'. Use this to look at them, or "
        "to take them to a computer without a connection."
    )
