"""One file for each entry of the toolbox. Parameters come from the job that it names."""

from .applymodel import ApplyModelAlgorithm
from .arealweighting import ArealWeightingAlgorithm
from .atprk import AtprkAlgorithm
from .auto import AutoAlgorithm
from .bayesianregression import BayesianRegressionAlgorithm
from .cnn import CnnAlgorithm
from .covariates import CovariatesAlgorithm
from .dissever import DisseverAlgorithm
from .exampledata import ExampleDataAlgorithm
from .laplacelm import LaplaceLMAlgorithm
from .opendata import OpenDataAlgorithm
from .pycnophylactic import PycnophylacticAlgorithm
from .questions import CountsAlgorithm, RiskAlgorithm, SharpenAlgorithm
from .setup import SetupAlgorithm
from .transfer import TransferAlgorithm
from .validate import ValidateAlgorithm

ALGORITHMS = (
    CountsAlgorithm,
    SharpenAlgorithm,
    RiskAlgorithm,
    TransferAlgorithm,
    AutoAlgorithm,
    ArealWeightingAlgorithm,
    PycnophylacticAlgorithm,
    DisseverAlgorithm,
    LaplaceLMAlgorithm,
    AtprkAlgorithm,
    BayesianRegressionAlgorithm,
    CnnAlgorithm,
    ApplyModelAlgorithm,
    CovariatesAlgorithm,
    OpenDataAlgorithm,
    ValidateAlgorithm,
    ExampleDataAlgorithm,
    SetupAlgorithm,
)
