from ...core.job.statistical import BayesianRegression
from ...core.text import tr
from .base import EngineAlgorithm, Group


class BayesianRegressionAlgorithm(EngineAlgorithm):
    job = BayesianRegression
    section = Group.STATISTICAL
    keywords = tr("disease mapping, incidence, prevalence, risk, Poisson, binomial, epidemiology, uncertainty")
    summary = tr(
        "Models a rate per cell from covariates, a spatial field and a zone effect, and takes the zones' values as "
        "noisy observations of it."
    )
    advice = tr(
        "Choose it for cases of a disease or other small counts, with the population at risk as weights, or for "
        "positives among a number tested. By default the map is the model's estimate and does not add up to each zone "
        "exactly."
    )
