"""Each method's own parameters. Names and enum positions are public: append, never change."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ..errors import InputError
from ..text import tr
from .opendata import OpenLayer
from .options import Kind, Layer, option
from .shared import LEARNING, VARIANCES, Disaggregation


class Boundary(IntEnum):
    FREE = 0
    ZERO = 1


class Learner(IntEnum):
    ADDITIVE = 0
    LINEAR = 1
    FOREST = 2
    BOOSTING = 3


class Start(IntEnum):
    AUTO = 0
    AREAL = 1
    PYCNOPHYLACTIC = 2
    WEIGHTED = 3
    SMOOTHED = 4
    LEARNED = 5
    LAPLACELM = 6
    DISSEVER = 7
    CONTRASTS = 8


class Loss(IntEnum):
    AUTO = 0
    MAE = 1
    RMSE = 2
    HUBER = 3
    POISSON = 4


class StopRule(IntEnum):
    MEAN_OF_LAST = 0
    HIGHEST_DEVIATION = 1
    LAST = 2


class Candidate(IntEnum):
    AREALWEIGHTING = 0
    PYCNOPHYLACTIC = 1
    DISSEVER = 2
    LAPLACELM = 3
    ATPRK = 4
    BAYESIANREGRESSION = 5
    CNN = 6


TITLES = {
    Candidate.AREALWEIGHTING: tr("Areal weighting"),
    Candidate.PYCNOPHYLACTIC: tr("Pycnophylactic interpolation"),
    Candidate.DISSEVER: tr("Dissever"),
    Candidate.LAPLACELM: tr("Laplace-LM disaggregation"),
    Candidate.ATPRK: tr("Bayesian area-to-point regression kriging"),
    Candidate.BAYESIANREGRESSION: tr("Bayesian disaggregation regression"),
    Candidate.CNN: tr("CNN self-training"),
}


# fmt: off
@dataclass(frozen=True)
class ArealWeighting(Disaggregation):
    algorithm = "arealweighting"
    title = TITLES[Candidate.AREALWEIGHTING]
    unused = VARIANCES

    class_weights: tuple[tuple[float, float], ...] = option(
        Kind.TABLE, tr("Class weights"),
        tr("The relative density of classes of the class raster, such as 0 for water. That of any other class is "
           "learned from the zones."),
        (), columns=(tr("Class"), tr("Weight")))

    def check(self) -> None:
        super().check()
        others = self.covariates or self.step_covariates or set(self.open_data) - {OpenLayer.LANDCOVER}
        if self.class_weights and (len(self.categorical) + bool(self.open_data) != 1 or others):
            raise InputError(tr("CLASS_WEIGHTS needs exactly one class raster in CATEGORICAL and no COVARIATES, or "
                                "only the land cover of OPEN_DATA."))
        codes = [code for code, _ in self.class_weights]
        for code, weight in self.class_weights:
            if weight < 0 or codes.count(code) > 1:
                raise InputError(tr("CLASS_WEIGHTS must give class {code:g} one weight of zero or more.", code=code))


@dataclass(frozen=True)
class Pycnophylactic(Disaggregation):
    algorithm = "pycnophylactic"
    title = TITLES[Candidate.PYCNOPHYLACTIC]
    unused = (
        *(*VARIANCES, *LEARNING, "COVARIATES", "CATEGORICAL", "CLASS_LAYER", "CLASS_FIELD"),
        *("OPEN_DATA", "OPEN_DATA_YEAR", "OUTPUT_MODEL"),
    )

    boundary: Boundary = option(
        Kind.CHOICE, tr("Outer boundary"), tr("Whether the surface levels out at the edge, or falls to zero there."),
        Boundary.FREE, choices={Boundary.FREE: tr("Free"), Boundary.ZERO: tr("Zero outside")})
    tolerance: float = option(
        Kind.NUMBER, tr("Tolerance"), tr("Stop when the surface changes by less than this share of its mean."), 1e-4,
        minimum=1e-12, maximum=1, advanced=True)


@dataclass(frozen=True)
class SelfTraining(Disaggregation):
    """A method that refines a first map."""

    start: Start = option(
        Kind.CHOICE, tr("Start"), tr("The first map, which the iterations refine."), Start.AUTO, advanced=True,
        choices={
            Start.AUTO: tr("Automatic"), Start.AREAL: TITLES[Candidate.AREALWEIGHTING],
            Start.PYCNOPHYLACTIC: TITLES[Candidate.PYCNOPHYLACTIC], Start.WEIGHTED: tr("Weighted by the start raster"),
            Start.SMOOTHED: tr("Weighted by the start raster, smoothed"), Start.LEARNED: tr("Learned weights"),
            Start.LAPLACELM: TITLES[Candidate.LAPLACELM], Start.DISSEVER: TITLES[Candidate.DISSEVER],
            Start.CONTRASTS: tr("Regression on contrasts")})
    start_raster: Layer | None = option(
        Kind.RASTER, tr("Start raster"), tr("The first map is in proportion to this raster."), advanced=True)
    blur_start: bool = option(
        Kind.BOOLEAN, tr("Blur the smoothed start"),
        tr("On, the smoothed start averages neighbouring cells, as in the CNN paper. Off, it keeps the raster's detail "
           "and smooths only the steps at the zones' borders."), False, advanced=True)

    def check(self) -> None:
        super().check()
        if not self.has_layers:
            raise InputError(tr("This method learns from layers: choose some in COVARIATES, CATEGORICAL or OPEN_DATA."))
        if self.start in (Start.WEIGHTED, Start.SMOOTHED) and not self.start_raster:
            raise InputError(tr("A weighted START needs a raster: set START_RASTER."))


@dataclass(frozen=True)
class Dissever(SelfTraining):
    algorithm = "dissever"
    title = TITLES[Candidate.DISSEVER]

    learner: Learner = option(
        Kind.CHOICE, tr("Learner"), tr("The regression of the map on the covariates."), Learner.ADDITIVE,
        choices={Learner.ADDITIVE: tr("Additive model"), Learner.LINEAR: tr("Linear"),
                 Learner.FOREST: tr("Random forest"), Learner.BOOSTING: tr("Gradient boosting")})
    max_iterations: int = option(
        Kind.INTEGER, tr("Most iterations"), tr("Running on to convergence usually overfits."), 6,
        minimum=1, maximum=10_000, advanced=True)
    tolerance: float = option(
        Kind.NUMBER, tr("Tolerance"), tr("Stop when the mean change of the map is below this share of its spread."),
        1e-3, minimum=0, advanced=True)
    sample_cells: int = option(
        Kind.INTEGER, tr("Cells to learn from"), tr("A larger study is learned from a seeded sample of this size."),
        500_000, minimum=1000, advanced=True)


@dataclass(frozen=True)
class Cnn(SelfTraining):
    algorithm = "cnn"
    title = TITLES[Candidate.CNN]
    unused = VARIANCES

    loss: Loss = option(
        Kind.CHOICE, tr("Loss"), tr("Automatic: Poisson for counts, RMSE for means."), Loss.AUTO, advanced=True,
        choices={Loss.AUTO: tr("Automatic"), Loss.MAE: "MAE", Loss.RMSE: "RMSE", Loss.HUBER: tr("Huber"),
                 Loss.POISSON: tr("Poisson")})
    iterations: int = option(
        Kind.INTEGER, tr("Iterations"),
        tr("Rounds of training, prediction and balancing. 0 chooses 12 to 24, from the size of the grid."), 0,
        minimum=0, maximum=1000)
    epochs: int = option(
        Kind.INTEGER, tr("Epochs"), tr("Passes over the patches in each iteration."), 1, minimum=1, maximum=1000,
        advanced=True)
    stop_rule: StopRule = option(
        Kind.CHOICE, tr("Iteration to keep"), tr("The mean of the later half is the steadiest."),
        StopRule.MEAN_OF_LAST, advanced=True,
        choices={StopRule.MEAN_OF_LAST: tr("Mean of the later half"),
                 StopRule.HIGHEST_DEVIATION: tr("Highest standard deviation"), StopRule.LAST: tr("The last")})
    smooth_balance: bool = option(
        Kind.BOOLEAN, tr("Balance smoothly"),
        tr("Spread the last correction across the zones' borders. Turn it off where the quantity really jumps there."),
        True, advanced=True)
    equivariance_weight: float = option(
        Kind.NUMBER, tr("Weight of equivariance"), tr("Penalises a different answer for a turned or flipped patch."),
        0.1, minimum=0, advanced=True)
    homogeneity_weight: float = option(
        Kind.NUMBER, tr("Weight of homogeneity"), tr("Penalises flat patches."), 0.01, minimum=0, advanced=True)
    huber_delta: float = option(
        Kind.NUMBER, tr("Huber threshold"), tr("Errors above this count linearly."), 1.0, minimum=1e-9, advanced=True)
    standardize: bool = option(
        Kind.BOOLEAN, tr("Standardise"), tr("Off, the losses are in the map's own units, as in the paper."), True,
        advanced=True)
    channels: int = option(
        Kind.INTEGER, tr("Channels"), tr("The width of the network's top level."), 8, minimum=2, maximum=128,
        advanced=True)
    depth: int = option(
        Kind.INTEGER, tr("Depth"), tr("How often the network halves a patch."), 2, minimum=1, maximum=4, advanced=True)
    patch_size: int = option(
        Kind.INTEGER, tr("Patch size"), tr("Cells on a side of a training patch."), 32, minimum=16, maximum=128,
        advanced=True)
    patches: int = option(
        Kind.INTEGER, tr("Patches"), tr("Drawn anew in each iteration. 0 chooses from the size of the grid."), 0,
        minimum=0, maximum=1_000_000, advanced=True)
    batch_size: int = option(
        Kind.INTEGER, tr("Batch size"), tr("Patches in one training step."), 16, minimum=1, maximum=1024, advanced=True)
    learning_rate: float = option(
        Kind.NUMBER, tr("Learning rate"), tr("The step size of the Adam optimiser."), 0.005, minimum=1e-7, maximum=1,
        advanced=True)


@dataclass(frozen=True)
class Auto(Disaggregation):
    algorithm = "auto"
    title = tr("Disaggregate (automatic)")

    methods: tuple[Candidate, ...] = option(
        Kind.CHOICES, tr("Methods to compare"),
        tr("Areal weighting stands for the regression on contrasts, and pycnophylactic for a smooth surface. The "
           "methods that are off by default take longer and seldom add anything."),
        (Candidate.AREALWEIGHTING, Candidate.PYCNOPHYLACTIC, Candidate.DISSEVER, Candidate.LAPLACELM),
        choices=TITLES, advanced=True)
    folds: int = option(
        Kind.INTEGER, tr("Folds"), tr("How many different merges of neighbouring zones test the methods."), 2,
        minimum=1, maximum=50, advanced=True)
    simulations: int = option(
        Kind.INTEGER, tr("Simulations"), tr("The number of bands of the simulations."), 10,
        minimum=1, maximum=1000, advanced=True)
    output_draws: str | None = option(
        Kind.OUTPUT_RASTER, tr("Simulations"), tr("Equally likely maps as bands; each honours the zones."))

    @property
    def tries_cnn(self) -> bool:
        return Candidate.CNN in self.methods
# fmt: on
