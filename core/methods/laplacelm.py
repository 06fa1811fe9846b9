"""Laplace-LM (Fendrich et al.): ``rate = g(α + Σ s(covariate) + class effects + s(x, y)) + noise``, fitted to zones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ..job.methods import LaplaceLink, LaplaceLM, Spatial, Variance
from ..numerics import splines
from ..numerics.laplace import State, Working
from ..numerics.normal import half_width
from ..study.lattice import Lattice
from ..study.problem import Problem
from ..study.study import Study
from ..study.tile import Tile
from ..text import tr
from .design import NODES, Block, ClassBlock, CurveBlock, Design, FieldBlock
from .mixed import VARIANCE_FLOOR, Passes, convergence, observed_against_fitted
from .model import Chart, Fit, Flat, Model, Noise, Series, estimate, too_few_zones
from .terms import Axis, Link, class_label

DRAWS = 100
FIRST_STEPS = 10
LATTICE_NODES = 129
TAIL = 1e-4  # the share of a covariate that is clamped at each end
LINE_SD, BEND_SD = 0.6, 0.35  # what is expected of a term's straight part and of its first bend, on the link scale
RIPPLE = 1000.0  # the roughness (about that of the eighth mode) at which the two penalties start out equal
POWERS = {Variance.CONSTANT: 0.0, Variance.MEAN: 1.0, Variance.SQUARED_MEAN: 2.0}


@dataclass(frozen=True)
class Smoothing:
    """Gaussian zones. θ is log σ², then the log of each smoothing parameter λ."""

    observed: np.ndarray
    known: np.ndarray | None  # error variances
    penalties: np.ndarray  # coefficients × λ
    first: np.ndarray  # log λ at the start
    pull: np.ndarray  # the rate of the exponential prior on the standard deviation that each λ stands for
    held: bool = False  # whether λ stays at the start
    has_dispersion = True
    has_zone_effect = effect_multiplies = False

    @classmethod
    def of(cls, observed: np.ndarray, known: np.ndarray | None, design: Design, ripples: bool) -> Smoothing:
        """A smooth's ripple penalty is the cube of its curvature penalty, so it cuts off the finer modes."""
        parts, first, pull = [np.zeros((1, 0))], [], []
        for block in design.blocks:
            own = block.basis.penalties
            extra = int(ripples and own.shape[1] > 1)
            parts.append(np.column_stack([own, *[own[:, 1:].sum(axis=1) ** 3 / RIPPLE**2] * extra]))
            first += [6.0 if isinstance(block, FieldBlock) else 0.0] * parts[-1].shape[1]
            pull += [1 / LINE_SD] + [1 / BEND_SD] * (own.shape[1] - 1) + [0] * extra
        return cls(observed, known, block_diag(*parts), np.array(first), np.array(pull))

    @property
    def prior_mean(self) -> np.ndarray:
        return np.zeros(len(self.penalties))

    @property
    def limits(self) -> np.ndarray:
        return np.array([(-16, 30), *((value, value) if self.held else (-9, 16) for value in self.first)])

    def fixed_variance(self, fitted: np.ndarray) -> np.ndarray | None:
        return self.known

    def deviance(self, fitted: np.ndarray, variance: np.ndarray) -> float:
        return float(((self.observed - fitted) ** 2 / variance).sum())

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = self.penalties * np.exp(theta)
        precision = parts.sum(axis=1)
        precision[0] = 1e-3
        return 1 / precision, -parts / precision[:, None]

    def log_hyperprior(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """A weak exponential prior on each term's standard deviation, as few zones cannot rule out a wild curve."""
        pull = np.exp(-theta[1:] / 2) * self.pull
        return -float(pull.sum()), np.r_[0, pull / 2]


def fit(problem: Problem, job: LaplaceLM) -> Fit:
    if too_few_zones(problem, 4):
        return Fit(Flat())
    study, feedback = problem.study, problem.study.feedback
    link = _link(problem, job)
    passes = Passes.of(problem, job.seed)
    design = Design(_blocks(passes.sample, len(passes.rows), job), link)
    observed = (problem.rate[passes.rows] - link.offset) / link.factor
    known = None if problem.variance is None else problem.variance[passes.rows] / link.factor**2
    hierarchy = Smoothing.of(observed, known, design, job.ripple_penalty)
    flat = np.r_[link.inverse((problem.mean - link.offset) / link.factor), np.zeros(design.size - 1)]
    passes = replace(passes, power=POWERS.get(job.variance, 0.0))
    at = passes.linearise(passes.sample, design, flat, None)
    dispersion = np.log(((observed - at.fitted) ** 2 / at.scatter).mean()) - 1
    # At the flat fit the zones barely tell the covariates' effects, and free smoothing parameters would erase them
    # for good. So the first steps hold them.
    state = State(flat, None, np.r_[np.clip(dispersion, -16, 30), hierarchy.first], at=at)
    with feedback.stage("", 0.1):
        state = passes.fit(design, replace(hierarchy, held=True), state, min(FIRST_STEPS, job.max_iterations))
    with feedback.stage("", 0.25):
        state = passes.fit(design, hierarchy, state, job.max_iterations)
    if job.variance == Variance.AUTO and link.name == "exp" and not problem.is_signed:
        passes, state = _choose_variance(passes, design, hierarchy, state, job.max_iterations)
    state = passes.finish(design, hierarchy, state, job.max_iterations)

    at = state.at or at
    working = Working.of(hierarchy, state, at)
    scales, prior, _ = working.split(state.theta)
    root = working.linear.posterior_root(scales, prior)
    freedom = 1 - (root**2).sum(axis=1) / prior
    draws: tuple[Model, ...] = ()
    if job.output_uncertainty or job.targets or job.output_report or job.output_model:
        count = DRAWS if len(study.zones) <= 50_000 else DRAWS // 4
        noise = np.random.default_rng(job.seed).normal(size=(count // 2, design.size)) @ root.T
        draws = tuple(design.model(state.coefficients + change) for change in np.r_[noise, -noise])
    facts, trace = convergence(state, study)
    variance = float(scales[0]) * link.factor ** (2 - passes.power)
    parameters = {
        "intercept": estimate(state.coefficients[0], float(np.linalg.norm(root[0]))),
        "sigma": estimate(variance**0.5),
    }
    smooths, charts = {}, []
    for block, part in zip(design.blocks, design.slices):
        effect = block.basis.values @ state.coefficients[part]
        smooths[block.name] = {"edf": float(freedom[part].sum())}
        if isinstance(block, FieldBlock):
            continue
        sd = np.linalg.norm(block.basis.values @ root[part], axis=1)
        if isinstance(block, ClassBlock):
            names = [class_label(block.name, code) for code in block.codes]
            parameters |= {name: estimate(*pair) for name, pair in zip(names, zip(effect, sd))}
        chart = _effect_chart(block, effect, sd * half_width(job.level), link)
        smooths[block.name] |= {name: getattr(chart.series[0], name) for name in ("x", "y", "lower", "upper")}
        charts.append(chart)
    given, fitted = (link.offset + link.factor * values for values in (observed, at.fitted))
    return Fit(
        design.model(state.coefficients),
        parameters,
        {"link": link.name, "variance_power": passes.power, "edf": float(freedom.sum()), "smooths": smooths, **facts},
        (*charts, observed_against_fitted(given, fitted), trace),
        draws,
        Noise(variance, passes.power, VARIANCE_FLOOR * link.factor),
        bounds=(link.offset, link.offset + link.factor) if link.name == "logistic" else (None, None),
    )


def _link(problem: Problem, job: LaplaceLM) -> Link:
    choice, lower = job.link, problem.lower or 0.0
    if (
        choice == LaplaceLink.AUTO
        and problem.upper is not None
        and (problem.lower is not None or not problem.is_signed)
    ):
        choice = LaplaceLink.LOGISTIC
    elif choice == LaplaceLink.AUTO:
        # A mean that stays well clear of zero needs no guard, and its effects usually add.
        near_zero = not problem.is_mean or problem.mean - lower < 1.5 * problem.spread
        choice = LaplaceLink.EXPONENTIAL if problem.is_positive and near_zero else LaplaceLink.IDENTITY
    if choice == LaplaceLink.LOGISTIC and problem.upper is not None:
        return Link("logistic", lower, problem.upper - lower)
    if choice == LaplaceLink.IDENTITY:
        return Link("identity", problem.mean, problem.spread)
    factor = max(problem.mean - lower, 1e-3 * problem.scale)
    return Link("exp", lower, factor, math.log(1000 * max((problem.rate[problem.usable].max() - lower) / factor, 1)))


def _blocks(study: Study, zones: int, job: LaplaceLM) -> tuple[Block, ...]:
    sample = study.table(job.seed)
    size = job.covariate_basis or int(np.clip(zones // (2 * max(len(study.covariates), 1)), 5, 20))
    if zones < 3 * len(study.covariates) + 5:
        study.feedback.warn(
            tr(
                "{zones} zones are few for {count} covariates, so the curves are poorly known: use fewer covariates.",
                zones=zones,
                count=len(study.covariates),
            )
        )
    blocks: list[Block] = [
        CurveBlock.smooth(covariate.name, Axis.of(number, sample.covariates[number], TAIL), sample, size)
        for number, covariate in enumerate(study.covariates)
    ]
    blocks += ClassBlock.all_of(study)
    if job.spatial != Spatial.NONE:
        blocks.append(_spatial_block(study, sample, job.spatial, job.spatial_basis or int(np.clip(2 * zones, 25, 400))))
    return tuple(blocks)


def _spatial_block(study: Study, sample: Tile, kind: Spatial, size: int) -> FieldBlock:
    lattice, spacing = Lattice.of_side(study.extent, LATTICE_NODES), np.array(study.grid.spacing())
    shape = lattice.height, lattice.width
    if kind == Spatial.TENSOR or len(sample) < 16:
        tall = math.sqrt(size * shape[0] * spacing[0] / (shape[1] * spacing[1]))
        rows = int(np.clip(round(tall), 4, max(size // 4, 4)))
        return FieldBlock("spatial", lattice, splines.tensor_basis(shape, (rows, max(size // rows, 4))))
    nodes = np.indices(shape).reshape(2, -1).T * lattice.step + [lattice.top, lattice.left]
    cells = np.column_stack(sample.position)[:: len(sample) // 10_000 + 1]
    knots = splines.spread_out(cells * spacing, max(2 * size, 8))
    return FieldBlock("spatial", lattice, splines.thin_plate_basis(nodes * spacing, knots, size))


def _choose_variance(
    passes: Passes, design: Design, hierarchy: Smoothing, state: State, steps: int
) -> tuple[Passes, State]:
    """Constant variance is the safest, so a variance that grows with the mean must be clearly more likely."""
    growing = replace(passes, power=1.0)
    with passes.study.feedback.stage("", 0.1):
        other = growing.fit(design, hierarchy, replace(state, at=None, damping=10.0), min(steps, 4))
        if other.trace[-1][0] - state.trace[-1][0] < 10 + 0.1 * len(passes.rows):
            return passes, state
        return growing, growing.fit(design, hierarchy, other, steps)


def _effect_chart(block: Block, effect: np.ndarray, margin: np.ndarray, link: Link) -> Chart:
    if link.name == "identity":
        effect, margin = effect * link.factor, margin * link.factor
    unit = {"identity": tr("Effect on the rate"), "exp": tr("Effect on the log of the rate")}.get(link.name)
    unit = unit or tr("Effect on the log odds")
    if isinstance(block, CurveBlock):
        series = Series.banded(block.axis.values(NODES)[::2], effect[::2], margin[::2])
        return Chart(block.name, block.name, unit, (series,))
    names = [f"{code:g}" for code in getattr(block, "codes", ())]
    return Chart(block.name, unit, "", (Series.banded(names, effect, margin, "bars"),))
