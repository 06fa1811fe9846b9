"""The link, the covariates' columns, and the Matérn field with its prior."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...job.statistical import BayesianRegression, Family, RegressionLink
from ...models.design import NODES, Block, ClassBlock, CurveBlock, Design, LineBlock, SurfaceBlock
from ...models.mixed import Passes
from ...models.terms import Axis, Link
from ...numerics.matern import Sines
from ...numerics.splines import Basis
from ...study.lattice import Lattice
from ...study.study import Study
from ...text import tr
from .observations import Observations

DEFAULT_LINKS = {
    Family.POISSON: RegressionLink.LOG,
    Family.BINOMIAL: RegressionLink.LOGIT,
    Family.GAUSSIAN: RegressionLink.IDENTITY,
}
LOW_RANGE = 1 / 3  # of the diagonal: the R package's default for ``prior_rho_min``

# Set by hand.
LATTICE_NODES = 97  # along the longer side
# What varies faster than the zones do is the zone effect's to explain; a finer field would compete for it.
SINES_PER_ZONE, SINES = 4, (40, 900)
VERY_SKEWED = 3.0
HIGHEST_RATE = 1000  # of a cell, in units of the highest zone's


@dataclass(frozen=True)
class MaternField:
    """With the rates of its penalised-complexity prior, which is exponential in σ and in 1 / ρ."""

    lattice: Lattice
    sines: Sines
    diagonal: float  # of the study, in metres
    sd_rate: float
    range_rate: float

    @classmethod
    def of(cls, observations: Observations, zones: int, link: Link, job: BayesianRegression) -> MaternField:
        study = observations.problem.study
        lattice, spacing = Lattice.of_side(study.extent, LATTICE_NODES), np.array(study.grid.spacing())
        diagonal = math.hypot(study.extent.height * spacing[0], study.extent.width * spacing[1])
        size = job.field_basis or int(np.clip(SINES_PER_ZONE * zones, *SINES))
        is_standardised = link.is_identity and job.standardize
        high_sd = job.prior_field_sd_max or (1.0 if is_standardised else observations.variation)
        low_range = job.prior_range_min or LOW_RANGE * diagonal
        return cls(
            lattice,
            Sines.around((lattice.height, lattice.width), spacing * lattice.step, size),
            diagonal,
            sd_rate=-math.log(job.prior_field_sd_probability) / high_sd,
            range_rate=-math.log(job.prior_range_probability) * low_range,
        )

    def block(self) -> SurfaceBlock:
        values = self.sines.basis()
        return SurfaceBlock("field", self.lattice, Basis(values, np.ones((values.shape[1], 1))))


def make_design(
    observations: Observations, passes: Passes, job: BayesianRegression
) -> tuple[Design, MaternField | None]:
    """The field, if there is one, is the design's last block."""
    link, blocks = _link(observations, job), _covariate_blocks(passes.sample, job)
    if not job.spatial_field:
        return Design(blocks, link), None
    field = MaternField.of(observations, len(passes.rows), link, job)
    return Design((*blocks, field.block()), link), field


def without_field(design: Design) -> Design:
    return Design(tuple(block for block in design.blocks if not isinstance(block, SurfaceBlock)))


def _link(observations: Observations, job: BayesianRegression) -> Link:
    problem, family = observations.problem, observations.family
    choice = job.link or DEFAULT_LINKS[family]
    if choice == RegressionLink.LOG:
        highest_zone = max(problem.rate[problem.usable].max(), problem.scale)
        return Link.exponential(ceiling=math.log(HIGHEST_RATE * highest_zone))
    if choice == RegressionLink.LOGIT:
        replace(problem, lower=0.0, upper=1.0).bounded(None, None)  # which refuses zones outside
        return Link.logistic()
    if not job.standardize or family == Family.BINOMIAL:
        return Link.identity()
    if family == Family.GAUSSIAN:
        return Link.identity(problem.mean, problem.spread)
    return Link.identity(factor=problem.scale)


def _covariate_blocks(study: Study, job: BayesianRegression) -> tuple[Block, ...]:
    sample, blocks = study.table(job.seed), list[Block]()
    for number, covariate in study.used:
        values = sample.covariates[number]
        axis = Axis.of(number, values, skewed=VERY_SKEWED)
        if not job.standardize:
            blocks.append(LineBlock(covariate.name, number, origin=0.0, unit=1.0))
        elif axis.knee is None:
            blocks.append(LineBlock.standard(covariate.name, number, sample))
        else:
            study.feedback.info(
                tr("Covariate '{name}' is very skewed, so its slope is on a log scale.", name=covariate.name)
            )
            squashed = axis.unit(values.astype(float))
            line = (NODES[:, None] - squashed.mean()) / squashed.std()
            blocks.append(CurveBlock(covariate.name, axis, Basis(line, np.ones((1, 1)))))
    return (*blocks, *ClassBlock.all_of(study))
