"""The layers that may carry a count, as dasymetric weights do, and the prior of their shares in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .. import constants
from ..models.terms import ClassEffect, Line, Regression
from ..study.problem import Problem
from .layers import LayerStats
from .legends import expected_densities


@dataclass(frozen=True)
class Carriers:
    """The area itself, each covariate above its lowest value, each class, and the densities of a known legend.

    The layers share the count, and the classes of a raster share its part. Each such share has a gamma prior.
    """

    amounts: tuple[Regression | Line | ClassEffect, ...]  # in each piece
    zone_means: np.ndarray  # zones × carriers
    shapes: np.ndarray  # of the variates
    expected: np.ndarray  # their means
    nesting: np.ndarray  # carriers × variates: 1 for those whose product is the carrier's share

    @classmethod
    def of(cls, problem: Problem, layers: list[LayerStats]) -> Carriers:
        study, zones, legends = problem.study, problem.study.zones, expected_densities(problem)
        amounts: list[Regression | Line | ClassEffect] = [Regression(1.0, ())]
        means, odds = [np.ones(len(zones))], [1.0]
        for layer in layers:
            column, lowest = layer.axis.column, study.covariates[layer.axis.column].lowest
            amounts.append(Line(column, lowest, 1.0))
            means.append(np.maximum(zones.covariates[:, column] - lowest, 0))
            # A layer that is everywhere alike is no amount of anything, and one in a few cells fits zones by chance.
            odds.append(layer.reliability * 4 * layer.evenness * (1 - layer.evenness))
        single, nests = len(amounts), [np.array([odds + [1.0] * len(zones.classes)] * 2)]  # each: odds and shapes
        nests[0][1] = constants.LAYER_SHAPE
        for number, (classes, shares) in enumerate(zip(study.categorical, zones.classes)):
            tables = [*np.eye(len(classes.codes))]
            nests.append(np.outer([1, constants.CLASS_SHAPE], zones.weight @ shares / zones.weight.sum()))
            if number in legends:
                tables.append(legends[number])
                nests[-1] = np.column_stack([nests[-1], [constants.LEGEND_ODDS, constants.LEGEND_SHAPE]])
            amounts += [ClassEffect(number, classes.codes, table) for table in tables]
            means += [shares @ table for table in tables]
        expected, shapes = np.hstack([nest / [[nest[0].sum()], [1]] for nest in nests]).clip(1e-6)
        layer_of = block_diag(np.eye(single), *(np.ones((nest.shape[1], 1)) for nest in nests[1:]))
        nesting = np.hstack([layer_of, np.eye(len(amounts))[:, single:]])
        return cls(tuple(amounts), np.column_stack(means), shapes, expected, nesting)

    def weighted_sum(self, weights: np.ndarray) -> Regression:
        """With one term for each layer."""
        lines, classes = list[Line](), dict[int, ClassEffect]()
        for amount, weight in zip(self.amounts, weights.tolist()):
            if isinstance(amount, Line):
                lines.append(replace(amount, slope=weight))
            elif isinstance(amount, ClassEffect):
                before = classes[amount.layer].table if amount.layer in classes else 0
                classes[amount.layer] = replace(amount, table=before + weight * amount.table)
        return Regression(float(weights[0]), (*lines, *classes.values()))
