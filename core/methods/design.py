"""The columns of a regression, without ever forming the cells × coefficients matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ..numerics.splines import Basis, curve_basis
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile
from .model import Model
from .terms import INTERVALS, Axis, ClassEffect, Curve, Field, Line, Link, Regression

NODES = np.linspace(0, 1, INTERVALS + 1)


class Block(Protocol):
    """The coefficients of one term."""

    @property
    def name(self) -> str: ...
    @property
    def basis(self) -> Basis: ...

    def term(self, coefficients: np.ndarray) -> Model: ...

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        """Runs × coefficients: each basis function, summed over each run with weights."""


@dataclass(frozen=True)
class CurveBlock:
    name: str
    axis: Axis
    basis: Basis

    @classmethod
    def of(cls, name: str, axis: Axis, sample: Tile, basis: Basis) -> CurveBlock:
        """Centred on the sample, which keeps the curve apart from the intercept."""
        mean = cls(name, axis, basis).sums(sample, sample.weight).sum(axis=0) / sample.weight.sum()
        return cls(name, axis, replace(basis, values=basis.values - mean))

    @classmethod
    def smooth(cls, name: str, axis: Axis, sample: Tile, size: int) -> CurveBlock:
        return cls.of(name, axis, sample, curve_basis(NODES, size))

    def term(self, coefficients: np.ndarray) -> Curve:
        return Curve(self.axis, self.basis.values @ coefficients)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        interval, along = self.axis.place(tile)
        pointers, shape = np.append(tile.starts, len(tile)).astype(np.int32), (len(tile.starts), INTERVALS)
        level, rise = (sparse.csr_array((part, interval, pointers), shape=shape) for part in (weight, weight * along))
        if shape[0] * INTERVALS < 4 * len(tile):  # large zones: sum by interval first
            level, rise = level.toarray(), rise.toarray()
        return level @ self.basis.values[:-1] + rise @ np.diff(self.basis.values, axis=0)


@dataclass(frozen=True)
class LineBlock:
    name: str
    column: int
    origin: float
    unit: float
    basis: Basis = Basis(np.ones((1, 1)), np.ones((1, 1)))

    def term(self, coefficients: np.ndarray) -> Line:
        return Line(self.column, self.origin, float(coefficients[0]) / self.unit)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return tile.total(weight * self.term(np.ones(1)).predict(tile))[:, None]


@dataclass(frozen=True)
class ClassBlock:
    name: str
    layer: int
    codes: np.ndarray
    basis: Basis

    @classmethod
    def all_of(cls, study: Study) -> list[ClassBlock]:
        """Each class has its own effect, centred on the study and shrunk towards the others."""
        blocks = []
        for number, (layer, shares) in enumerate(zip(study.categorical, study.zones.classes)):
            values = np.eye(len(layer.codes)) - np.average(shares, axis=0, weights=study.zones.weight)
            blocks.append(cls(layer.name, number, layer.codes, Basis(values, np.ones((len(values), 1)))))
        return blocks

    def term(self, coefficients: np.ndarray) -> ClassEffect:
        return ClassEffect(self.layer, self.codes, self.basis.values @ coefficients)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return (tile.summing(weight) @ tile.classes[self.layer]).toarray() @ self.basis.values


@dataclass(frozen=True)
class FieldBlock:
    name: str
    lattice: Lattice
    basis: Basis

    def term(self, coefficients: np.ndarray) -> Field:
        return Field(self.lattice, self.basis.values @ coefficients)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return self.lattice.gather(tile, weight) @ self.basis.values


@dataclass(frozen=True)
class Design:
    """The intercept, then each block's coefficients."""

    blocks: tuple[Block, ...]
    link: Link = Link()

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([1] + [len(block.basis.penalties) for block in self.blocks]).tolist()
        return [slice(start, end) for start, end in zip(ends, ends[1:])]

    @property
    def size(self) -> int:
        return self.slices[-1].stop if self.blocks else 1

    def model(self, coefficients: np.ndarray) -> Regression:
        terms = tuple(block.term(coefficients[part]) for block, part in zip(self.blocks, self.slices))
        return Regression(float(coefficients[0]), terms, self.link)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return np.column_stack([tile.total(weight), *(block.sums(tile, weight) for block in self.blocks)])

    def rows(self, tile: Tile) -> np.ndarray:
        """Pieces × coefficients, for a small tile."""
        return self.sums(replace(tile, starts=np.arange(len(tile)), memo={}), np.ones(len(tile)))
