"""CNN self-training (Monteiro et al. 2021): a U-Net learns the present map, predicts the next, and that is balanced."""

from __future__ import annotations

import uuid
from dataclasses import replace
from functools import partial

import numpy as np

from ...job.methods import Cnn, Loss, StopRule
from ...study.problem import Problem
from ...study.raster import close_rasters
from ...study.study import Study
from ...study.tile import Tile
from ...text import tr
from ..balance import balance
from ..design import NODES
from ..model import Chart, Fit, Flat, Model, Series, too_few_zones
from ..smoothing import correction
from ..starts import choose_start, first_model
from ..terms import Axis, Curve, Link
from ..trees import features
from .canvas import Canvas
from .model import VIEWS, Networks
from .network import seeded, train, warm_up
from .passes import Trust, deviation
from .patches import Plan, batches, single_cells

TRAINING_COST = 7  # of a cell, against predicting it


def fit(problem: Problem, job: Cnn) -> Fit:
    study, feedback = problem.study, problem.study.feedback
    if too_few_zones(problem, 2) or not (study.covariates or study.categorical):
        return Fit(Flat())
    kind = job.loss or (Loss.POISSON if problem.is_positive and not problem.is_mean else Loss.RMSE)
    exponential = kind == Loss.POISSON or (job.standardize and problem.is_positive and not problem.is_mean)
    link = Link("exp", factor=problem.scale) if exponential else Link("identity", problem.mean, problem.spread)
    start, sample = choose_start(problem, job), study.table(job.seed)
    networks = Networks(_inputs(study, sample), link, job.channels, job.depth)
    plan = Plan.of(problem, job)
    steps = -(-plan.patches // job.batch_size) * job.epochs
    # For the progress bar, in units of one prediction of the whole grid.
    training = TRAINING_COST * plan.patches * job.epochs * job.patch_size**2 / study.pieces
    unit_share = 1 / (1 + plan.iterations * (training + 1.5) + max(VIEWS, plan.iterations // 2) + 1)
    with feedback.stage("", unit_share):
        inputs, teacher = networks.paint_inputs(study), balance(problem, first_model(problem, job, start))
    cell_weight = study.zones.weight.sum() / study.pieces
    trust = Trust(problem.usable / cell_weight)
    unit = 1.0 if job.standardize else link.factor * (1 if problem.is_mean else cell_weight)
    known = sample.take(sample.spread(problem.usable))
    name, trained, history = uuid.uuid4().hex, list[dict[str, np.ndarray]](), []

    def iterate(number: int, teacher: Model) -> tuple[dict[str, np.ndarray], float]:
        with feedback.stage("", 0.3 / (training + 0.3), one_pass=True):
            targets = Canvas.of(study.workspace.scratch / f"teacher-{name}.tif", study, (teacher, trust))
        seed, losses = (job.seed * 1009 + number) % 2**31, list[float]()
        random = np.random.default_rng(seed)
        patches = batches(job, inputs, targets, link, plan.places(known, teacher, random), random)
        with seeded(seed):
            network = networks.network().with_arrays(trained[-1]) if trained else networks.network()
            if not trained:
                warm_up(network, job, kind, single_cells(networks.inputs, link, sample, teacher, trust))
            for loss in train(network, job, kind, unit, patches, steps, seed):
                losses.append(loss)
                if len(losses) % 10 == 0:
                    label = tr(
                        "Iteration {number} of {count}, loss {loss:.4g}",
                        number=number + 1,
                        count=plan.iterations,
                        loss=np.mean(losses[-10:]),
                    )
                    with feedback.stage(label, 10 / steps * training / (training + 0.3)):
                        feedback.advance(1)
        return network.arrays(), float(np.mean(losses[len(losses) // 2 :]))

    for number in range(plan.iterations):
        with feedback.stage("", unit_share * (training + 0.3)):
            arrays, loss = study.workspace.checkpoints.step(partial(iterate, number, teacher))
        trained.append(arrays)
        with feedback.stage("", unit_share, one_pass=True):
            student = replace(networks, weights=(arrays,)).painted(
                study, inputs, study.workspace.scratch / f"student-{name}.tif", 1
            )
        with feedback.stage("", unit_share * 0.2):
            teacher = balance(problem, student)
            history.append({"iteration": number + 1, "loss": loss, "sd": deviation(problem, teacher)})
    kept = {
        StopRule.MEAN_OF_LAST: list(range(plan.iterations // 2, plan.iterations)),
        StopRule.HIGHEST_DEVIATION: [int(np.argmax([row["sd"] for row in history]))],
        StopRule.LAST: [plan.iterations - 1],
    }[job.stop_rule]
    with feedback.stage(tr("Predicting"), unit_share * max(VIEWS, len(kept)), one_pass=True):
        model = replace(networks, weights=tuple(trained[number] for number in kept))
        model = model.painted(study, inputs, study.workspace.kept / f"map-{name}.tif")
    close_rasters()  # which empties GDAL's cache
    if job.smooth_balance:
        model = replace(model, correction=correction(problem, balance(problem, model), exponential))
    numbers = np.arange(1, plan.iterations + 1)
    charts = tuple(
        Chart(title, tr("Iteration"), "", (Series("", numbers, np.array([row[key] for row in history])),))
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
