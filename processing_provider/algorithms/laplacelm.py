from ...core.job.statistical import LaplaceLM
from ...core.text import tr
from .base import EngineAlgorithm, Group


class LaplaceLMAlgorithm(EngineAlgorithm):
    job = LaplaceLM
    section = Group.STATISTICAL
    keywords = tr("downscale, additive model, spline, smooth, bounded, uncertainty, credible interval")
    summary = tr(
        "Fits smooth effects of the covariates, and a spatial smooth, directly to the zones' values, with limits for "
        "every cell."
    )
    advice = tr(
        "Choose it when effects are curved, when values must stay positive or between bounds, or when you want "
        "uncertainty without the wait for a sampler."
    )
