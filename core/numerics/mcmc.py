"""Adaptive Metropolis–Hastings for a few parameters, with its diagnostics."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize

TAILS = 5  # degrees of freedom of the independent proposal
ADAPTATIONS = 4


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
    size = len(start)
    # Rounded, so that rounding noise in the data leads to the very same chains.
    mean = minimize(lambda x: -log_density(x), start, method="L-BFGS-B", bounds=limits, options={"eps": 1e-5}).x.round(
        2
    )
    mean = mean.clip(*limits.T)
    covariance = _inverse_curvature(log_density, mean)
    current = (mean + 1.5 * generator.normal(size=(chains, size)) @ np.linalg.cholesky(covariance).T).clip(*limits.T)
    density = [log_density(point) for point in current]
    rounds = [max(draws // (2 * ADAPTATIONS), 2)] * ADAPTATIONS + [draws]
    history: list[np.ndarray] = []
    for number, length in enumerate(rounds):
        root = np.linalg.cholesky(covariance)
        whiten, kept, accepted = np.linalg.inv(root), np.empty((chains, length, size)), 0
        for step, chain in np.ndindex(length, chains):
            change, correction = root @ generator.normal(size=size), 0.0
            if step % 3:
                proposal = mean + change * np.sqrt(TAILS / generator.chisquare(TAILS))
                new, old = (np.log1p(((whiten @ (x - mean)) ** 2).sum() / TAILS) for x in (proposal, current[chain]))
                correction = (TAILS + size) / 2 * (new - old)
            else:
                proposal = current[chain] + 2.38 / np.sqrt(size) * change
            threshold = np.log(generator.random())
            if ((proposal >= limits[:, 0]) & (proposal <= limits[:, 1])).all():
                proposed = log_density(proposal)
                if threshold < proposed - density[chain] + correction:
                    current[chain], density[chain], accepted = proposal, proposed, accepted + 1
            kept[chain, step] = current[chain]
            if not step % 16:
                progress((sum(rounds[:number]) + step) / sum(rounds))
        history.append(kept.reshape(-1, size))
        seen = np.vstack(history[len(history) // 2 :])
        trust = len(seen) / (len(seen) + 40)
        mean, covariance = mean + trust * (seen.mean(axis=0) - mean), covariance + trust * (np.cov(seen.T) - covariance)
    return kept, accepted / (chains * draws)


def _inverse_curvature(log_density: Callable[[np.ndarray], float], mode: np.ndarray) -> np.ndarray:
    steps, curvature = 0.02 * np.eye(len(mode)), np.zeros((len(mode), len(mode)))
    for i, j in combinations_with_replacement(range(len(mode)), 2):
        corners = sum(a * b * log_density(mode + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
        curvature[i, j] = curvature[j, i] = -corners / 0.04**2
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.maximum(values, 0.3) @ vectors.T


def diagnose(chains: np.ndarray) -> tuple[float, float]:
    """Split R-hat and effective sample size of one parameter's chains × draws."""
    length = chains.shape[1] // 2
    halves = np.vstack([chains[:, :length], chains[:, length : 2 * length]])
    within = halves.var(axis=1, ddof=1).mean()
    pooled = within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)
    if within <= 0:
        return float("inf"), 1.0
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(spectrum.mean(axis=0))[:length] / length) / pooled
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs.clip(0)).sum() - 1  # Geyer's initial monotone sequence
    return float(np.sqrt(pooled / within)), float(halves.size / max(time, 1))
