"""The bounds of a mean: those that the user set, else those that the file states, else a guess from the values.

A bound is judged on all values together, so that no single one lifts it. A zone that lies a hair beyond it is taken to
lie on it. One that lies further out keeps its own value, evenly.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..inputs.quantity import Range

# All set by hand, and wide apart from what they must tell apart.
HAIR = 1e-4  # of the values' range: six steps of a file that is packed into 16 bits
SLIGHT = 0.01  # of that range: so far, rounding or a sensor's noise takes a value beyond a stated bound
MOST_BEYOND = 0.02  # the values' summed distances beyond a bound, over those within it
PILE = 10  # times as many values lie near a bound as an even spread over their range would put there
TOPS = (1.0, 100.0)  # of shares and percentages


@dataclass(frozen=True)
class Bounds:
    lower: float | None = None
    upper: float | None = None
    hair: float = 0.0
    lower_is_guessed: bool = False
    upper_is_guessed: bool = False
    possible_top: float | None = None  # the values may be shares or percentages, but nothing tells

    @classmethod
    def of(cls, steps: Iterable[np.ndarray], stated: tuple[Range, ...]) -> Bounds:
        """`steps` are read several times."""
        values = _Values.of(steps)
        for lower, upper in stated:
            if values.allow(lower, -1, SLIGHT) and values.allow(upper, 1, SLIGHT):
                may_be_shares = upper == TOPS[1] and values.highest <= TOPS[0]  # though they are called percentages
                return cls(lower, upper, values.hair, possible_top=TOPS[0] if may_be_shares else None)
        if not values.allow(0.0, -1, HAIR):
            return cls(hair=values.hair)
        guess = cls(0.0, None, values.hair, lower_is_guessed=True)
        for top in TOPS:
            if values.highest >= top - values.hair and values.allow(top, 1, HAIR) and values.near(top, 1) > 1:
                return replace(guess, upper=top, upper_is_guessed=True)
        return replace(guess, possible_top=next((top for top in TOPS if values.highest <= top), None))

    def with_given(self, lower: float | None, upper: float | None) -> Bounds:
        own = self if lower is None else replace(self, lower=lower, lower_is_guessed=False)
        return own if upper is None else replace(own, upper=upper, upper_is_guessed=False, possible_top=None)

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return values.clip(-np.inf if self.lower is None else self.lower, self.upper)

    def cleaned(self, values: np.ndarray) -> np.ndarray:
        """With those that lie a hair beyond a bound put on it."""
        clipped = self.clipped(values)
        return np.where(np.abs(values - clipped) <= self.hair, clipped, values)


@dataclass(frozen=True)
class _Values:
    """`side` is -1 for a lower bound and 1 for an upper one."""

    steps: Iterable[np.ndarray]
    lowest: float
    highest: float

    @classmethod
    def of(cls, steps: Iterable[np.ndarray]) -> _Values:
        ends = np.array([(np.fmin.reduce(values), np.fmax.reduce(values)) for values in steps])
        return cls(steps, float(np.fmin.reduce(ends[:, 0])), float(np.fmax.reduce(ends[:, 1])))

    @property
    def hair(self) -> float:
        return float(np.nan_to_num(HAIR * (self.highest - self.lowest)))

    def allow(self, bound: float | None, side: int, slack: float) -> bool:
        """Values that lie further beyond it than `slack` of their range must be the fringe of a pile."""
        if bound is None or not self._depth(bound, side) > slack * (self.highest - self.lowest):
            return True
        offsets = (side * (values - bound) for values in self.steps)
        beyond, within = np.sum([(own[own > 0].sum(), -own[own < 0].sum()) for own in offsets], axis=0)
        return bool(beyond <= MOST_BEYOND * within and self.near(bound, side))

    def near(self, bound: float, side: int) -> int:
        """How many lie as near to the bound as the outermost does, if that is a pile; else 0."""
        depth = max(self._depth(bound, side), self.hair)
        counts = [(np.count_nonzero(np.abs(own - bound) <= depth), np.isfinite(own).sum()) for own in self.steps]
        near, known = np.sum(counts, axis=0)
        return int(near) if near * (self.highest - self.lowest) > PILE * known * depth else 0

    def _depth(self, bound: float, side: int) -> float:
        return self.highest - bound if side > 0 else bound - self.lowest
