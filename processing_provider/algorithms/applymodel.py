from ...core.job.tools import ApplyModel
from ...core.text import tr
from .base import EngineAlgorithm, Group


class ApplyModelAlgorithm(EngineAlgorithm):
    job = ApplyModel
    section = Group.TOOLS
    page = "tasks#use-a-model-again"
    keywords = tr("predict, transfer, reuse, scenario, another year, saved model")
    summary = tr(
        "Predicts a map from a saved model and new covariates. With zones, the map is also balanced to their values."
    )
    advice = tr("Choose it for another year, area or resolution. Covariates are matched to the model's by layer name.")
