"""How a covariate lies within the zones: everywhere, in patches, or on a few lines and points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .excerpt import Excerpt


@dataclass(frozen=True)
class Texture:
    present: float  # the share of a zone in which it is not zero
    spread: float  # the share that would hold it if it were even where it is: its squared mean over its mean square

    @classmethod
    def of(cls, excerpt: Excerpt, amounts: np.ndarray) -> Texture:
        """Each zone counts by how much of the covariate it has."""
        amounts = np.maximum(amounts, 0) / (float(amounts.max()) or 1)
        mean, square, present = (excerpt.averaging @ values for values in (amounts, amounts**2, amounts > 0))
        has, weight = square > 0, excerpt.tile.total(excerpt.tile.weight)
        if not has.any():
            return cls(1.0, 1.0)
        total = weight[has] @ mean[has]
        return cls(
            float(total / (weight[has] @ (mean[has] / present[has]))),
            float(total / (weight[has] @ (square[has] / mean[has]))),
        )

    @classmethod
    def of_covariates(cls, excerpt: Excerpt) -> list[Texture]:
        """As they were given: smoothing makes a few points no better a guide."""
        pairs = zip(excerpt.tile.covariates, excerpt.study.covariates)
        return [
            cls(covariate.spread, covariate.spread)
            if covariate.spread
            else cls.of(excerpt, values - min(covariate.lowest, 0))
            for values, covariate in pairs
        ]

    @property
    def is_everywhere(self) -> bool:
        return self.present > 0.8 and self.spread > 0.5

    @property
    def is_sparse(self) -> bool:
        return self.present < 0.5

    @property
    def sameness(self) -> float:
        """1 if all cells that have it have as much, so that it only says "here"; near 0 if they differ widely."""
        return min(self.spread / self.present, 1.0)
