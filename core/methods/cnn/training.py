"""The loop of self-training."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...balancing.balance import balance
from ...balancing.correction import correction
from ...execution.executors import release_memory
from ...inputs.raster import close_rasters
from ...job.methods import Cnn, Loss, StopRule
from ...models.design import NODES
from ...models.fit import Fit, Flat, Model, too_few_zones
from ...models.terms import Axis, Curve, Link
from ...models.trees import features
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile
from ...text import tr
from ..starts import choose_start, first_model
from .canvas import Canvas
from .describe import Outcome, describe
from .model import Networks, Weights
from .network import seeded, train, warm_up
from .passes import Trust, deviation
from .patches import Plan, batches, single_cells
from .progress import Shares

SHOWN_LOSSES = 10  # steps whose mean loss names the stage


def fit(problem: Problem, job: Cnn) -> Fit:
    """Each iteration trains the last one's network further, on the balanced map that it gave."""
    study, feedback = problem.study, problem.study.feedback
    if too_few_zones(problem, 2) or not (study.covariates or study.categorical):
        return Fit(Flat())
    start, plan = choose_start(problem, job), Plan.of(problem, job)
    shares = Shares.of(plan, job, study.pieces)
    with feedback.stage("", shares.start):
        trainer = Trainer.of(problem, job, plan)
        teacher = balance(problem, first_model(problem, job, start))

    trained: list[Weights] = []
    history = []
    with feedback.paced(plan.iterations) as pace:
        for number in feedback.steps(plan.iterations, shares.iterations):
            with feedback.stage("", shares.training):
                iterate = partial(trainer.iterate, number, teacher, trained[-1] if trained else None)
                weights, loss = study.workspace.checkpoints.step(iterate)
            with feedback.stage("", shares.predicting, one_pass=True):
                student = trainer.student(weights)
            teacher = balance(problem, student)
            trained.append(weights)
            history.append(Outcome(number + 1, loss, deviation(problem, teacher)))
            pace.tick()

    kept = _kept(history, job.stop_rule)
    with feedback.stage(tr("Predicting"), shares.last, one_pass=True):
        model = trainer.final(tuple(trained[index] for index in kept))
    close_rasters()  # which empties GDAL's cache
    if job.smooth_balance:
        release_memory()
        model = replace(model, correction=correction(problem, balance(problem, model), model.link.is_exponential))
    return replace(describe(history, kept, start, trainer.loss), model=model)


def _kept(history: list[Outcome], rule: StopRule) -> list[int]:
    """The iterations whose networks make the map. The paper's rule is the highest standard deviation."""
    if rule == StopRule.HIGHEST_DEVIATION:
        return [int(np.argmax([outcome.sd for outcome in history]))]
    first = len(history) - 1 if rule == StopRule.LAST else len(history) // 2
    return list(range(first, len(history)))


@dataclass(frozen=True)
class Trainer:
    """What stays the same in all iterations."""

    study: Study
    job: Cnn
    plan: Plan
    loss: Loss
    networks: Networks  # without weights
    inputs: Canvas
    sample: Tile
    known: Tile  # the sample's pieces in zones with a value
    trust: Trust
    unit: float  # of the rates in the loss
    name: str  # of its rasters

    @classmethod
    def of(cls, problem: Problem, job: Cnn, plan: Plan) -> Trainer:
        study, is_count = problem.study, problem.is_positive and not problem.is_mean
        loss = job.loss or (Loss.POISSON if is_count else Loss.RMSE)
        if loss == Loss.POISSON or (job.standardize and is_count):
            link = Link.exponential(factor=problem.scale)
        else:
            link = Link.identity(problem.mean, problem.spread)
        sample, cell_weight = study.table(job.seed), study.zones.weight.sum() / study.pieces
        networks = Networks(_inputs(study, sample), link, job.channels, job.depth)
        return cls(
            study,
            job,
            plan,
            loss,
            networks,
            inputs=networks.paint_inputs(study),
            sample=sample,
            known=sample.take(sample.spread(problem.usable)),
            trust=Trust(problem.usable / cell_weight),
            unit=1.0 if job.standardize else link.factor * (1 if problem.is_mean else cell_weight),
            name=uuid.uuid4().hex,
        )

    def iterate(self, number: int, teacher: Model, weights: Weights | None) -> tuple[Weights, float]:
        """Train on the teacher's map: the new weights, and the mean loss over the later half of the steps."""
        study, job, plan, link = self.study, self.job, self.plan, self.networks.link
        targets = Canvas.of(study.workspace.scratch / f"teacher-{self.name}.tif", study, (teacher, self.trust))
        seed = (job.seed * 1009 + number) % 2**31  # any prime beyond the iterations keeps the jobs' seeds apart
        random = np.random.default_rng(seed)
        patches = batches(job, self.inputs, targets, link, plan.places(self.known, teacher, random), random)
        steps, losses = plan.steps(job), []
        with seeded(seed):
            network = self.networks.network()
            if weights is None:
                cells = single_cells(self.networks.inputs, link, self.sample, teacher, self.trust)
                warm_up(network, job, self.loss, cells)
            else:
                network = network.with_arrays(weights)
            for loss in train(network, job, self.loss, self.unit, patches, steps, seed):
                losses.append(loss)
                self._show(number, losses)
        return network.arrays(), float(np.mean(losses[len(losses) // 2 :]))

    def _show(self, number: int, losses: list[float]) -> None:
        self.study.feedback.advance(len(losses) / self.plan.steps(self.job))
        if len(losses) % SHOWN_LOSSES == 0:
            label = tr(
                "Iteration {number} of {count}, loss {loss:.4g}",
                number=number + 1,
                count=self.plan.iterations,
                loss=np.mean(losses[-SHOWN_LOSSES:]),
            )
            self.study.feedback.rename(label)

    def student(self, weights: Weights) -> Networks:
        """One network's map, from a single view."""
        path = self.study.workspace.scratch / f"student-{self.name}.tif"
        return replace(self.networks, weights=(weights,)).painted(self.study, self.inputs, path, views=1)

    def final(self, weights: tuple[Weights, ...]) -> Networks:
        path = self.study.workspace.kept / f"map-{self.name}.tif"
        return replace(self.networks, weights=weights).painted(self.study, self.inputs, path)


def _inputs(study: Study, sample: Tile) -> tuple[Model, ...]:
    """Squashed and standardised covariates, then class shares."""
    curves = []
    for number, values in enumerate(sample.covariates):
        axis = Axis.of(number, values)
        unit = axis.unit(values.astype(float))
        curves.append(Curve(axis, ((NODES - unit.mean()) / (unit.std() or 1)).round(5)))
    return (*curves, *features(study)[len(curves) :])
