from ...core.job.tools import ExampleData
from ...core.text import tr
from .base import EngineAlgorithm, Group


class ExampleDataAlgorithm(EngineAlgorithm):
    job = ExampleData
    section = Group.TOOLS
    page = "tutorial"
    keywords = tr("sample, demo, tutorial, test, synthetic")
    summary = tr(
        "Generates a region with zones, a census table, covariates, footprints, roads, targets and the true maps."
    )
    advice = tr("Use it to try the methods and to validate them. The Finescale menu also loads it into the project.")
