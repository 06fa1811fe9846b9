"""The covariates' effects as the columns of a regression, with their prior. The basis is fixed: nothing is drawn.

Together they are ``f(x) = Σₖ slopeₖ xₖ + Σₖ curveₖ(xₖ) + class effects + Σⱼₖ interactionⱼₖ xⱼ xₖ``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import constants
from ..models.compound import Interactions, evaluate
from ..models.design import NODES, LineBlock
from ..models.fit import Model
from ..models.terms import ClassEffect, Curve
from ..study.problem import Problem
from ..study.study import Study
from ..study.tile import Tile
from .layers import LayerStats
from .legends import expected_densities

STEPS = np.arange(-2.0, 4.0)  # in standard deviations: where the sigmoids lie that a curve is a sum of
MOST_INTERACTING = 10  # covariates, for time: the most reliable ones


@dataclass(frozen=True)
class Group:
    """Columns whose coefficients have one prior variance, in proportion to `sd` squared."""

    term: Callable[[np.ndarray], Model]  # of the coefficients
    sd: np.ndarray
    zone_means: np.ndarray | None = None  # zones × columns, where they are known without a sample
    mean: float = 0.0  # of the prior


def straight_groups(study: Study, tile: Tile, layers: list[LayerStats], are_logs: bool) -> list[Group]:
    """A slope per standard deviation of each covariate, or of its log; and an effect of each class."""
    groups = []
    for layer in layers:
        sd, column = np.array([layer.reliability]), layer.axis.column
        if are_logs:
            groups.append(Group(partial(_curve, layer, _standard_log(layer, tile)[:, None]), sd))
        else:
            line = LineBlock.standard("", column, tile)
            groups.append(Group(line.term, sd, (study.zones.covariates[:, [column]] - line.origin) / line.unit))
    for number, (classes, shares) in enumerate(zip(study.categorical, study.zones.classes)):
        groups.append(Group(partial(ClassEffect, number, classes.codes), np.ones(len(classes.codes)), shares))
    return groups


def legend_groups(problem: Problem) -> list[Group]:
    """A power of the density that a known legend gives its classes."""
    return [
        Group(partial(_classes, number, problem.study, np.log(densities)), np.ones(1), mean=constants.LEGEND_POWER)
        for number, densities in expected_densities(problem).items()
    ]


def curve_groups(tile: Tile, layers: list[LayerStats], steepness: float = 1.0) -> list[Group]:
    """A sum of sigmoids of the log of each covariate."""
    groups = []
    for layer in layers:
        log = _standard_log(layer, tile)[:, None]
        basis = np.column_stack([log, np.tanh(steepness * (log - STEPS))])
        sd = np.full(basis.shape[1], constants.BEND_SD * layer.reliability)
        groups.append(Group(partial(_curve, layer, basis), sd))
    return groups


def interaction_groups(tile: Tile, layers: list[LayerStats]) -> list[Group]:
    """Products of two covariates, each bounded so that its outliers do not multiply."""
    layers, factors = sorted(layers, key=lambda layer: -layer.reliability)[:MOST_INTERACTING], []
    for layer in layers:
        line = LineBlock.standard("", layer.axis.column, tile)
        factors.append(Curve(layer.axis, 2 * np.tanh((layer.axis.values(NODES) - line.origin) / line.unit / 2)))
    sd = [math.sqrt(a.reliability * b.reliability) for n, a in enumerate(layers) for b in layers[n + 1 :]]
    return [Group(partial(_interactions, tuple(factors)), constants.INTERACTION_SD * np.array(sd))] if sd else []


@dataclass(frozen=True)
class Effects:
    groups: list[Group]

    @property
    def sd(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(group.sd for group in self.groups)])

    @property
    def mean(self) -> np.ndarray:
        return np.array([group.mean for group in self.groups])[self.group]

    @property
    def group(self) -> np.ndarray:
        """Of each column."""
        return np.repeat(np.arange(len(self.groups)), [len(group.sd) for group in self.groups])

    def table(self, tile: Tile) -> np.ndarray:
        """Columns × pieces."""
        return evaluate(tuple(group.term(unit) for group in self.groups for unit in np.eye(len(group.sd))), tile)

    def terms(self, coefficients: np.ndarray) -> tuple[Model, ...]:
        """The same sum as ``coefficients @ table``, with the curves of one covariate added up."""
        terms: dict[object, Model] = {}
        for number, group in enumerate(self.groups):
            term = group.term(coefficients[self.group == number])
            if isinstance(term, Curve) and isinstance(other := terms.get(term.axis), Curve):
                term = replace(term, table=term.table + other.table)
            terms[term.axis if isinstance(term, Curve) else number] = term
        return tuple(terms.values())


def _standard_log(layer: LayerStats, tile: Tile) -> np.ndarray:
    """At the nodes of its axis."""
    unit = layer.axis.unit(tile.covariates[layer.axis.column].astype(float))
    return (NODES - unit.mean()) / (unit.std() or 1)


def _curve(layer: LayerStats, basis: np.ndarray, coefficients: np.ndarray) -> Curve:
    return Curve(layer.axis, basis @ coefficients)


def _classes(number: int, study: Study, table: np.ndarray, coefficients: np.ndarray) -> ClassEffect:
    return ClassEffect(number, study.categorical[number].codes, coefficients[0] * table)


def _interactions(factors: tuple[Model, ...], coefficients: np.ndarray) -> Interactions:
    matrix = np.zeros((len(factors), len(factors)))
    matrix[np.triu_indices(len(factors), 1)] = coefficients
    used = np.flatnonzero(matrix.any(axis=0) | matrix.any(axis=1))
    return Interactions(tuple(factors[number] for number in used), matrix[np.ix_(used, used)])
