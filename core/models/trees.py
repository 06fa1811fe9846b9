"""Forests and boosted trees: trained by scikit-learn, then held as plain arrays so that they can be saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..execution.codec import storable
from ..study.study import Study
from ..study.tile import Tile
from .fit import Model
from .terms import ClassEffect, Line

MOST_DEPTH = 14  # set by hand; it also bounds the walk through a tree from a damaged file
BATCH = 8192  # pieces whose features stay in the processor's cache


def features(study: Study) -> tuple[Model, ...]:
    """Each covariate and each class's share."""
    shares = [
        ClassEffect(number, layer.codes, indicator)
        for number, layer in enumerate(study.categorical)
        for indicator in np.eye(len(layer.codes))
    ]
    return (*(Line(number, 0.0, 1.0) for number in range(len(study.covariates))), *shares)


def feature_table(columns: tuple[Model, ...], tile: Tile) -> np.ndarray:
    return np.column_stack([column.predict(tile).astype(np.float32) for column in columns])


def _latest(model: Model, tile: Tile, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """Trees are slow, so a tile in memory keeps the predictions of the last two models that were asked."""
    recent = tile.remember("trees", list[tuple[Model, np.ndarray]])
    for known, rates in recent:
        if known is model:
            return rates
    recent[:] = [*recent[-1:], (model, compute())]
    return recent[-1][1]


@dataclass(frozen=True)
class Trained:
    """An estimator in training, whose own prediction is faster than that of `Trees`."""

    columns: tuple[Model, ...]
    estimator: Any
    offset: float
    factor: float

    def predict(self, tile: Tile) -> np.ndarray:
        def compute() -> np.ndarray:
            return self.offset + self.factor * self.estimator.predict(feature_table(self.columns, tile))

        return _latest(self, tile, compute)

    def as_arrays(self) -> Trees:
        if hasattr(self.estimator, "estimators_"):
            members = self.estimator.estimators_
            base, trees = 0.0, [_forest_tree(member.tree_, len(members)) for member in members]
        else:
            base = float(self.estimator._baseline_prediction.item())
            trees = [_boosted_tree(member[0].nodes) for member in self.estimator._predictors]
        return Trees(self.columns, tuple(trees), self.offset + self.factor * base, self.factor)


@storable("tree")
@dataclass(frozen=True)
class Tree:
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray  # nodes × (left, right); a leaf points at itself
    value: np.ndarray
    depth: int


def _forest_tree(tree: Any, members: int) -> Tree:
    leaf = tree.children_left < 0
    return Tree(
        feature=np.where(leaf, 0, tree.feature),
        threshold=np.array(tree.threshold),
        children=_children(leaf, tree.children_left, tree.children_right),
        value=tree.value.ravel() / members,
        depth=int(tree.max_depth),
    )


def _boosted_tree(nodes: np.ndarray) -> Tree:
    leaf = nodes["is_leaf"] > 0
    return Tree(
        feature=np.where(leaf, 0, nodes["feature_idx"]),
        threshold=np.array(nodes["num_threshold"]),
        children=_children(leaf, nodes["left"], nodes["right"]),
        value=np.array(nodes["value"]),
        depth=int(nodes["depth"].max()),
    )


def _children(leaf: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.where(leaf[:, None], np.arange(len(leaf))[:, None], np.column_stack([left, right])).astype(np.int64)


@storable("trees")
@dataclass(frozen=True)
class Trees:
    columns: tuple[Model, ...]
    trees: tuple[Tree, ...]
    offset: float
    factor: float

    def predict(self, tile: Tile) -> np.ndarray:
        return _latest(self, tile, lambda: self._walk(tile))

    def _walk(self, tile: Tile) -> np.ndarray:
        table, total = feature_table(self.columns, tile), np.zeros(len(tile))
        for first in range(0, len(table), BATCH):
            batch = table[first : first + BATCH].astype(float).ravel()
            rows = np.arange(0, len(batch), table.shape[1])
            for tree in self.trees:
                node, children = np.zeros(len(rows), np.intp), tree.children.ravel()
                for _ in range(min(tree.depth, MOST_DEPTH)):
                    node = children[2 * node + (batch[rows + tree.feature[node]] > tree.threshold[node])]
                total[first : first + BATCH] += tree.value[node]
        return self.offset + self.factor * total


def new_estimator(boosting: bool, seed: int, workers: int) -> Any:
    """Sizes were set by hand, below scikit-learn's defaults: every iteration predicts the whole grid."""
    from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

    if boosting:
        return HistGradientBoostingRegressor(
            max_iter=30,
            learning_rate=0.25,
            max_depth=5,
            max_leaf_nodes=24,
            min_samples_leaf=40,
            early_stopping=False,
            random_state=seed,
        )
    return RandomForestRegressor(
        24,
        max_depth=MOST_DEPTH,
        min_samples_leaf=10,
        max_features=0.6,
        max_samples=0.5,
        random_state=seed,
        n_jobs=workers,
    )
