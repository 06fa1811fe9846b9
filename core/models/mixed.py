"""The tiled pass and the fit that Laplace-LM and the Bayesian regression share.

Equation numbers are those of Fendrich et al. (2022); `numerics.laplace` has the symbols.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..numerics.laplace import Hierarchy, Linearisation, State, Working, descend
from ..numerics.runs import hashed_uniform
from ..study.problem import Problem
from ..study.study import LEAST_PER_ZONE, Study
from ..study.tile import Tile
from ..text import tr
from .design import Design
from .terms import Regression, ZoneEffect

# All set by hand.
MOST_ZONES = 6000  # more would add little to a few hundred coefficients
LEAST_SAMPLE, SAMPLE_PER_ZONE = 120_000, 1000  # in pieces
NEARLY_ALL = 1.2  # times a sample's pieces; so few more cost less than drawing it and correcting for it
FULL_PASSES = 5
LOST_IN_NOISE = 0.3  # the share of a zone's noise below which the error of a correction needs no further pass
VARIANCE_FLOOR = 0.02  # added to the scaled mean before it is raised to a power, so that no variance is zero


@dataclass(frozen=True)
class Passes:
    """Gathers ``A g(Xβ)`` and ``A G X`` (eqs. 7 and 8) for the zones of a fit, on a sample or on all cells."""

    study: Study
    sample: Study
    rows: np.ndarray  # the zones that are fitted
    power: float = 0.0  # of the mean, to which a cell's variance is proportional

    @classmethod
    def of(cls, problem: Problem, seed: int) -> Passes:
        study = problem.study
        size = int(np.clip(SAMPLE_PER_ZONE * (study.zones.weight > 0).sum(), LEAST_SAMPLE, LEAST_PER_ZONE * MOST_ZONES))
        sample = study.sample(size, seed) if study.pieces > NEARLY_ALL * size else study
        rows = np.flatnonzero(problem.usable & (sample.zones.weight > 0))
        return cls(study, sample, np.sort(rows[np.argsort(hashed_uniform(rows, seed))[:MOST_ZONES]]))

    def linearise(
        self, study: Study, design: Design, coefficients: np.ndarray, effects: np.ndarray | None
    ) -> Linearisation:
        model = design.model(coefficients)
        return self.at_model(study, design, model if effects is None else model.plus(self.zone_effect(effects)))

    def at_model(self, study: Study, design: Design, model: Regression) -> Linearisation:
        sums = study.totals(partial(_gather, design, model, self.power), self.rows)
        sums /= study.zones.weight[self.rows, None]
        zones = self.study.zones
        scatter = sums[:, 1] * zones.squares[self.rows] / zones.weight[self.rows] ** 2
        return Linearisation(fitted=sums[:, 0], jacobian=sums[:, 2:], scatter=scatter)

    def working(self, design: Design, hierarchy: Hierarchy, state: State) -> Working:
        """The model linearised where a fit has ended."""
        at = state.at or self.linearise(self.study, design, state.coefficients, state.effects)
        return Working.of(hierarchy, state, at)

    def zone_effect(self, effects: np.ndarray) -> ZoneEffect:
        values = np.zeros(len(self.study.zones))
        values[self.rows] = effects
        return ZoneEffect(values)

    def fit(self, design: Design, hierarchy: Hierarchy, state: State, steps: int) -> State:
        """Converge on the sample; its cells are few, so its passes are quick."""
        feedback = self.study.feedback

        def linearise(coefficients: np.ndarray, effects: np.ndarray | None) -> Linearisation:
            if state.at and self._is_linear(design, state):
                return replace(state.at, fitted=state.at.jacobian @ coefficients)
            with feedback.stage("", 0):
                return self.linearise(self.sample, design, coefficients, effects)

        return descend(hierarchy, linearise, state, steps, feedback.advance)

    def finish(self, design: Design, hierarchy: Hierarchy, state: State, steps: int) -> State:
        """Alternate a pass over all cells with steps on the sample, corrected to agree with that pass to first order.

        Once those steps are so short that the second order is lost in the noise, that is the optimum for all cells.
        """
        feedback = self.study.feedback
        for _ in range(FULL_PASSES if self.sample is not self.study else 0):
            with feedback.stage(tr("Refining on all cells"), 0.25, one_pass=True):
                full = self.linearise(self.study, design, state.coefficients, state.effects)
            with feedback.stage("", 0):
                rough = self.linearise(self.sample, design, state.coefficients, state.effects)
                corrected = partial(self._corrected, design, state, full, rough)
                before, state = state, descend(hierarchy, corrected, replace(state, at=full), steps, feedback.advance)
            if design.link.is_identity or self._has_settled(design, Working.of(hierarchy, before, full), state):
                break
        return state

    def _is_linear(self, design: Design, state: State) -> bool:
        """Whether one linearisation holds for all coefficients, so that a step needs no pass."""
        return design.link.is_identity and not self.power and state.effects is None

    def _has_settled(self, design: Design, before: Working, state: State) -> bool:
        """Whether the second order of the last move, as the sample misjudges it, is small beside a zone's noise."""
        tile = self.sample.source.load(self.sample.keys[0])
        second_order = np.mean(design.model(state.coefficients - before.state.coefficients).linear(tile) ** 2)
        sampling_error = (len(tile.zones) / len(tile)) ** 0.5
        on_link_scale = before.own_variance(state.theta) / np.maximum(before.at.slope**2, 1e-300)
        return bool(second_order * sampling_error < LOST_IN_NOISE * np.median(on_link_scale) ** 0.5)

    def _corrected(
        self,
        design: Design,
        origin: State,
        full: Linearisation,
        rough: Linearisation,
        coefficients: np.ndarray,
        effects: np.ndarray | None,
    ) -> Linearisation:
        """The sample's linearisation, bent so that at `origin` it is `full` and not `rough`."""
        if self._is_linear(design, origin):
            return replace(full, fitted=full.jacobian @ coefficients)
        at = self.linearise(self.sample, design, coefficients, effects)
        if design.link.is_exponential:  # on a log scale, so that the correction keeps the fitted values positive
            tilt = full.jacobian / full.fitted[:, None] - rough.jacobian / rough.fitted[:, None]
            factor = full.fitted / rough.fitted * np.exp(np.clip(tilt @ (coefficients - origin.coefficients), -20, 20))
            fitted = at.fitted * factor
            jacobian = at.jacobian * factor[:, None] + tilt * fitted[:, None]
        else:
            tilt = full.jacobian - rough.jacobian
            fitted = at.fitted + full.fitted - rough.fitted + tilt @ (coefficients - origin.coefficients)
            fitted += 0 if effects is None else tilt[:, 0] * (effects - origin.effects)
            jacobian = at.jacobian + tilt
        return Linearisation(fitted, jacobian, at.scatter * full.scatter / rough.scatter)


def _gather(design: Design, model: Regression, power: float, tile: Tile) -> np.ndarray:
    """Runs × (fitted value, scatter, then the derivative in each coefficient), each times the run's weight."""
    eta = model.linear(tile)
    value = model.link.apply(eta)
    scatter = tile.weight * (np.abs(value) + VARIANCE_FLOOR) ** power if power else tile.weight
    jacobian = design.sums(tile, tile.weight * model.link.slope(eta, value))
    return np.column_stack([tile.total(tile.weight * value), tile.total(scatter), jacobian])


def warn_unless_converged(state: State, study: Study) -> None:
    if not state.converged:
        study.feedback.warn(
            tr(
                "The fit had not converged after {steps} steps. Raise MAX_ITERATIONS, or try another method.",
                steps=len(state.trace),
            )
        )
