"""What a fit knows of its own errors: the coefficients' posterior (eq. 10) and the scatter of a cell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...models.design import Design, SurfaceBlock
from ...models.fit import Model, Noise
from ...models.terms import Field, Link, Regression
from ...numerics.laplace import Working
from .variance import Law

# Set by hand. Each draw is balanced, which takes a few numbers for each zone.
DRAWS = 100
MANY_ZONES, DRAWS_FOR_MANY_ZONES = 50_000, 25


@dataclass(frozen=True)
class Posterior:
    design: Design
    working: Working
    law: Law
    root: np.ndarray  # of the mean square of the coefficients' errors

    @classmethod
    def of(cls, design: Design, law: Law, working: Working) -> Posterior:
        """With the covariance V of eq. 6."""
        return cls(design, working, law, working.posterior_root())

    def under(self, law: Law, working: Working) -> Posterior:
        """The same coefficients, judged by another variance. How far they are from its optimum is an error too."""
        optimum, _ = working.step(working.state.theta, 0)
        root = np.column_stack([working.posterior_root(), optimum - self.coefficients])
        return Posterior(self.design, working, law, root)

    @property
    def coefficients(self) -> np.ndarray:
        return self.working.state.coefficients

    @property
    def noise(self) -> Noise:
        """ε, in the units of the rate."""
        dispersion = self.working.variances(self.working.state.theta).scales[0]
        return self.law.noise(float(dispersion), self.design.link.factor)

    def components(self) -> dict[str, Model]:
        """On the link scale; under the identity link, in the units of the rate. The last two are the paper's Fig. 6."""
        link, model = self.design.link, self.design.model(self.coefficients)
        covariates = tuple(term for term in model.terms if not isinstance(term, Field))
        whole = link if link.is_identity else Link.identity()
        part = replace(whole, offset=0.0)
        components: dict[str, Model] = {"covariates": Regression(model.intercept, covariates, whole)}
        for block, own in zip(self.design.blocks, self.design.slices):
            if isinstance(block, SurfaceBlock):
                sd = Field(block.lattice, np.linalg.norm(block.at_nodes(self.root[own]), axis=1))
                components["spatial"] = Regression(0.0, (block.term(self.coefficients[own]),), part)
                components["spatial sd"] = Regression(0.0, (sd,), part)
        return components

    def draws(self, zones: int, seed: int) -> tuple[Model, ...]:
        """In opposite pairs, so that they are centred on the fit."""
        count = DRAWS if zones <= MANY_ZONES else DRAWS_FOR_MANY_ZONES
        changes = np.random.default_rng(seed).normal(size=(count // 2, self.root.shape[1])) @ self.root.T
        return tuple(self.design.model(self.coefficients + change) for change in np.r_[changes, -changes])
