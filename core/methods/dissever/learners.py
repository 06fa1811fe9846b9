"""The regressions of a map on its covariates."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.linalg import block_diag, cho_solve

from ...job.methods import Dissever, Learner
from ...models import trees
from ...models.design import Block, ClassBlock, CurveBlock, Design, LineBlock
from ...models.fit import Model
from ...models.terms import Axis
from ...numerics.evidence import cholesky
from ...numerics.runs import hashed_uniform
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile

# Set by hand. The paper chooses the smoothing by cross-validation on cells, which are far from independent.
BASIS = 8  # functions for each covariate
SMOOTHING = 1e-4  # λ of eq. 3, per unit of total weight
TREE_CELLS = 40_000  # that trees are grown on, for time


class Regressor(Protocol):
    @property
    def freedom(self) -> float:
        """The effective number of parameters; NaN where it is not defined."""

    def learn(self, target: Model) -> Model: ...


@dataclass(frozen=True)
class Additive:
    """Penalised least squares (eq. 3). ``XᵀWX`` never changes, so it is factored once."""

    study: Study
    design: Design
    trust: np.ndarray  # of each zone
    factor: np.ndarray
    freedom: float

    @classmethod
    def of(cls, study: Study, trust: np.ndarray, linear: bool, seed: int) -> Additive:
        sample, blocks = study.table(seed), list[Block]()
        for number, covariate in study.used:
            axis = Axis.of(number, sample.covariates[number])
            if linear or axis.knee:  # a spline of the squashed covariate cannot follow a line through its long tail
                blocks.append(LineBlock.standard(covariate.name, number, sample))
            if not linear:
                blocks.append(CurveBlock.smooth(covariate.name, axis, sample, BASIS))
        design = Design((*blocks, *ClassBlock.all_of(study)))
        gram = sum(study.map(partial(_gram, design, trust)), np.zeros((design.size, design.size)))
        bends = (b.basis.penalties[:, -1] * isinstance(b, CurveBlock) for b in design.blocks)
        penalty = gram[0, 0] * block_diag(0, *(np.diag(SMOOTHING * bend + 1e-8) for bend in bends))
        factor = cholesky(gram + penalty)
        return cls(study, design, trust, factor, float(np.trace(cho_solve((factor, True), gram))))

    def learn(self, target: Model) -> Model:
        moments = sum(self.study.map(partial(_moments, self.design, self.trust, target)), np.zeros(self.design.size))
        return self.design.model(cho_solve((self.factor, True), moments))


def _gram(design: Design, trust: np.ndarray, tile: Tile) -> np.ndarray:
    gram = np.zeros((design.size, design.size))
    for chunk in tile.chunks(2**15):
        rows = design.rows(chunk) * np.sqrt(chunk.weight * chunk.spread(trust))[:, None]
        gram += rows.T @ rows
    return gram


def _moments(design: Design, trust: np.ndarray, target: Model, tile: Tile) -> np.ndarray:
    return design.sums(tile, tile.weight * tile.spread(trust) * np.nan_to_num(target.predict(tile))).sum(axis=0)


@dataclass(frozen=True)
class Trees:
    problem: Problem
    untrained: Any
    sample: Tile  # drawn in proportion to the weights, which scikit-learn's boosting would be slow to bin with
    freedom: float = np.nan

    @classmethod
    def of(cls, problem: Problem, job: Dissever, trust: np.ndarray) -> Trees:
        sample = problem.study.table(job.seed, TREE_CELLS)
        weight = sample.weight * sample.spread(trust)
        copies = (weight / weight.mean() + hashed_uniform(sample.identity, job.seed + 2)).astype(int)
        estimator = trees.new_estimator(
            job.learner == Learner.BOOSTING, job.seed, problem.study.workspace.budget.workers
        )
        return cls(problem, estimator, sample.take(np.repeat(np.arange(len(sample)), copies)))

    def learn(self, target: Model) -> Model:
        problem, study = self.problem, self.problem.study
        columns, estimator = trees.features(study), copy(self.untrained)
        # Scaled and rounded, so that neither the units nor rounding noise can change which split wins.
        values = np.round((target.predict(self.sample) - problem.mean) / problem.spread * 2**10) / 2**10
        estimator.fit(trees.feature_table(columns, self.sample), values)
        return trees.Trained(columns, estimator, problem.mean, problem.spread)
