"""What kriging sees: zones and points alike as weighted means over the nodes of one lattice."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...geometry.grid import Grid, Window
from ...inputs.coordinates import no_overlap
from ...inputs.features import Features
from ...job.statistical import Atprk
from ...learning.layers import LayerStats
from ...learning.regression import can_learn
from ...learning.sample import CellSample
from ...models.design import ClassBlock, Design, LineBlock
from ...models.terms import Link
from ...study.lattice import Lattice
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile, joined
from ...text import tr

# Set by hand.
VAGUE_SLOPE = 10.0  # in the zones' standard deviations per standard deviation of a covariate
NODES_PER_ZONE = 12
LEAST_NODES = 40_000
LEEWAY = 0.2  # of a lattice's step, which is rounded down if that makes it only so much finer than needed


@dataclass(frozen=True)
class Data:
    """Observations are the zones with a value, then the points. Values and covariates are standardised."""

    grid: Grid
    lattice: Lattice
    design: Design
    zones: np.ndarray
    points: Tile | None  # one piece for each
    support: sparse.csr_array  # observations × nodes
    needed: np.ndarray  # the nodes that any piece lies next to
    centre: np.ndarray  # in nodes
    trend: np.ndarray
    values: np.ndarray
    errors: np.ndarray  # known variances
    nugget: sparse.csr_array  # the observations' covariance from a unit of noise in each cell
    slope_sd: np.ndarray  # the default prior of the trend's coefficients after the intercept

    @classmethod
    def of(cls, problem: Problem, job: Atprk) -> Data:
        study, table, zones = problem.study, problem.study.zones, np.flatnonzero(problem.usable)
        lattice, sample = _lattice(study), study.table(job.seed)
        lines = [LineBlock.standard(covariate.name, n, sample) for n, covariate in study.used]
        classes = ClassBlock.all_of(study)
        link = Link.identity(problem.mean, problem.spread)
        trend = [
            np.ones(len(table)),
            *((table.covariates[:, line.column] - line.origin) / line.unit for line in lines),
            *(shares @ block.basis.values for shares, block in zip(table.classes, classes)),
        ]
        averaging = lattice.averaging(study)
        data = cls(
            study.grid,
            lattice,
            Design((*lines, *classes), link),
            zones,
            points=None,
            support=averaging[zones],
            needed=np.bincount(averaging.indices, minlength=lattice.size).reshape(lattice.height, lattice.width) > 0,
            centre=_in_nodes(table.centre[zones], lattice),
            trend=np.column_stack(trend)[zones],
            values=link.to_scaled(problem.rate[zones]),
            errors=np.zeros(len(zones)) if problem.variance is None else problem.variance[zones] / link.factor**2,
            nugget=sparse.csr_array(sparse.diags_array(table.squares[zones] / table.weight[zones] ** 2)),
            slope_sd=_slope_sd(problem, job),
        )
        return data._with_points(problem, *_read_points(problem, job)) if job.points else data

    def _with_points(self, problem: Problem, points: Tile, measured: np.ndarray) -> Data:
        """A point is the value of its cell, whose noise is also part of its zone's mean."""
        ones, inside = np.ones(len(points)), np.flatnonzero(problem.usable[points.zones])
        shares = (points.weight / problem.study.zones.weight[points.zones])[inside]
        owners = np.searchsorted(self.zones, points.zones[inside])
        shared = sparse.csr_array((shares, (owners, inside)), (len(self.zones), len(points)))
        support = sparse.vstack([self.support, self.lattice.gather(points, ones)], format="csr")
        support.eliminate_zeros()
        return replace(
            self,
            points=points,
            support=support,
            centre=np.r_[self.centre, _in_nodes(np.column_stack(points.position), self.lattice)],
            trend=np.r_[self.trend, self.design.rows(points)],
            values=np.r_[self.values, self.design.link.to_scaled(measured)],
            errors=np.r_[self.errors, np.zeros(len(points))],
            nugget=sparse.block_array([[self.nugget, shared], [shared.T, sparse.diags_array(ones)]], format="csr"),
        )

    def spacing(self, row: float) -> np.ndarray:
        """The ground distance between nodes, down and across, at a row of nodes."""
        return np.array(self.grid.spacing(self.lattice.top + self.lattice.step * row + 0.5)) * self.lattice.step

    def local(self, members: np.ndarray, also: Window | None = None) -> tuple[Window, sparse.csr_array]:
        """The window of nodes that some observations span, and their support in it."""
        support = self.support[members]
        row, column = np.divmod(support.indices, self.lattice.width)
        rows, columns = [row.min(), row.max()], [column.min(), column.max()]
        if also:
            rows += [also.top, also.top + also.height - 1]
            columns += [also.left, also.left + also.width - 1]
        window = Window(*map(int, (min(rows), min(columns), np.ptp(rows) + 1, np.ptp(columns) + 1)))
        nodes = (row - window.top) * window.width + column - window.left
        return window, sparse.csr_array(
            (support.data, nodes, support.indptr), (len(members), window.height * window.width)
        )


