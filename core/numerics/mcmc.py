"""Adaptive Metropolis–Hastings for a few parameters, with its diagnostics."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

LogDensity = Callable[[np.ndarray], np.ndarray]  # of points × parameters
WALK_SCALE = 2.38  # over the root of the dimension: the usual optimum of a random walk on a normal density

# Set by hand. They change how well the chains mix, not what they converge to.
TAILS = 5  # degrees of freedom of the independent proposal
WALK_EVERY = 3  # steps; the others are independent proposals
ADAPTATIONS = 4
FIRST_GUESS_DRAWS = 40  # how many draws the proposal's present shape is worth when it adapts
DISPERSAL = 1.5  # of the chains' starts, in standard deviations
NUDGE, DIFFERENCE = 1e-5, 0.02  # for the slope on the way to the mode, and the curvature there
BLOCK = 24  # steps whose random numbers are drawn together
LEAST_CURVATURE = 0.3


@dataclass(frozen=True)
class _Proposal:
    """A guess at the posterior's shape."""

    mean: np.ndarray
    covariance: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def _whiten(self) -> np.ndarray:
        return np.linalg.inv(self.root)

    def surprise(self, points: np.ndarray) -> np.ndarray:
        """Minus the log density of the independent proposal, a Student t, up to a constant."""
        return (TAILS + len(self.mean)) / 2 * np.log1p((((points - self.mean) @ self._whiten.T) ** 2).sum(-1) / TAILS)

    def adapted(self, seen: np.ndarray) -> _Proposal:
        trust = len(seen) / (len(seen) + FIRST_GUESS_DRAWS)
        return _Proposal(
            self.mean + trust * (seen.mean(axis=0) - self.mean),
            self.covariance + trust * (np.cov(seen.T) - self.covariance),
        )


@dataclass
class _Chains:
    """They step together, because many points cost little more than one."""

    log_density: LogDensity
    limits: np.ndarray
    generator: np.random.Generator
    current: np.ndarray  # chains × parameters
    density: np.ndarray
    accepted: int = 0

    def run(self, proposal: _Proposal, steps: int, progress: Callable[[int], None]) -> np.ndarray:
        """Chains × steps × parameters."""
        blocks = []
        for first in range(0, steps, BLOCK):
            progress(first)
            blocks.append(self._block(proposal, np.arange(first, min(first + BLOCK, steps)) % WALK_EVERY > 0))
        return np.concatenate(blocks, axis=1)

    def _block(self, proposal: _Proposal, jumps: np.ndarray) -> np.ndarray:
        """A jump does not depend on where its chain is, so all of them are judged beforehand."""
        generator, (chains, size) = self.generator, self.current.shape
        moves, thresholds = np.empty((len(jumps), chains, size)), np.empty((len(jumps), chains))
        for at in np.ndindex(thresholds.shape):
            moves[at] = generator.normal(size=size)
            moves[at] *= math.sqrt(TAILS / generator.chisquare(TAILS) if jumps[at[0]] else WALK_SCALE**2 / size)
            thresholds[at] = np.log(generator.random())
        moves, densities = moves @ proposal.root.T, np.empty(thresholds.shape)
        moves[jumps] += proposal.mean
        densities[jumps] = self._within_limits(moves[jumps])
        thresholds[jumps] -= proposal.surprise(moves[jumps])
        kept = np.empty((chains, len(jumps), size))
        for step, (is_jump, points, density, threshold) in enumerate(zip(jumps, moves, densities, thresholds)):
            if is_jump:
                threshold += proposal.surprise(self.current)
            else:
                points += self.current
                density = self._within_limits(points)
            moved = threshold < density - self.density
            self.current[moved], self.density[moved] = points[moved], density[moved]
            self.accepted += int(moved.sum())
            kept[:, step] = self.current
        return kept

    def _within_limits(self, points: np.ndarray) -> np.ndarray:
        inside = ((points >= self.limits[:, 0]) & (points <= self.limits[:, 1])).all(axis=-1)
        density = np.full(inside.shape, -np.inf)
        if inside.any():
            density[inside] = self.log_density(points[inside])
        return density


def sample_chains(
    log_density: LogDensity,
    start: np.ndarray,
    limits: np.ndarray,
    chains: int,
    draws: int,
    generator: np.random.Generator,
    progress: Callable[[float], None],
    needs_more: Callable[[np.ndarray], bool] = lambda kept: False,
) -> tuple[np.ndarray, float]:
    """Chains × draws × parameters within the limits (parameters × 2), and the share of proposals accepted.

    Chains start dispersed around the mode. Steps alternate between a random walk and an independent Student t, both
    shaped like the posterior so far. They adapt only during the warm-up, so the kept draws are an exact Markov chain.
    They go on for half as many draws at a time, while what is kept `needs_more`.
    """
    size, (lowest, highest) = len(start), limits.T
    mode = minimize(partial(_cost, log_density), start, jac=True, method="L-BFGS-B", bounds=limits).x
    mode = mode.round(2).clip(lowest, highest)  # so that rounding noise in the data leads to the very same chains
    proposal = _Proposal(mode, _inverse_curvature(log_density, mode))
    current = (mode + DISPERSAL * generator.normal(size=(chains, size)) @ proposal.root.T).clip(lowest, highest)
    state, history = _Chains(log_density, limits, generator, current, log_density(current)), list[np.ndarray]()
    length = max(draws // (2 * ADAPTATIONS), 2)

    def advance(step: int) -> None:
        progress((len(history) * length + step) / (ADAPTATIONS * length + draws))

    for _ in range(ADAPTATIONS):
        history.append(state.run(proposal, length, advance).reshape(-1, size))
        proposal = proposal.adapted(np.vstack(history[len(history) // 2 :]))
    state.accepted = 0
    kept = state.run(proposal, draws, advance)
    while needs_more(kept):
        kept = np.concatenate([kept, state.run(proposal, draws // 2, advance)], axis=1)
    return kept, state.accepted / kept[..., 0].size


def _cost(log_density: LogDensity, point: np.ndarray) -> tuple[float, np.ndarray]:
    """With its gradient, by forward differences."""
    cost = -log_density(np.vstack([point, point + NUDGE * np.eye(len(point))]))
    return float(cost[0]), (cost[1:] - cost[0]) / NUDGE


def _inverse_curvature(log_density: LogDensity, mode: np.ndarray) -> np.ndarray:
    steps = DIFFERENCE * np.eye(len(mode))
    corners = (
        a * b * log_density((mode + a * steps[:, None] + b * steps).reshape(-1, len(mode)))
        for a, b in product((1, -1), repeat=2)
    )
    values, vectors = np.linalg.eigh(-np.sum([*corners], axis=0).reshape(steps.shape) / (2 * DIFFERENCE) ** 2)
    return vectors / np.maximum(values, LEAST_CURVATURE) @ vectors.T


class Mixing(NamedTuple):
    r_hat: float  # of the chains split in halves
    effective_size: float


def diagnose(chains: np.ndarray) -> Mixing:
    """Of one parameter's chains × draws."""
    length = chains.shape[1] // 2
    halves = np.vstack([chains[:, :length], chains[:, length : 2 * length]])
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    if within <= 0:
        return Mixing(float("inf"), 1.0)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(spectrum.mean(axis=0))[:length] / length) / pooled
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs.clip(0)).sum() - 1  # Geyer's initial monotone sequence
    return Mixing(float(np.sqrt(pooled / within)), float(halves.size / max(time, 1)))
