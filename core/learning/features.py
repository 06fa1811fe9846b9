"""The covariates as the columns of a regression, scaled so that one prior suits them all."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..models.compound import HiddenLayer, evaluate
from ..models.design import NODES
from ..models.fit import Model
from ..models.terms import Axis, ClassEffect, Curve, Line
from ..study.study import Study
from ..study.tile import Tile

TAIL = 1e-4  # the share of a squashed covariate that is clamped at each end
CLASS_DIRECTIONS = 3  # random contrasts of a class raster that the hidden layer sees


@dataclass(frozen=True)
class Features:
    """In this order: standardised covariates, each class raster's shares, and hidden units."""

    standard: tuple[Line | Curve, ...]
    codes: tuple[np.ndarray, ...]
    hidden: HiddenLayer

    @classmethod
    def of(cls, study: Study, sample: Tile, standard: list[Line | Curve], units: int, seed: int) -> Features:
        generator, inputs = np.random.default_rng(seed), list[Model](standard)
        for number, layer in enumerate(study.categorical):
            tables = generator.normal(size=(min(CLASS_DIRECTIONS, len(layer.codes) - 1), len(layer.codes)))
            inputs += [ClassEffect(number, layer.codes, table) for table in tables]
        units *= bool(inputs)
        directions = generator.normal(size=(units, len(inputs))) / np.sqrt(max(len(inputs), 1))
        centres = evaluate(tuple(inputs), sample)[:, generator.choice(len(sample), units)]  # each unit bends at a cell
        offsets = (directions * centres.T).sum(axis=1)
        hidden = HiddenLayer(tuple(inputs), directions.astype(np.float32), offsets.astype(np.float32), np.zeros(units))
        return cls(tuple(standard), tuple(layer.codes for layer in study.categorical), hidden)

    @property
    def sizes(self) -> list[int]:
        """Of the groups of columns."""
        return [len(self.standard), *map(len, self.codes), len(self.hidden.offsets)]

    def table(self, tile: Tile) -> np.ndarray:
        """Columns × pieces."""
        inputs = evaluate(self.hidden.inputs, tile)
        shares = [shares.T.astype(np.float32).toarray() for shares in tile.classes]
        return np.vstack([inputs[: len(self.standard)], *shares, self.hidden.units(inputs)])

    def terms(self, coefficients: np.ndarray) -> tuple[Model, ...]:
        """The same sum as ``coefficients @ table``, without the groups whose coefficients are all zero."""
        slopes, *tables, outputs = np.split(coefficients, np.cumsum(self.sizes)[:-1])
        terms: list[Model] = [_times(term, float(slope)) for term, slope in zip(self.standard, slopes) if slope]
        terms += [ClassEffect(n, self.codes[n], table) for n, table in enumerate(tables) if table.any()]
        return (*terms, replace(self.hidden, outputs=outputs)) if outputs.any() else tuple(terms)


def straight(column: int, sample: Tile) -> Line:
    values = sample.covariates[column]
    return Line(column, float(values.mean(dtype=float)), 1 / (float(values.std(dtype=float)) or 1.0))


def squashed(column: int, sample: Tile, skewed: float) -> Curve | None:
    """On about a log scale, if its skewness is above `skewed`."""
    axis = Axis.of(column, sample.covariates[column], TAIL, skewed)
    if axis.knee is None:
        return None
    unit = axis.unit(sample.covariates[column].astype(float))
    return Curve(axis, (NODES - unit.mean()) / (unit.std() or 1))


def _times(term: Line | Curve, factor: float) -> Model:
    return (
        replace(term, slope=term.slope * factor) if isinstance(term, Line) else replace(term, table=term.table * factor)
    )
