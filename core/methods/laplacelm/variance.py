"""The variance behind the limits, chosen apart from the map's.

A constant variance gives the safest map, as it lets no nearly empty zone steer the fit. But limits have to follow
the scatter that there is. So the model is linearised at the map, and the law of the variance that is likeliest
there gives the noise and the coefficients' errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ...models.design import Design
from ...models.fit import Model, Noise
from ...models.mixed import VARIANCE_FLOOR, Passes
from ...numerics.laplace import Working, best_theta
from ...study.tile import Tile

# Powers with their prior chances, set by hand: most for Poisson counts, then for constant noise and for constant
# relative errors, least for mixtures. They decide where the zones are few.
POWERS = {0.0: 0.25, 0.5: 0.05, 1.0: 0.4, 1.5: 0.05, 2.0: 0.25}
LEASH, TOLERANCE, ITERATIONS = 6.0, 0.05, 12  # of the search for θ under each law; set by hand


@dataclass(frozen=True)
class Law:
    """How a cell's variance follows its mean."""

    power: float
    per_weight: bool = False  # as for events in a population

    def noise(self, dispersion: float, factor: float = 1.0) -> Noise:
        """For rates that are `factor` times the scaled ones."""
        variance = dispersion * factor ** (2 - self.power)
        return Noise(variance, self.power, VARIANCE_FLOOR * factor, per_weight=self.per_weight)


def likeliest_law(design: Design, passes: Passes, working: Working, has_weights: bool) -> tuple[Law, Working]:
    """With the linearised model under it, at its own best θ. The power is its posterior mean over `POWERS`."""
    laws = [Law(power) for power in POWERS]
    if has_weights:
        laws += [Law(power, per_weight=True) for power in POWERS]
    model = replace(design.model(working.state.coefficients), link=replace(design.link, offset=0.0, factor=1.0))
    sums = passes.study.totals(partial(_scatters, model, laws), passes.rows)
    scatters = sums.T / passes.study.zones.weight[passes.rows] ** 2
    trials = [_under(working, scatter) for scatter in scatters]
    powers, per_weight = np.array([law.power for law in laws]), np.array([law.per_weight for law in laws])
    scores = np.array([score for _, score in trials]) + np.log([POWERS[law.power] for law in laws])
    best = int(np.argmax(scores))
    chances = softmax(np.where(per_weight == per_weight[best], scores, -np.inf))
    between, _ = _under(trials[best][0], np.exp(chances @ np.log(scatters)))
    return replace(laws[best], power=float(chances @ powers)), between


def _scatters(model: Model, laws: list[Law], tile: Tile) -> np.ndarray:
    scaled = model.predict(tile)
    return np.column_stack([tile.total(tile.weight**2 * law.noise(1.0).of(scaled, tile.weight)) for law in laws])


def _under(working: Working, scatter: np.ndarray) -> tuple[Working, float]:
    """The model with another scatter, and its log posterior."""
    hierarchy, at = working.hierarchy, replace(working.at, scatter=scatter)
    theta = working.state.theta.copy()
    theta[0] += np.log(working.at.scatter / scatter).mean()  # the usual zone starts with the variance that it had
    theta[0] = np.clip(theta[0], *hierarchy.hyperparameters[0].limits)
    other = Working.of(hierarchy, replace(working.state, theta=theta), at)
    best = best_theta(other, np.full(len(theta), LEASH), TOLERANCE, ITERATIONS)
    return replace(other, state=replace(other.state, theta=best.theta)), best.log_likelihood
