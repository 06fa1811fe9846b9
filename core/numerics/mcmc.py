"""Adaptive Metropolis–Hastings for a few parameters, with its diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

WALK_SCALE = 2.38  # over the root of the dimension: the usual optimum of a random walk on a normal density

# Set by hand. They change how well the chains mix, not what they converge to.
TAILS = 5  # degrees of freedom of the independent proposal
WALK_EVERY = 3  # steps; the others are independent proposals
ADAPTATIONS = 4
FIRST_GUESS_DRAWS = 40  # how many draws the proposal's present shape is worth when it adapts
DISPERSAL = 1.5  # of the chains' starts, in standard deviations
DIFFERENCE = 0.02  # for the curvature at the mode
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

    def walk(self, current: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, float]:
        """A point, and the log of the Hastings ratio."""
        return current + WALK_SCALE / np.sqrt(len(current)) * (self.root @ generator.normal(size=len(current))), 0.0

    def jump(self, current: np.ndarray, generator: np.random.Generator) -> tuple[np.ndarray, float]:
        """Like `walk`, but from a Student t that does not depend on the current point."""
        point = self.mean + self.root @ generator.normal(size=len(current)) * np.sqrt(
            TAILS / generator.chisquare(TAILS)
        )
        new, old = (np.log1p(((self._whiten @ (x - self.mean)) ** 2).sum() / TAILS) for x in (point, current))
        return point, (TAILS + len(current)) / 2 * (new - old)

    def adapted(self, seen: np.ndarray) -> _Proposal:
        trust = len(seen) / (len(seen) + FIRST_GUESS_DRAWS)
        return _Proposal(
            self.mean + trust * (seen.mean(axis=0) - self.mean),
            self.covariance + trust * (np.cov(seen.T) - self.covariance),
        )


def sample_chains(
    log_density: Callable[[np.ndarray], float],
    start: np.ndarray,
    limits: np.ndarray,
    chains: int,
    draws: int,
    generator: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, float]:
    """Chains × draws × parameters within the limits (parameters × 2), and the share of proposals accepted.

    Chains start dispersed around the mode. Steps alternate between a random walk and an independent Student t, both
    shaped like the posterior so far. They adapt only during the warm-up, so the kept draws are an exact Markov chain.
    """
    size, (lowest, highest) = len(start), limits.T
    mode = minimize(lambda x: -log_density(x), start, method="L-BFGS-B", bounds=limits, options={"eps": 1e-5}).x
    mode = mode.round(2).clip(lowest, highest)  # so that rounding noise in the data leads to the very same chains
    proposal = _Proposal(mode, _inverse_curvature(log_density, mode))
    current = (mode + DISPERSAL * generator.normal(size=(chains, size)) @ proposal.root.T).clip(lowest, highest)
    density = [log_density(point) for point in current]
    rounds = [max(draws // (2 * ADAPTATIONS), 2)] * ADAPTATIONS + [draws]
    history: list[np.ndarray] = []
    for number, length in enumerate(rounds):
        kept, accepted = np.empty((chains, length, size)), 0
        for step, chain in np.ndindex(length, chains):
            propose = proposal.jump if step % WALK_EVERY else proposal.walk
            point, hastings = propose(current[chain], generator)
            threshold = np.log(generator.random())
            if ((point >= lowest) & (point <= highest)).all():
                proposed = log_density(point)
                if threshold < proposed - density[chain] + hastings:
                    current[chain], density[chain] = point, proposed
                    accepted += 1
            kept[chain, step] = current[chain]
            if chain == 0:
                progress((sum(rounds[:number]) + step) / sum(rounds))
        history.append(kept.reshape(-1, size))
        proposal = proposal.adapted(np.vstack(history[len(history) // 2 :]))
    return kept, accepted / (chains * draws)


def _inverse_curvature(log_density: Callable[[np.ndarray], float], mode: np.ndarray) -> np.ndarray:
    steps, curvature = DIFFERENCE * np.eye(len(mode)), np.zeros((len(mode), len(mode)))
    for i, j in combinations_with_replacement(range(len(mode)), 2):
        corners = sum(a * b * log_density(mode + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
        curvature[i, j] = curvature[j, i] = -corners / (2 * DIFFERENCE) ** 2
    values, vectors = np.linalg.eigh(curvature)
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
