"""From each field's fit to the rasters, the audit and the targets' values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..balancing.balance import Balanced, balance
from ..balancing.finish import finished
from ..balancing.sensor import as_seen, matched
from ..balancing.whole import Rounding, plan_quotas
from ..finer.trial import Trial
from ..finer.use import FinerUse, as_it_is
from ..geometry.grid import Window
from ..job.shared import Disaggregation
from ..learning.responses import Response, responses
from ..models.fit import Finish, Fit, Flat, Model
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..targets.sizes import Learned
from ..text import tr
from ..uncertainty.areas import AreaErrors
from ..uncertainty.owner import Uncertainty
from .audit import Audit, say_amounts, take_audit
from .boundnotes import say_bounds
from .painter import Painter, Surface, paint_draws
from .rasters import OF_THE_FIT, Cells, Rasters, Sink
from .targets import Targets

DRAWS_PER_PASS = 10
LEAST_SHARE = 0.01  # of the pattern, for the report to draw what a layer does


@dataclass(frozen=True)
class Mapped:
    field: str
    fit: Fit
    audit: Audit
    targets: dict[str, np.ndarray]
    band: int = 0  # of the map, from 0
    trial: Trial | None = None
    is_calibrated: bool | None = None  # whether its limits come from the zones and not from the model, if it has any
    given_back: int = 0  # finer polygons
    learned: Learned | None = None  # from the targets' sizes, whether or not that was used
    areas: AreaErrors | None = None  # this and the next are only for the report
    responses: tuple[Response, ...] = ()


@dataclass(frozen=True)
class Settled:
    """A field that is ready to be written. Its fit holds what finishing has settled."""

    problem: Problem
    fit: Fit
    surface: Surface
    quotas: Mapping[Window, Rounding] = dataclasses.field(default_factory=dict)
    trial: Trial | None = None
    give_back: Callable[[Model], Model] = as_it_is  # the finer polygons' values, in a simulation
    given_back: int = 0
    learned: Learned | None = None

    def simulations(self, count: int, seed: int) -> tuple[Model, ...]:
        uncertainty = self.surface.uncertainty
        return tuple(map(self.give_back, uncertainty.simulations(self.problem, count, seed))) if uncertainty else ()


@dataclass(frozen=True)
class Mapper:
    """Each field's cells go to a sink as they are painted, so memory does not grow with the number of fields."""

    job: Disaggregation
    prepared: Prepared
    outputs: frozenset[str]  # the rasters that are wanted
    targets: Targets | None
    finer: FinerUse | None
    sink: Sink

    @classmethod
    def of(cls, job: Disaggregation, prepared: Prepared, rasters: Rasters) -> Mapper:
        targets = Targets.of(job, prepared)
        finer = FinerUse.of(job, prepared, targets.overlay if targets else None)
        return cls(job, prepared, frozenset(rasters.paths), targets, finer, rasters)

    def skip(self, field: int) -> Mapped:
        """An empty step: what is not written is nodata."""
        zones = self.prepared.zones
        unknown, targets = np.full(len(zones), np.nan), dict[str, np.ndarray]()
        if self.targets:
            count = len(self.targets.features.table)
            targets = {"": np.full(count, np.nan), "covered": np.zeros(count)}
        audit = Audit(unknown, unknown, unknown, unknown, ((np.isnan(unknown), tr("has no value")),))
        return Mapped(zones.fields[field], Fit(Flat()), audit, targets, field)

    def map(self, problem: Problem, fit: Fit) -> Mapped:
        return self.write(self.settle(problem, fit))

    def settle(self, problem: Problem, fit: Fit) -> Settled:
        job, study, feedback = self.job, problem.study, problem.study.feedback
        problem = replace(problem, rate=problem.rate if fit.rate is None else fit.rate).bounded(*fit.bounds)
        with feedback.stage(
            tr("Balancing"),
            0.35,
            one_pass=fit.finish == Finish() and not (job.finer or job.sensor_blur or job.learn_from_targets),
        ):
            settled = self._surface(problem, fit)
            if job.whole_numbers and not problem.is_mean:
                groups = self.finer.cover.owner if self.finer and self.finer.cover else None
                settled = replace(settled, quotas=plan_quotas(study, settled.surface.model, job.seed, groups))
        return settled

    def write(self, settled: Settled) -> Mapped:
        problem, fit, surface, quotas = settled.problem, settled.fit, settled.surface, settled.quotas
        job, study, feedback = self.job, problem.study, problem.study.feedback
        wanted = self.outputs - (OF_THE_FIT if job.part_fields and problem.field else set())
        outputs, field = set(wanted), self.prepared.zones.fields[problem.field]
        if not surface.uncertainty:
            outputs -= {"OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS"}
        if not fit.draws:
            outputs.discard("OUTPUT_EXCEEDANCE")
        if not fit.components:
            outputs.discard("OUTPUT_COMPONENTS")
        for name in sorted(wanted - outputs):
            if getattr(job, name.lower()):
                feedback.warn(tr("This fit has nothing for {name} of '{field}'.", name=name, field=field))
        painter = Painter(
            surface,
            frozenset(outputs),
            np.nan_to_num(problem.rate),
            study.zones.by_area,
            tuple(fit.components.values()),
            getattr(job, "threshold", None),
            np.float64 if quotas else np.float32,
            settled.simulations(len(fit.draws), job.seed) if "OUTPUT_EXCEEDANCE" in outputs else (),
        )
        placed, peak = np.zeros((2, len(study.zones)))
        extremes = np.full((3, len(study.zones)), np.nan)
        share = 0.4 if self.targets or "OUTPUT_DRAWS" in outputs else 0.65
        layers = {"OUTPUT_UNCERTAINTY": ("sd", "lower", "upper"), "OUTPUT_COMPONENTS": tuple(fit.components)}
        with feedback.stage(tr("Writing the map"), share, one_pass=True):
            for painted in study.map(painter, lambda window: (quotas.get(window),), idle=True):
                for name, cells in painted.layers.items():
                    first = problem.field * len(cells)
                    self.sink.write(Cells(name, layers.get(name, ()), painted.window, first, cells))
                placed[painted.zones] += painted.placed
                peak[painted.zones] = np.maximum(peak[painted.zones], painted.peak)
                if painted.extremes is not None:
                    extremes[0, painted.zones] = np.fmin(extremes[0, painted.zones], painted.extremes[0])
                    extremes[1:, painted.zones] = np.fmax(extremes[1:, painted.zones], painted.extremes[1:])
        if "OUTPUT_DRAWS" in outputs and surface.uncertainty:
            count = self._draw_count(fit)
            numbers = tuple(str(number + 1) for number in range(count))
            simulations = settled.simulations(count, job.seed + problem.field)
            for first in range(0, count, DRAWS_PER_PASS):
                draws = simulations[first : first + DRAWS_PER_PASS]
                for window, cells in study.map(partial(paint_draws, draws, problem.is_mean), idle=True):
                    self.sink.write(Cells("OUTPUT_DRAWS", numbers, window, problem.field * count + first, cells))
        targets, learned = self._of_targets(settled)
        if job.sensor_blur:  # the audit compares like with like
            placed = np.nan_to_num(as_seen(study, surface.model, job.sensor_blur)) * study.zones.weight
        audit = take_audit(job, self.prepared, problem, fit, surface.levels, placed, peak)
        limits = np.append(extremes[2], targets.get("upper", []))
        say_bounds(job, self.prepared.zones, problem, extremes[0], extremes[1], limits)
        say_amounts(field, audit, targets, problem.is_mean, feedback)
        is_calibrated = surface.uncertainty.is_calibrated if surface.uncertainty else None
        told = settled.trial, is_calibrated, settled.given_back, learned and replace(learned, factor=None)
        mapped = Mapped(field, fit, audit, targets, problem.field, *told)
        return _explained(mapped, settled, job) if self._is_reported(problem) else mapped

    def _is_reported(self, problem: Problem) -> bool:
        zones = self.prepared.zones
        return bool(self.job.output_report) and (not zones.is_series or problem.field == zones.most_varied)

    def with_whole_targets(self, bands: list[Mapped]) -> list[Mapped]:
        """Of a count, or of a total and its parts."""
        if not (self.targets and self.job.whole_numbers):
            return bands
        rounded = self.targets.rounded([band.targets for band in bands])
        return [replace(band, targets=columns) for band, columns in zip(bands, rounded)]

    def _of_targets(self, settled: Settled) -> tuple[dict[str, np.ndarray], Learned | None]:
        """Their columns, and what their sizes have added, or for the first field would add."""
        problem, surface, learned = settled.problem, settled.surface, settled.learned
        if not self.targets:
            return {}, None
        sums = self.targets.sums(problem.study, surface, settled.quotas)
        if not (learned or problem.field or self.finer):
            learned = self.targets.learned(problem, surface.model, surface.levels, sums)
        return self.targets.values(sums, surface), learned

    def _surface(self, problem: Problem, fit: Fit) -> Settled:
        job = self.job
        done = finished(problem, fit.model, fit.finish, job.preserve)
        given, (problem, model) = problem, self._balanced(problem, done.model)
        fit, levels = replace(fit, finish=done.finish), model.modelled if done.levels is None else done.levels
        learned = self.targets.learned(problem, model, levels) if self.targets and job.learn_from_targets else None
        uncertainty = None
        if self.outputs & {"OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS", "OUTPUT_EXCEEDANCE"} or self.targets or self.finer:
            left = learned.left if learned and not self.finer else 1.0  # finer values scale all limits alike
            uncertainty = Uncertainty.of(problem, fit, model, levels, job, left)
        if self.targets and learned and learned.factor is not None:
            problem, model = self._balanced(given, self.targets.tilted(model, learned.factor))
            uncertainty = uncertainty and uncertainty.around(problem, model, job.preserve)
        if not self.finer:
            is_free = job.lower is None and job.upper is None  # else a part of a cell could pass a bound
            density = learned.factor if learned and is_free else None
            surface = Surface(model, problem.is_mean, levels, uncertainty, density=density)
            return Settled(problem, fit, surface, learned=learned)
        used = self.finer(problem, model, uncertainty, scales=not fit.limits_of_expected)
        surface = Surface(used.model, problem.is_mean, levels, used.uncertainty, used.unsettled)
        return Settled(used.problem, fit, surface, {}, used.trial, used.give_back, used.given_back, learned)

    def _balanced(self, problem: Problem, model: Model) -> tuple[Problem, Balanced]:
        if problem.image and self.job.preserve:
            return matched(problem, model, problem.image)
        return problem, balance(problem, model, self.job.preserve)

    def _draw_count(self, fit: Fit) -> int:
        wanted = getattr(self.job, "simulations", len(fit.draws))
        return min(wanted, len(fit.draws)) if fit.draws else wanted


def _explained(mapped: Mapped, settled: Settled, job: Disaggregation) -> Mapped:
    """Where the map can be trusted is never left to a model's own limits, which are often several times too narrow."""
    problem, fit, surface = settled.problem, settled.fit, settled.surface
    uncertainty = surface.uncertainty if mapped.is_calibrated else None
    if not uncertainty and problem.has_contrasts:
        uncertainty = Uncertainty.calibrated(problem, fit, surface.model, surface.levels, job)
    layers = [layer for layer, share in enumerate(fit.shares) if share >= LEAST_SHARE and fit.finish.strength != 0]
    return replace(
        mapped,
        areas=AreaErrors.of(problem.study, uncertainty) if uncertainty else None,
        responses=responses(problem, fit.model, job.seed, layers) if layers and problem.has_contrasts else (),
    )
