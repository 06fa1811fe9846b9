"""CNN self-training (Monteiro et al. 2021): a U-Net learns the present map, predicts the next, and that is balanced."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...job.methods import Cnn, Loss, StopRule
from ...study.grid import Window
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile
from ...text import tr
from ..balance import balance
from ..design import NODES
from ..model import Chart, Fit, Flat, Model, Series, too_few_zones
from ..smoothing import correction
from ..starts import choose_start, first_model
from ..terms import Axis, Curve, Link, Regression
from ..trees import features
from .canvas import Canvas
from .model import Networks
from .network import seeded, train, warm_up

LEAST_PATCHES, MOST_PATCHES = 320, 1000


@dataclass(frozen=True)
class _Trust:
    """The weight of each piece in the loss: none for zones of unknown value."""

    by_zone: np.ndarray

    def predict(self, tile: Tile) -> np.ndarray:
        return tile.weight * tile.spread(self.by_zone)


def fit(problem: Problem, job: Cnn) -> Fit:
    study, feedback = problem.study, problem.study.feedback
    if too_few_zones(problem, 2) or not (study.covariates or study.categorical):
        return Fit(Flat())
    kind = job.loss or (Loss.POISSON if problem.is_positive and not problem.is_mean else Loss.RMSE)
    exponential = kind == Loss.POISSON or (job.standardize and problem.is_positive and not problem.is_mean)
    link = Link("exp", factor=problem.scale) if exponential else Link("identity", problem.mean, problem.spread)
    start, sample = choose_start(problem, job), study.table(200_000, job.seed)
    networks = Networks(_inputs(study, sample), link, job.channels, job.depth)
    with feedback.stage("", 0.05):
        inputs, teacher = networks.paint_inputs(study), balance(problem, first_model(problem, job, start))
    cell_weight = study.zones.weight.sum() / study.pieces
    trust = _Trust(problem.usable / cell_weight)
    unit = 1.0 if job.standardize else link.factor * (1 if problem.is_mean else cell_weight)
    places = np.column_stack(sample.position)[sample.spread(problem.usable)]
    name, trained, history = uuid.uuid4().hex, list[dict[str, np.ndarray]](), []

    def iterate(number: int, teacher: Model) -> tuple[dict[str, np.ndarray], float]:
        with feedback.stage("", 0.05):
            targets = Canvas.of(study.workspace.scratch / f"teacher-{name}.tif", study, (teacher, trust))
        seed = (job.seed * 1009 + number) % 2**31
        count = job.patches or int(np.clip(study.pieces / job.patch_size**2, LEAST_PATCHES, MOST_PATCHES))
        steps, losses = -(-count // job.batch_size) * job.epochs, list[float]()
        batches = _batches(job, inputs, targets, link, places, count, np.random.default_rng(seed))
        with seeded(seed):
            network = networks.network().with_arrays(trained[-1]) if trained else networks.network()
            if not trained:
                warm_up(network, job, kind, _cells(networks, sample, teacher, trust))
            for loss in train(network, job, kind, unit, batches, steps, seed):
                losses.append(loss)
                if len(losses) % 10 == 0:
                    label = tr(
                        "Iteration {number} of {count}, loss {loss:.4g}",
                        number=number + 1,
                        count=job.iterations,
                        loss=np.mean(losses[-10:]),
                    )
                    with feedback.stage(label, 7 / steps):
                        feedback.advance(1)
        return network.arrays(), float(np.mean(losses[len(losses) // 2 :]))

    for number in range(job.iterations):
        with feedback.stage("", 0.8 / job.iterations):
            arrays, loss = study.workspace.checkpoints.step(partial(iterate, number, teacher))
            trained.append(arrays)
            student = replace(networks, weights=(arrays,)).painted(
                study, inputs, study.workspace.scratch / f"student-{name}.tif", 1
            )
            teacher = balance(problem, student)
            history.append({"iteration": number + 1, "loss": loss, "sd": _deviation(problem, teacher)})
    kept = {
        StopRule.MEAN_OF_LAST: list(range(job.iterations // 2, job.iterations)),
        StopRule.HIGHEST_DEVIATION: [int(np.argmax([row["sd"] for row in history]))],
        StopRule.LAST: [job.iterations - 1],
    }[job.stop_rule]
    with feedback.stage(tr("Predicting"), 1):
        model = replace(networks, weights=tuple(trained[number] for number in kept))
        model = model.painted(study, inputs, study.workspace.kept / f"map-{name}.tif")
        if job.smooth_balance:
            model = replace(model, correction=correction(problem, balance(problem, model), exponential))
    steps = np.arange(1, job.iterations + 1)
    charts = tuple(
        Chart(title, tr("Iteration"), "", (Series("", steps, np.array([row[key] for row in history])),))
        for key, title in (("loss", tr("Loss")), ("sd", tr("Standard deviation of the map")))
    )
    diagnostics = {
        "start": start.name.lower(),
        "loss": kind.name.lower(),
        "iterations": history,
        "kept": [n + 1 for n in kept],
    }
    remark = tr("The uncertainty is the spread between the network's own predictions. It is not a calibrated interval.")
    return Fit(model, diagnostics=diagnostics, charts=charts, remarks=(remark,))


def _inputs(study: Study, sample: Tile) -> tuple[Model, ...]:
    """Squashed and standardised covariates, then class shares."""
    curves = []
    for number, values in enumerate(sample.covariates):
        axis = Axis.of(number, values)
        unit = axis.unit(values.astype(float))
        curves.append(Curve(axis, ((NODES - unit.mean()) / (unit.std() or 1)).round(5)))
    return (*curves, *features(study)[len(curves) :])


def _batches(
    job: Cnn, inputs: Canvas, targets: Canvas, link: Link, places: np.ndarray, count: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Patches around cells drawn at random. They are read as needed, so memory depends on the batch alone."""
    size = -(-job.patch_size // 2**job.depth) * 2**job.depth
    corners = places[random.integers(len(places), size=count)] - random.integers(size // 4, 3 * size // 4, (count, 2))
    for _ in range(job.epochs):
        corners = random.permutation(corners)
        for first in range(0, count, job.batch_size):
            windows = [Window(top, left, size, size) for top, left in corners[first : first + job.batch_size].tolist()]
            batch = np.array([np.concatenate([inputs.read(window), targets.read(window)]) for window in windows])
            yield _scaled(batch, link)


def _cells(networks: Networks, sample: Tile, teacher: Model, trust: Model) -> np.ndarray:
    columns = [model.predict(sample) for model in (*networks.inputs, Regression(1.0, ()), teacher, trust)]
    return _scaled(np.array([columns], np.float32), networks.link)[0]


def _scaled(batch: np.ndarray, link: Link) -> np.ndarray:
    batch[:, -2] = (batch[:, -2] - link.offset) / link.factor
    if link.name == "exp":
        batch[:, -2] = batch[:, -2].clip(0)
    batch[:, -2:] = np.round(batch[:, -2:] * 2**10) / 2**10  # or a change of units would steer the training
    return np.nan_to_num(batch)


def _deviation(problem: Problem, model: Model) -> float:
    count, total, squares = problem.study.totals(partial(_moments, model, problem.is_mean)).sum(axis=0)
    return float(np.sqrt(max(squares / count - (total / count) ** 2, 0)))


def _moments(model: Model, is_mean: bool, tile: Tile) -> np.ndarray:
    values = model.predict(tile) * (1 if is_mean else tile.weight)
    return np.column_stack([tile.lengths, tile.total(values), tile.total(values**2)])
