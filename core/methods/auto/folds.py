"""Merged-zone cross-validation: join neighbours, disaggregate the joined values, and compare with the real zones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ...learning.sample import districts
from ...models.fit import Model, amounts
from ...numerics.runs import hashed_uniform
from ...study.problem import LEAST_ZONES, Problem
from ...study.tile import Tile

# Set by hand, for time.
MOST_PIECES, PIECES_PER_ZONE = 400_000, 4000
MOST_ZONES = 2000
NEIGHBOURS = 5  # with which a zone may be paired
PAIRED = 0.4  # pairs in a fold, for each zone. Two such folds tell about all that the zones can


def trial_problem(problem: Problem, seed: int) -> Problem:
    """The problem itself, or for a large one a sample of the cells in a few compact districts."""
    study, zones = problem.study, np.flatnonzero(problem.usable)
    if len(zones) <= MOST_ZONES:
        size = min(PIECES_PER_ZONE * max(len(zones), 25), MOST_PIECES)
        return problem.sample(size, seed) if study.pieces > MOST_PIECES else problem
    return problem.on(study.draw(MOST_PIECES, seed, districts(problem, MOST_ZONES)))


@dataclass(frozen=True)
class Fold:
    pairs: np.ndarray  # pairs × 2 zones

    def labels(self, zones: int) -> np.ndarray:
        labels = np.arange(zones)
        labels[self.pairs[:, 1]] = self.pairs[:, 0]
        return np.unique(labels, return_inverse=True)[1]


def make_folds(problem: Problem, count: int) -> list[Fold]:
    """Each fold pairs off neighbours that no earlier fold paired, the nearest first. The zones alone decide that."""
    study, zones = problem.study, np.flatnonzero(problem.usable)
    places = study.zones.centre[zones].round(3) * study.grid.spacing()
    near = KDTree(places).query(places, min(NEIGHBOURS + 1, len(zones)))[1][:, 1:]
    own = np.repeat(np.arange(len(zones)), near.shape[1])
    pairs, first = np.unique(np.sort([own, near.ravel()], axis=0).T, axis=0, return_index=True)
    rank = first % near.shape[1] + 3 * hashed_uniform(np.arange(len(pairs)), 0)  # or they would fill up from one side
    waiting = [(a, b) for a, b in pairs[np.argsort(rank)].tolist() if a != b]
    size = max(min(int(PAIRED * len(zones)), len(zones) - LEAST_ZONES), 1)  # enough must be left to learn from
    folds = []
    for _ in range(count):
        taken, chosen = set[int](), list[tuple[int, int]]()
        for pair in waiting:
            if taken.isdisjoint(pair) and len(chosen) < size:
                taken.update(pair)
                chosen.append(pair)
        used = set(chosen)
        waiting = [pair for pair in waiting if pair not in used]
        if chosen:
            folds.append(Fold(zones[np.array(chosen)]))
    return folds


def held_out(problem: Problem, fold: Fold, model: Model) -> np.ndarray:
    """Pairs × 2: the rates that a model of the merged zones gives the real ones."""
    study, rows = problem.study, fold.pairs.ravel()
    sums = study.totals(partial(_real_sums, fold.labels(len(study.zones)), model), rows)
    return (sums / study.zones.weight[rows]).reshape(-1, 2)


def _real_sums(labels: np.ndarray, model: Model, tile: Tile) -> np.ndarray:
    return amounts(model, tile.relabelled(labels))
