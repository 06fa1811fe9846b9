"""Forests and boosted trees: trained by scikit-learn, then held as plain arrays so that they can be saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..execution.codec import storable
from ..study.study import Study
from ..study.tile import Tile
from .model import Model
from .terms import ClassEffect, Line

MOST_DEPTH = 14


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
        base, trees = 0.0, []
        if hasattr(self.estimator, "estimators_"):
            for tree in (member.tree_ for member in self.estimator.estimators_):
                value = tree.value.ravel() / len(self.estimator.estimators_)
                trees.append(
                    _tree(
                        tree.children_left < 0,
                        tree.feature,
                        tree.threshold,
                        tree.children_left,
                        tree.children_right,
                        value,
                        tree.max_depth,
                    )
                )
        else:
            base = float(self.estimator._baseline_prediction.item())
            for nodes in (member[0].nodes for member in self.estimator._predictors):
                parts = (nodes[name] for name in ("feature_idx", "num_threshold", "left", "right", "value"))
                trees.append(_tree(nodes["is_leaf"] > 0, *parts, nodes["depth"].max()))
        return Trees(self.columns, tuple(trees), self.offset + self.factor * base, self.factor)


@storable("tree")
@dataclass(frozen=True)
class Tree:
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray  # nodes × (left, right); a leaf points at itself
    value: np.ndarray
    depth: int


def _tree(leaf: np.ndarray, *parts: Any) -> Tree:
    feature, threshold, left, right, value, depth = parts
    children = np.where(leaf[:, None], np.arange(len(leaf))[:, None], np.column_stack([left, right]))
    return Tree(np.where(leaf, 0, feature), np.array(threshold), children.astype(np.int64), np.array(value), int(depth))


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
        for first in range(0, len(table), 8192):  # a batch that stays in the processor's cache
            batch = table[first : first + 8192].astype(float).ravel()
            rows = np.arange(0, len(batch), table.shape[1])
            for tree in self.trees:
                node, children = np.zeros(len(rows), np.intp), tree.children.ravel()
                for _ in range(min(tree.depth, MOST_DEPTH)):
                    node = children[2 * node + (batch[rows + tree.feature[node]] > tree.threshold[node])]
                total[first : first + 8192] += tree.value[node]
        return self.offset + self.factor * total


def new_estimator(boosting: bool, seed: int, workers: int) -> Any:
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
