"""The link g and the columns X of eq. 1."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...job.statistical import LaplaceLink, LaplaceLM, Spatial
from ...learning.legends import expected_densities
from ...models.design import Block, ClassBlock, CurveBlock, Design, SurfaceBlock, TensorBlock
from ...models.mixed import Passes
from ...models.terms import Axis, Link
from ...numerics import splines
from ...study.lattice import Lattice
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile
from ...text import tr

# All set by hand. A basis only has to be large enough, as the penalties take back what is not needed.
LATTICE_NODES = 129  # along the longer side
TAIL = 1e-4  # the share of a covariate that is clamped at each end
ZONES_PER_CURVE_FUNCTION, CURVE_FUNCTIONS = 2, (5, 20)
SPATIAL_FUNCTIONS_PER_ZONE, SPATIAL_FUNCTIONS = 2, (25, 400)
KNOT_CANDIDATES, LEAST_KNOT_CANDIDATES = 10_000, 16  # cells from which a thin plate's knots are picked
NEAR_ZERO = 1.5  # standard deviations between the mean and the lower bound
HIGHEST_RATE = 1000  # of a cell, in units of the highest zone's


def make_design(problem: Problem, passes: Passes, job: LaplaceLM) -> Design:
    study, zones = passes.sample, len(passes.rows)
    sample, covariates = study.table(job.seed), len(study.used)
    if zones < 3 * covariates + 5:  # a rule of thumb
        study.feedback.warn(
            tr(
                "{zones} zones are few for {count} covariates, so the curves are poorly known: use fewer covariates.",
                zones=zones,
                count=covariates,
            )
        )
    affordable = zones // (ZONES_PER_CURVE_FUNCTION * max(covariates, 1))
    size = job.covariate_basis or int(np.clip(affordable, *CURVE_FUNCTIONS))
    blocks: list[Block] = [
        CurveBlock.smooth(covariate.name, Axis.of(number, sample.covariates[number], TAIL), sample, size)
        for number, covariate in study.used
    ]
    legends = expected_densities(problem) if job.by_contrasts else {}
    blocks += [_with_legend(b, legends[b.layer]) if b.layer in legends else b for b in ClassBlock.all_of(study)]
    if job.spatial != Spatial.NONE:
        size = job.spatial_basis or int(np.clip(SPATIAL_FUNCTIONS_PER_ZONE * zones, *SPATIAL_FUNCTIONS))
        blocks.append(_spatial_block(study, sample, job.spatial, size))
    return Design(tuple(blocks), _link(problem, job.link or _automatic_link(problem)))


def _with_legend(block: ClassBlock, densities: np.ndarray) -> ClassBlock:
    """Where the classes' meaning is known, its straight part is the log of the density that they are expected to have.
    Each class's own effect is then a bend away from that, which few zones keep small."""
    values, is_line = block.basis.values, np.eye(len(densities) + 1)[0]
    columns, penalties = np.column_stack([values @ np.log(densities), values]), np.column_stack([is_line, 1 - is_line])
    return replace(block, basis=splines.Basis(columns, penalties))


def _automatic_link(problem: Problem) -> LaplaceLink:
    if problem.upper is not None and (problem.lower is not None or not problem.is_signed):
        return LaplaceLink.LOGISTIC
    # A mean that stays well clear of zero needs no guard, and its effects usually add.
    near_zero = not problem.is_mean or problem.mean - (problem.lower or 0.0) < NEAR_ZERO * problem.spread
    return LaplaceLink.EXPONENTIAL if problem.is_positive and near_zero else LaplaceLink.IDENTITY


def _link(problem: Problem, choice: LaplaceLink) -> Link:
    """Scaled so that the zones' values are about 1."""
    lower = problem.lower or 0.0
    if choice == LaplaceLink.LOGISTIC and problem.upper is not None:
        return Link.logistic(lower, problem.upper)
    if choice == LaplaceLink.IDENTITY:
        return Link.identity(problem.mean, problem.spread)
    factor = max(problem.mean - lower, 1e-3 * problem.scale)
    highest_zone = max((problem.rate[problem.usable].max() - lower) / factor, 1)
    return Link.exponential(lower, factor, ceiling=math.log(HIGHEST_RATE * highest_zone))


def _spatial_block(study: Study, sample: Tile, kind: Spatial, size: int) -> SurfaceBlock:
    lattice, spacing = Lattice.of_side(study.extent, LATTICE_NODES), np.array(study.grid.spacing())
    shape = lattice.height, lattice.width
    if kind == Spatial.TENSOR or len(sample) < LEAST_KNOT_CANDIDATES:
        # Knots about equally far apart in both directions, and at least the four of a cubic.
        tall = math.sqrt(size * shape[0] * spacing[0] / (shape[1] * spacing[1]))
        rows = int(np.clip(round(tall), 4, max(size // 4, 4)))
        return TensorBlock("spatial", lattice, *splines.tensor_basis(shape, (rows, max(size // rows, 4))))
    nodes = np.indices(shape).reshape(2, -1).T * lattice.step + [lattice.top, lattice.left]
    cells = np.column_stack(sample.position)[:: len(sample) // KNOT_CANDIDATES + 1]
    knots = splines.spread_out(cells * spacing, max(2 * size, 8))
    return SurfaceBlock("spatial", lattice, splines.thin_plate_basis(nodes * spacing, knots, size))
