"""Draws from the posterior, as models of the rate.

The fitted field holds only its slowest sines. The others are as real as those, so each draw gets them from the prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ...models.fit import Model
from ...models.terms import Field, Regression, ZoneEffect
from ...study.lattice import Lattice
from ...study.tile import Tile
from .design import MaternField
from .posterior import Posterior


def draw(posterior: Posterior, count: int, with_zone_effect: bool, seed: int) -> tuple[Model, ...]:
    random, field, at = np.random.default_rng(seed), posterior.likelihood.field, posterior.working.at
    changes = random.normal(size=(count, posterior.root.shape[1])) @ posterior.root.T
    shifts = np.zeros((count, len(at.fitted)))  # of the zones' fitted values
    fine = _FineScales.draw(posterior, field, count, random) if field else None
    if fine:
        changes -= fine.mistaken
        shifts += fine.seen
    shifts += changes @ at.jacobian.T
    draws = []
    for number, change in enumerate(changes):
        model = posterior.design.model(posterior.state.coefficients + change)
        if fine:
            model = _with_finer_field(model, fine.values[number])
        if with_zone_effect and posterior.likelihood.has_zone_effect:
            model = model.plus(_zone_effects(posterior, shifts[number], random))
        draws.append(model)
    return tuple(draws)


@dataclass(frozen=True)
class _FineScales:
    """The part of the field that the basis leaves out. Each array has a row for each draw."""

    values: np.ndarray  # at the nodes
    seen: np.ndarray  # what they add to the zones' fitted values
    mistaken: np.ndarray  # the coefficients that the fit would have read into that, and which a draw must give up

    @classmethod
    def draw(cls, posterior: Posterior, field: MaternField, count: int, random: np.random.Generator) -> _FineScales:
        working, (log_sd, log_range) = posterior.working, posterior.state.theta[-2:]
        sd = math.exp(log_sd) * field.sines.finer(math.exp(log_range))
        values = np.array([field.sines.combined(sd * random.normal(size=sd.shape)) for _ in range(count)])
        seen = (_node_shares(posterior, field.lattice) @ values.T).T * working.at.slope
        if posterior.design.link.is_exponential:  # the fitted intercept already holds the mean of exp(values)
            values -= (sd**2).sum() / 2
        noise = working.linear.noise(working.variances(posterior.state.theta).scales)
        root = posterior.root[:, : posterior.design.size]  # given θ
        return cls(values, seen, mistaken=seen / noise @ working.at.jacobian @ root @ root.T)


def _node_shares(posterior: Posterior, lattice: Lattice) -> sparse.csr_array:
    """Fitted zones × nodes: each node's part in what a change on the link scale does to a zone."""
    sample = posterior.passes.sample
    zone, node, value = map(np.concatenate, zip(*sample.map(partial(_node_sums, posterior.mode(False), lattice))))
    sums = sparse.csr_array((value, (zone, node)), shape=(len(sample.zones), lattice.size))[posterior.passes.rows]
    return sparse.diags_array(1 / np.maximum(sums.sum(axis=1), 1e-300)) @ sums


def _node_sums(model: Regression, lattice: Lattice, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    eta = model.linear(tile)
    sums = lattice.gather(tile, tile.weight * model.link.slope(eta, model.link.apply(eta))).tocoo()
    return tile.zones[sums.row], sums.col, sums.data


def _with_finer_field(model: Regression, values: np.ndarray) -> Regression:
    terms = (replace(term, values=term.values + values) if isinstance(term, Field) else term for term in model.terms)
    return replace(model, terms=tuple(terms))


def _zone_effects(posterior: Posterior, shift: np.ndarray, random: np.random.Generator) -> ZoneEffect:
    """Given that the rest of a draw shifts the fitted zones by so much. Zones of unknown value draw from the prior."""
    working, rows = posterior.working, posterior.passes.rows
    slope, scales = working.at.slope, working.variances(posterior.state.theta).scales
    variance = scales[-1] * posterior.likelihood.effect_scale
    gain = variance * slope / working.linear.noise(scales)
    sd = np.where(posterior.is_known, 0, math.sqrt(scales[-1]))
    sd[rows] = np.sqrt(np.maximum(variance * (1 - gain * slope), 0))
    effects = posterior.effects + sd * random.normal(size=len(sd))
    effects[rows] -= gain * shift
    return ZoneEffect(effects)
