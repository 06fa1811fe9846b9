"""Each method's own parameters. Names and enum positions are public: append, never change."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ..errors import InputError
from ..text import tr
from .options import Kind, Layer, option
from .shared import UNCERTAINTY, VARIANCES, Disaggregation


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


class LaplaceLink(IntEnum):
    AUTO = 0
    IDENTITY = 1
    EXPONENTIAL = 2
    LOGISTIC = 3


class Variance(IntEnum):
    AUTO = 0
    CONSTANT = 1
    MEAN = 2
    SQUARED_MEAN = 3


class Spatial(IntEnum):
    TENSOR = 0
    THIN_PLATE = 1
    NONE = 2


class Family(IntEnum):
    AUTO = 0
    POISSON = 1
    BINOMIAL = 2
    GAUSSIAN = 3


class RegressionLink(IntEnum):
    AUTO = 0
    IDENTITY = 1
    LOG = 2
    LOGIT = 3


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
    unused = (*UNCERTAINTY, *VARIANCES)

    class_weights: tuple[tuple[float, float], ...] = option(
        Kind.TABLE, tr("Class weights"),
        tr("The relative density of each class of the class raster. Without a table it is learned from the zones."),
        (), columns=(tr("Class"), tr("Weight")))

    def check(self) -> None:
        super().check()
        if self.class_weights and (len(self.categorical) != 1 or self.covariates):
            raise InputError(tr("CLASS_WEIGHTS needs exactly one class raster in CATEGORICAL and no COVARIATES."))
        codes = [code for code, _ in self.class_weights]
        for code, weight in self.class_weights:
            if weight < 0 or codes.count(code) > 1:
                raise InputError(tr("CLASS_WEIGHTS must give class {code:g} one weight of zero or more.", code=code))


@dataclass(frozen=True)
class Pycnophylactic(Disaggregation):
    algorithm = "pycnophylactic"
    title = TITLES[Candidate.PYCNOPHYLACTIC]
    unused = (*UNCERTAINTY, *VARIANCES, "COVARIATES", "CATEGORICAL", "OUTPUT_MODEL")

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
            Start.LAPLACELM: TITLES[Candidate.LAPLACELM], Start.DISSEVER: TITLES[Candidate.DISSEVER]})
    start_raster: Layer | None = option(
        Kind.RASTER, tr("Start raster"), tr("The first map is in proportion to this raster."), advanced=True)
    blur_start: bool = option(
        Kind.BOOLEAN, tr("Blur the smoothed start"),
        tr("On, the smoothed start averages neighbouring cells, as in the CNN paper. Off, it keeps the raster's detail "
           "and smooths only the steps at the zones' borders."), False, advanced=True)

    def check(self) -> None:
        super().check()
        if not self.covariates and not self.categorical:
            raise InputError(tr("This method learns from rasters: choose at least one in COVARIATES or CATEGORICAL."))
        if self.start in (Start.WEIGHTED, Start.SMOOTHED) and not self.start_raster:
            raise InputError(tr("A weighted START needs a raster: set START_RASTER."))


@dataclass(frozen=True)
class Dissever(SelfTraining):
    algorithm = "dissever"
    title = TITLES[Candidate.DISSEVER]
    unused = UNCERTAINTY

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
class LaplaceLM(Disaggregation):
    algorithm = "laplacelm"
    title = TITLES[Candidate.LAPLACELM]

    link: LaplaceLink = option(
        Kind.CHOICE, tr("Link"), tr("Exponential keeps values positive; logistic keeps them between the bounds."),
        LaplaceLink.AUTO, advanced=True,
        choices={LaplaceLink.AUTO: tr("Automatic"), LaplaceLink.IDENTITY: tr("Identity"),
                 LaplaceLink.EXPONENTIAL: tr("Exponential"), LaplaceLink.LOGISTIC: tr("Logistic")})
    variance: Variance = option(
        Kind.CHOICE, tr("Variance of a cell"), tr("How the scatter of a cell grows with its expected value."),
        Variance.AUTO, advanced=True,
        choices={Variance.AUTO: tr("Automatic"), Variance.CONSTANT: tr("Constant"),
                 Variance.MEAN: tr("Proportional to the mean"),
                 Variance.SQUARED_MEAN: tr("Proportional to the squared mean")})
    spatial: Spatial = option(
        Kind.CHOICE, tr("Spatial smooth"), tr("A smooth surface for what the covariates do not explain."),
        Spatial.TENSOR, advanced=True,
        choices={Spatial.TENSOR: tr("Tensor product"), Spatial.THIN_PLATE: tr("Thin plate"), Spatial.NONE: tr("None")})
    covariate_basis: int = option(
        Kind.INTEGER, tr("Basis functions per covariate"), tr("0 chooses from the number of zones."), 0,
        minimum=0, maximum=60, advanced=True)
    spatial_basis: int = option(
        Kind.INTEGER, tr("Spatial basis functions"), tr("0 chooses from the number of zones."), 0,
        minimum=0, maximum=500, advanced=True)
    ripple_penalty: bool = option(
        Kind.BOOLEAN, tr("Penalise fine ripples"),
        tr("A further learned penalty that suits very smooth effects. Turn it off for the paper's model."), True,
        advanced=True)
    max_iterations: int = option(
        Kind.INTEGER, tr("Most iterations"), tr("The fit warns if it has not converged by then."), 200,
        minimum=1, maximum=10_000, advanced=True)

    def check(self) -> None:
        super().check()
        if self.link == LaplaceLink.LOGISTIC and self.upper is None:
            raise InputError(tr("The logistic link needs bounds: set UPPER, and LOWER if it is not 0."))


@dataclass(frozen=True)
class Atprk(Disaggregation):
    algorithm = "atprk"
    title = TITLES[Candidate.ATPRK]
    unused = ("OUTPUT_MODEL",)

    points: Layer | None = option(
        Kind.POINTS, tr("Point samples"),
        tr("Measurements at points, which make the limits reliable. For counts: per unit of weight, or per km²."))
    point_field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Value field of the points"), tr("One for each field or band of the zones."), (),
        parent="POINTS")
    chains: int = option(
        Kind.INTEGER, tr("Chains"), tr("Independent runs of the sampler."), 4, minimum=2, maximum=32, advanced=True)
    draws: int = option(
        Kind.INTEGER, tr("Draws per chain"), tr("Kept after a warm-up of half as many."), 800,
        minimum=20, maximum=1_000_000, advanced=True)
    prior_range: float | None = option(
        Kind.NUMBER, tr("Prior range (m)"), tr("The expected distance at which correlation falls to about 0.14."),
        minimum=1e-9, advanced=True)
    prior_sill: float | None = option(
        Kind.NUMBER, tr("Prior partial sill"), tr("The expected variance of the correlated residual."),
        minimum=1e-30, advanced=True)
    prior_nugget: float | None = option(
        Kind.NUMBER, tr("Prior nugget"), tr("The expected variance of a cell's own noise."),
        minimum=1e-30, advanced=True)
    prior_smoothness: float | None = option(
        Kind.NUMBER, tr("Prior smoothness"), tr("The expected Matérn smoothness; 0.5 is the exponential model."),
        minimum=0.2, maximum=3, advanced=True)
    prior_spread: float = option(
        Kind.NUMBER, tr("Spread of the given priors"),
        tr("Their standard deviation on a log scale. Priors that are not given are vague."), 0.5,
        minimum=1e-4, maximum=10, advanced=True)
    prior_slope_sd: float | None = option(
        Kind.NUMBER, tr("Prior standard deviation of the slopes"),
        tr("In the zones' standard deviations per standard deviation of a covariate. Default: vague."),
        minimum=1e-9, advanced=True)
    simulations: int = option(
        Kind.INTEGER, tr("Simulations"), tr("The number of bands of the simulations."), 10,
        minimum=1, maximum=1000, advanced=True)
    output_draws: str | None = option(
        Kind.OUTPUT_RASTER, tr("Simulations"), tr("Equally likely maps as bands; each honours the zones."))

    def check(self) -> None:
        super().check()
        if self.points and not self.point_field:
            raise InputError(tr("Layer '{name}' needs a value field: set POINT_FIELD.", name=self.points.name))


@dataclass(frozen=True)
class BayesianRegression(Disaggregation):
    algorithm = "bayesianregression"
    title = TITLES[Candidate.BAYESIANREGRESSION]

    preserve: bool = option(
        Kind.BOOLEAN, tr("Give back each zone's value exactly"),
        tr("Off by default, because this model takes the zones' values as noisy observations."), False, advanced=True)
    family: Family = option(
        Kind.CHOICE, tr("Likelihood"),
        tr("Automatic: binomial with sample sizes, Poisson for other counts, Gaussian for means."), Family.AUTO,
        choices={Family.AUTO: tr("Automatic"), Family.POISSON: tr("Poisson"), Family.BINOMIAL: tr("Binomial"),
                 Family.GAUSSIAN: tr("Gaussian")})
    sample_size_field: str | None = option(
        Kind.FIELD, tr("Sample size field"),
        tr("The number tested in each zone; the value field is then the number positive. The rate is the prevalence."),
        parent="INPUT")
    link: RegressionLink = option(
        Kind.CHOICE, tr("Link"), tr("Automatic: log for Poisson, logit for binomial, identity for Gaussian."),
        RegressionLink.AUTO, advanced=True,
        choices={RegressionLink.AUTO: tr("Automatic"), RegressionLink.IDENTITY: tr("Identity"),
                 RegressionLink.LOG: tr("Log"), RegressionLink.LOGIT: tr("Logit")})
    spatial_field: bool = option(
        Kind.BOOLEAN, tr("Spatial field"), tr("A Matérn field for what the covariates do not explain."), True,
        advanced=True)
    field_basis: int = option(
        Kind.INTEGER, tr("Spatial basis functions"), tr("0 chooses from the number of zones."), 0,
        minimum=0, maximum=2000, advanced=True)
    zone_effect: bool = option(
        Kind.BOOLEAN, tr("Zone effect"), tr("An independent effect per zone, for reporting differences and the like."),
        True, advanced=True)
    predict_zone_effect: bool = option(
        Kind.BOOLEAN, tr("Predict with the zone effect"), tr("Add each zone's own effect to the map."), False,
        advanced=True)
    standardize: bool = option(
        Kind.BOOLEAN, tr("Standardise"),
        tr("Scale the covariates, and with the identity link the values, so that the default priors suit any units."),
        True, advanced=True)
    prior_intercept_mean: float = option(
        Kind.NUMBER, tr("Prior mean of the intercept"), tr("Of a normal prior, on the link scale."), 0.0, advanced=True)
    prior_intercept_sd: float = option(
        Kind.NUMBER, tr("Prior standard deviation of the intercept"), tr("Of a normal prior, on the link scale."), 10.0,
        minimum=1e-9, advanced=True)
    prior_slope_mean: float = option(
        Kind.NUMBER, tr("Prior mean of the slopes"), tr("Of a normal prior, on the link scale."), 0.0, advanced=True)
    prior_slope_sd: float = option(
        Kind.NUMBER, tr("Prior standard deviation of the slopes"), tr("Of a normal prior, on the link scale."), 0.5,
        minimum=1e-9, advanced=True)
    prior_range_min: float | None = option(
        Kind.NUMBER, tr("Low range of the field (m)"),
        tr("The range is unlikely to be below this. Default: a third of the zones' diagonal."),
        minimum=1e-9, advanced=True)
    prior_range_probability: float = option(
        Kind.NUMBER, tr("Probability of a lower range"), tr("Of a penalised-complexity prior."), 0.1,
        minimum=1e-9, maximum=0.999, advanced=True)
    prior_field_sd_max: float | None = option(
        Kind.NUMBER, tr("High standard deviation of the field"),
        tr("It is unlikely to be above this. Default: the values' standard deviation over their mean."),
        minimum=1e-9, advanced=True)
    prior_field_sd_probability: float = option(
        Kind.NUMBER, tr("Probability of a stronger field"), tr("Of a penalised-complexity prior."), 0.1,
        minimum=1e-9, maximum=0.999, advanced=True)
    prior_zone_sd_max: float = option(
        Kind.NUMBER, tr("High standard deviation of the zone effect"), tr("It is unlikely to be above this."), 0.1,
        minimum=1e-9, advanced=True)
    prior_zone_sd_probability: float = option(
        Kind.NUMBER, tr("Probability of a stronger zone effect"), tr("Of a penalised-complexity prior."), 0.01,
        minimum=1e-9, maximum=0.999, advanced=True)
    max_iterations: int = option(
        Kind.INTEGER, tr("Most iterations"), tr("The fit warns if it has not converged by then."), 100,
        minimum=1, maximum=10_000, advanced=True)
    draws: int = option(
        Kind.INTEGER, tr("Draws"), tr("Posterior draws behind the limits."), 100, minimum=10, maximum=2000,
        advanced=True)
    threshold: float | None = option(
        Kind.NUMBER, tr("Threshold"), tr("The rate whose probability of being exceeded is mapped."), advanced=True)
    output_draws: str | None = option(Kind.OUTPUT_RASTER, tr("Draws"), tr("The posterior draws of the map, as bands."))
    output_components: str | None = option(
        Kind.OUTPUT_RASTER, tr("Components"), tr("Covariates, spatial field and zone effect, on the link scale."))
    output_exceedance: str | None = option(
        Kind.OUTPUT_RASTER, tr("Exceedance"), tr("The probability that the rate is above the threshold."))

    def check(self) -> None:
        super().check()
        if self.family == Family.BINOMIAL and not self.sample_size_field:
            raise InputError(tr("The binomial likelihood needs the number tested: set SAMPLE_SIZE_FIELD."))
        if self.sample_size_field and (self.input_raster or self.family not in (Family.AUTO, Family.BINOMIAL)):
            raise InputError(tr("SAMPLE_SIZE_FIELD needs polygon zones and the binomial likelihood."))
        if self.family == Family.POISSON and self.is_mean:
            raise InputError(tr("The Poisson likelihood needs counts: set QUANTITY to count, or choose Gaussian."))
        if self.output_exceedance and self.threshold is None:
            raise InputError(tr("OUTPUT_EXCEEDANCE needs a rate to compare with: set THRESHOLD."))

    @property
    def is_mean(self) -> bool:
        """A prevalence becomes a count only through a population."""
        return super().is_mean or bool(self.sample_size_field and not self.weights)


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
    unused = ("OUTPUT_MODEL",)

    methods: tuple[Candidate, ...] = option(
        Kind.CHOICES, tr("Methods to compare"), tr("The CNN is slow and needs PyTorch, so it joins only when chosen."),
        tuple(method for method in Candidate if method != Candidate.CNN), choices=TITLES, advanced=True)
    folds: int = option(
        Kind.INTEGER, tr("Folds"), tr("How many different merges of neighbouring zones test the methods."), 4,
        minimum=1, maximum=50, advanced=True)
# fmt: on