def _slope_sd(problem: Problem, job: Atprk) -> np.ndarray:
    """Vague, as published. A count has a few very dense zones, which any layer can fit by chance, so it gets about 1.

    On the instrument's problems that took 2% off the error; narrower priors for sparse layers did harm.
    """
    classes = np.ones(sum(len(layer.codes) for layer in problem.study.categorical))
    if not (job.by_contrasts and problem.multiplies and can_learn(problem)):
        return VAGUE_SLOPE * np.r_[np.ones(len(problem.study.used)), classes]
    layers = LayerStats.all_of(CellSample.scattered(problem, job.seed))
    return np.r_[[layer.reliability for layer in layers], classes]


def _lattice(study: Study) -> Lattice:
    cells = study.extent.height * study.extent.width
    nodes = max(NODES_PER_ZONE * int(np.count_nonzero(study.zones.weight)), LEAST_NODES)
    return Lattice.over(study.extent, max(1, math.ceil(math.sqrt(cells / nodes) - LEEWAY)))


def _in_nodes(cells: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Rounded, so that rounding noise cannot change which observations are grouped."""
    return np.round((cells - [lattice.top, lattice.left]) / lattice.step, 3)


def split(centre: np.ndarray, spacing: np.ndarray, size: int, box: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Halve a box (rows: lowest, highest) until each holds at most `size` centres: their members, and the boxes."""
    groups, waiting = [], [(np.arange(len(centre)), box)]
    while waiting:
        members, box = waiting.pop()
        if len(members) <= size:
            groups.append((members, box))
            continue
        axis = int(np.argmax(np.ptp(centre[members], axis=0) * spacing))
        members, half = members[np.argsort(centre[members, axis], kind="stable")], len(members) // 2
        first, second = box.copy(), box.copy()
        first[1, axis] = second[0, axis] = centre[members[half - 1 : half + 1], axis].mean()
        waiting += [(np.sort(members[half:]), second), (np.sort(members[:half]), first)]
    return groups


def _read_points(problem: Problem, job: Atprk) -> tuple[Tile, np.ndarray]:
    """The piece under each cell that holds points, and their mean value."""
    study = problem.study
    if job.points is None or len(job.point_field) != (len(problem.source.fields) if problem.source else 1):
        raise InputError(tr("POINT_FIELD needs one field for each field or band of the zones."))
    features = Features.read(job.points)
    values = features.numbers(job.point_field[problem.field], study.feedback)
    column, row = features.locate(study.grid)
    on_grid = ~np.isnan(values) & (row >= 0) & (row < study.grid.height) & (column >= 0) & (column < study.grid.width)
    cells, which = np.unique(
        (row[on_grid].astype(np.int64) << 32) + column[on_grid].astype(np.int64), return_inverse=True
    )
    found = joined(list(study.map(partial(_under, cells))), study.grid.window)
    if not len(found):
        raise no_overlap(features.name, features.crs, features.bounds)
    found = found.take(np.sort(np.unique(found.identity, return_index=True)[1]))
    used, counts = np.searchsorted(cells, found.identity), np.bincount(which)
    if lost := len(values) - counts[used].sum():
        study.feedback.warn(
            tr(
                "{count:,} points of '{name}' have no value or lie outside the zones, and were left out.",
                count=lost,
                name=features.name,
            )
        )
    return found.one_by_one(), (np.bincount(which, values[on_grid]) / counts)[used]


def _under(cells: np.ndarray, tile: Tile) -> Tile:
    return tile.take(np.flatnonzero(np.isin(tile.identity, cells)))
