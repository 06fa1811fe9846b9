"""Scores from running sums, so that a map of any size can be compared with its truth."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .runs import hashed_uniform

MOST_KEPT = 2_000_000  # pairs for the plots and the precision–recall curve


@dataclass
class Comparison:
    expected: int  # about how many pairs will come
    count: int = 0
    sums: np.ndarray = field(default_factory=lambda: np.zeros(6))
    origin: float = 0.0  # subtracted before squaring, for values such as kelvins
    lowest: float = np.inf
    highest: float = -np.inf
    limited: int = 0
    covered: int = 0
    is_presence: bool = True
    kept: list[np.ndarray] = field(default_factory=list)

    def add(self, predicted: np.ndarray, truth: np.ndarray, limits: np.ndarray | None = None) -> None:
        """Pairs with a gap on either side are skipped. `limits` has a row of lower and one of upper limits."""
        both = ~np.isnan(predicted) & ~np.isnan(truth)
        if not both.any():
            return
        predicted, truth = predicted[both].astype(float), truth[both].astype(float)
        self.origin = self.origin if self.count else float(truth.mean())
        p, t = predicted - self.origin, truth - self.origin
        self.sums += [p.sum(), t.sum(), p @ p, t @ t, (p - t) @ (p - t), np.abs(p - t).sum()]
        self.lowest, self.highest = min(self.lowest, truth.min()), max(self.highest, truth.max())
        self.is_presence &= bool(((truth == 0) | (truth == 1)).all())
        keep = hashed_uniform(self.count + np.arange(len(truth)), 0) < MOST_KEPT / self.expected
        self.kept.append(np.array([predicted[keep], truth[keep]]))
        self.count += len(truth)
        if limits is not None:
            lower, upper = limits[:, both]
            self.limited += int((~np.isnan(lower + upper)).sum())
            self.covered += int(((lower <= truth) & (truth <= upper)).sum())

    @property
    def pairs(self) -> np.ndarray:
        return np.hstack(self.kept)

    def precision_recall(self) -> tuple[np.ndarray, np.ndarray] | None:
        """At each distinct predicted value, from the highest down; None unless the truth is 0s and 1s."""
        predicted, truth = self.pairs
        if not self.is_presence or not truth.any() or truth.all():
            return None
        order = np.argsort(-predicted, kind="stable")
        last = np.flatnonzero(np.diff(predicted[order], append=-np.inf))
        found = np.cumsum(truth[order])[last]
        return found / (last + 1), found / truth.sum()

    def scores(self) -> dict[str, float | None]:
        """None where a score is not defined."""
        mean_p, mean_t, square_p, square_t, mse, mae = (self.sums / self.count).tolist()
        variance_p, variance_t, bias = square_p - mean_p**2, square_t - mean_t**2, mean_p - mean_t
        span, curve, disagreement = (
            float(self.highest - self.lowest),
            self.precision_recall(),
            variance_p + variance_t + bias**2,
        )
        return {
            "MAE": mae,
            "RMSE": mse**0.5,
            "NMAE": mae / span if span else None,
            "NRMSE": mse**0.5 / span if span else None,
            "BIAS": bias,
            "R2": 1 - mse / variance_t if span else None,
            "CCC": 1 - mse / disagreement if disagreement > 0 else None,
            "COVERAGE": self.covered / self.limited if self.limited else None,
            "PR_AUC": float(curve[0] @ np.diff(curve[1], prepend=0)) if curve else None,  # average precision
            "COUNT": self.count,
        }
