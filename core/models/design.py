"""The columns of a regression, without ever forming the cells × coefficients matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..numerics.runs import run_starts
from ..numerics.splines import Basis, curve_basis
from ..study.lattice import Lattice
from ..study.study import Study
from ..study.tile import Tile
from .fit import Model
from .terms import INTERVALS, Axis, ClassEffect, Curve, Field, Line, Link, Regression, class_label

NODES = np.linspace(0, 1, INTERVALS + 1)


class Block(Protocol):
    """The columns of one term."""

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
    def smooth(cls, name: str, axis: Axis, sample: Tile, size: int) -> CurveBlock:
        """Centred on the sample, which keeps the curve apart from the intercept."""
        basis = curve_basis(NODES, axis.unit(sample.covariates[axis.column].astype(float)), size)
        mean = cls(name, axis, basis).sums(sample, sample.weight).sum(axis=0) / sample.weight.sum()
        return cls(name, axis, replace(basis, values=basis.values - mean))

    def term(self, coefficients: np.ndarray) -> Curve:
        return Curve(self.axis, self.basis.values @ coefficients)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        interval, along = self.axis.place(tile)
        pointers, shape = np.append(tile.starts, len(tile)).astype(np.int32), (len(tile.starts), INTERVALS)
        level, rise = (sparse.csr_array((part, interval, pointers), shape=shape) for part in (weight, weight * along))
        if shape[0] * INTERVALS < 4 * len(tile):  # large zones: summing by interval first is quicker (set by hand)
            level, rise = level.toarray(), rise.toarray()
        return level @ self.basis.values[:-1] + rise @ np.diff(self.basis.values, axis=0)


@dataclass(frozen=True)
class LineBlock:
    name: str
    column: int
    origin: float
    unit: float
    basis: Basis = Basis(np.ones((1, 1)), np.ones((1, 1)))

    @classmethod
    def standard(cls, name: str, column: int, sample: Tile) -> LineBlock:
        values = sample.covariates[column]
        return cls(name, column, float(values.mean(dtype=float)), float(values.std(dtype=float)) or 1.0)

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
class SurfaceBlock:
    name: str
    lattice: Lattice
    basis: Basis

    def at_nodes(self, coefficients: np.ndarray) -> np.ndarray:
        """Of a vector, or of each column of a matrix."""
        return self.basis.values @ coefficients

    def term(self, coefficients: np.ndarray) -> Field:
        return Field(self.lattice, self.at_nodes(coefficients))

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return self.lattice.gather(tile, weight) @ self.basis.values


@dataclass(frozen=True)
class TensorBlock(SurfaceBlock):
    """What `splines.tensor_basis` gives. Rows and columns are taken in turn, so the products are never formed."""

    across: np.ndarray

    def at_nodes(self, coefficients: np.ndarray) -> np.ndarray:
        down, each = self.basis.values, coefficients.shape[1:]
        table = np.insert(coefficients, 0, 0, axis=0).reshape(down.shape[1], self.across.shape[1], -1)
        return (down @ (self.across @ table).reshape(len(table), -1)).reshape(-1, *each)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        nodes, down, runs = self.lattice.gather(tile, weight), self.basis.values, len(tile.starts)
        run, size = np.repeat(np.arange(runs), np.diff(nodes.indptr)), down.shape[1]
        row, column = np.divmod(nodes.indices, self.lattice.width)
        lines = run_starts(run, row)  # each row of nodes in each run
        by_line = sparse.csr_array((nodes.data, column, np.append(lines, len(run))), (len(lines), len(self.across)))
        entries = down[row[lines]].ravel(), np.add.outer(run[lines] * size, np.arange(size)).ravel()
        by_run = sparse.csc_array((*entries, size * np.arange(len(lines) + 1)), (runs * size, len(lines)))
        return (by_run @ (by_line @ self.across)).reshape(runs, -1)[:, 1:]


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

    @property
    def names(self) -> list[str]:
        """Of the coefficients, for a design of lines and classes; other blocks give their name once."""
        named = (
            [class_label(b.name, code) for code in b.codes] if isinstance(b, ClassBlock) else [b.name]
            for b in self.blocks
        )
        return ["intercept", *chain.from_iterable(named)]

    @property
    def contrasts(self) -> np.ndarray:
        """Coefficients to what `names` name: of classes, only the differences from their mean are known."""
        parts = (b.basis.values if isinstance(b, ClassBlock) else np.eye(len(b.basis.penalties)) for b in self.blocks)
        return block_diag(1, *parts)

    def flat(self, rate: float) -> np.ndarray:
        """The coefficients that give this rate everywhere."""
        return np.r_[self.link.inverse(self.link.to_scaled(rate)), np.zeros(self.size - 1)]

    def model(self, coefficients: np.ndarray) -> Regression:
        terms = tuple(block.term(coefficients[part]) for block, part in zip(self.blocks, self.slices))
        return Regression(float(coefficients[0]), terms, self.link)

    def sums(self, tile: Tile, weight: np.ndarray) -> np.ndarray:
        return np.column_stack([tile.total(weight), *(block.sums(tile, weight) for block in self.blocks)])

    def rows(self, tile: Tile) -> np.ndarray:
        """Pieces × coefficients, for a small tile."""
        return self.sums(tile.one_by_one(), np.ones(len(tile)))
