"""The parameters of the statistical models. Names and enum positions are public: append, never change."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ..errors import InputError
from ..text import tr
from .methods import TITLES, Candidate
from .options import Kind, Layer, option
from .shared import WithPosterior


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


class LimitsOf(IntEnum):
    AUTO = 0
    EXPECTED = 1
    TRUE = 2


# fmt: off
@dataclass(frozen=True)
class LaplaceLM(WithPosterior):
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
    output_components: str | None = option(
        Kind.OUTPUT_RASTER, tr("Components"),
        tr("The covariates' effect, the spatial effect and its standard deviation, on the link scale."))

    def check(self) -> None:
        super().check()
        if self.link == LaplaceLink.LOGISTIC and self.upper is None:
            raise InputError(tr("The logistic link needs bounds: set UPPER, and LOWER if it is not 0."))


@dataclass(frozen=True)
class Atprk(WithPosterior):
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
    prior_slope_means: tuple[tuple[float, float], ...] = option(
        Kind.TABLE, tr("Prior means of the slopes"),
        tr("For a covariate's number, counting bands from 1, the expected change of the rate per unit of it. Others "
           "expect 0. They need a prior standard deviation to have any weight."),
        (), columns=(tr("Covariate number"), tr("Slope")), advanced=True)
    prior_slope_sd: float | None = option(
        Kind.NUMBER, tr("Prior standard deviation of the slopes"),
        tr("In the zones' standard deviations per standard deviation of a covariate. Default: about 1 for counts, "
           "else vague."),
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
        if self.prior_slope_means and self.prior_slope_sd is None:
            raise InputError(tr("PRIOR_SLOPE_MEANS needs to know how sure they are: set PRIOR_SLOPE_SD."))

    @property
    def wants_own_limits(self) -> bool:
        """Points tell the posterior how single cells vary."""
        return bool(self.points) or super().wants_own_limits


@dataclass(frozen=True)
class BayesianRegression(WithPosterior):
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
    limits_of: LimitsOf = option(
        Kind.CHOICE, tr("Limits of"),
        tr("The expected value is the underlying risk. The true value also holds the zone effect and the chance of "
           "single cases. Automatic: the true value with PRESERVE or FINER, else the expected one."),
        LimitsOf.AUTO, advanced=True,
        choices={LimitsOf.AUTO: tr("Automatic"), LimitsOf.EXPECTED: tr("The expected value"),
                 LimitsOf.TRUE: tr("The true value")})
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
        if self.sample_size_field and (self.coarse or self.family not in (Family.AUTO, Family.BINOMIAL)):
            raise InputError(tr("SAMPLE_SIZE_FIELD needs polygon zones and the binomial likelihood."))
        if self.family == Family.POISSON and self.is_mean:
            raise InputError(tr("The Poisson likelihood needs counts: set QUANTITY to count, or choose Gaussian."))
        if self.output_exceedance and self.threshold is None:
            raise InputError(tr("OUTPUT_EXCEEDANCE needs a rate to compare with: set THRESHOLD."))

    @property
    def wants_own_limits(self) -> bool:
        """The zones of a survey show its sampling error, and not the ground."""
        return bool(self.sample_size_field) or super().wants_own_limits

    @property
    def limits_are_of_truth(self) -> bool:
        gives_back = self.preserve or self.finer is not None
        return self.limits_of == LimitsOf.TRUE or (self.limits_of == LimitsOf.AUTO and gives_back)

    @property
    def draws_zone_effect(self) -> bool:
        return self.predict_zone_effect or self.limits_are_of_truth

    @property
    def is_mean(self) -> bool:
        """A prevalence becomes a count only through a population."""
        return super().is_mean or bool(self.sample_size_field and not self.weights)
# fmt: on
