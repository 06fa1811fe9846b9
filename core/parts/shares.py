"""Each part's share of the total as a smooth surface.

    log share = regression on the covariates, if the zones give evidence for one + kriged rest

On the real cases the log was within 0.1% of the best of the powers ¼, ½ and 1 of the share, or better.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..balancing.finish import corrected
from ..learning.posterior import FIXED, VAGUE, empirical_bayes
from ..learning.regression import can_learn, mean_regression
from ..models.fit import Finish, Model
from ..models.terms import Regression
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from ..study.study import Study
from ..study.tile import Tile

PADDING = 0.01  # of the part's overall share, so that a share of zero has a log; set by hand
LEAST_EVIDENCE = 3.0  # the log of a Bayes factor of 20: "strong" for Kass and Raftery (1995, JASA 90, 773–795)
BEYOND = 1.0  # how far a piece's log share may lie beyond those of the zones: a covariate's outlier must not take all


@dataclass(frozen=True)
class Score:
    """A share before raking; always positive."""

    log: Model
    lowest: float
    highest: float

    def predict(self, tile: Tile) -> np.ndarray:
        return np.exp(np.clip(self.log.predict(tile), self.lowest, self.highest))


@dataclass(frozen=True)
class Pattern:
    score: Score
    levels: np.ndarray  # each zone's share as it is modelled without the kriged rest
    evidence: float | None  # the log of the Bayes factor for the covariates; None if they could not be tried

    @property
    def uses_covariates(self) -> bool:
        return self.evidence is not None and self.evidence > LEAST_EVIDENCE


def fit_share(study: Study, share: np.ndarray, seed: int) -> Pattern:
    """`study` is weighted by the total, and `share` is each zone's, or NaN."""
    share = np.where(study.zones.weight > 0, share, np.nan)
    overall = Problem(study, share, None, True).mean
    padding = PADDING * max(overall, 1e-9)
    problem = Problem(study, np.log(share + padding), None, True)
    level = problem.mean if problem.usable.any() else 0.0
    model, evidence = Regression(level, ()), None
    if can_learn(problem):
        learned, evidence = _regression(problem, seed)
        model = learned if evidence > LEAST_EVIDENCE else model
    done = corrected(problem, model, Finish(smooth=not problem.is_flat), True)
    levels = np.full(len(share), level) if done.levels is None else done.levels
    logs = np.append(problem.rate[problem.usable], level)
    score = Score(done.model, logs.min() - BEYOND, logs.max() + BEYOND)
    return Pattern(score, np.clip(np.exp(np.minimum(levels, 0)) - padding, 0, 1), evidence)


def _regression(problem: Problem, seed: int) -> tuple[Regression, float]:
    """On the contrasts between neighbours; and its log evidence beyond that of a constant."""
    regression = mean_regression(problem, seed)
    contrasts, design = Contrasts(problem, regression.sample.rows(problem)), regression.design(0)
    whitening = regression.whitening(contrasts, design)
    posterior, level = regression.posterior(contrasts, design, whitening), whitening.matrix @ design[contrasts.rows, :1]
    constant = empirical_bayes(level, whitening.matrix @ contrasts.observed, np.array([VAGUE]), np.array([FIXED]))
    return regression.model(problem, posterior.mean), posterior.log_evidence - constant.log_evidence
