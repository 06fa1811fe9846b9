"""How the time of a training divides, for the progress bar."""

from __future__ import annotations

from dataclasses import dataclass

from ...job.methods import Cnn
from .model import VIEWS
from .patches import Plan

# Rough costs for each cell, set by hand, in units of predicting it once.
TRAINING, PREDICTING, BALANCING, START, LAST_CORRECTION = 7.0, 1.0, 0.5, 1.0, 1.0


@dataclass(frozen=True)
class Shares:
    start: float  # of the fit
    iterations: float  # of what is left after the start
    last: float  # of the fit, for the last prediction
    training: float  # of one iteration
    predicting: float

    @classmethod
    def of(cls, plan: Plan, job: Cnn, cells: int) -> Shares:
        training = TRAINING * plan.patches * job.epochs * job.patch_size**2 / cells
        iteration = training + PREDICTING + BALANCING
        iterations, last = plan.iterations * iteration, PREDICTING * max(VIEWS, plan.iterations // 2)
        total = START + iterations + last + LAST_CORRECTION
        return cls(
            start=START / total,
            iterations=iterations / (total - START),
            last=last / total,
            training=training / iteration,
            predicting=PREDICTING / iteration,
        )
