"""From each field's fit to the rasters, the audit and the targets' values."""

from __future__ import annotations

import json
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..job import describe
from ..job.shared import Disaggregation
from ..methods.model import Fit
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..text import tr
from .painter import Painter, paint_draws
from .rasters import RasterWriter, create_raster
from .surface import Surface
from .tables import Audit
from .targets import Targets
from .whole import plan_quotas

RASTERS = ("OUTPUT", "OUTPUT_RATE", "OUTPUT_UNCERTAINTY", "OUTPUT_COMPONENTS", "OUTPUT_EXCEEDANCE", "OUTPUT_DRAWS")
DRAWS_PER_PASS = 10
CROWDED = 0.5  # of a zone's count in one cell


@dataclass(frozen=True)
class Mapped:
    field: str
    fit: Fit
    audit: Audit
    targets: dict[str, np.ndarray]


class Mapper:
    """Fields are mapped one after the other into the same files, so memory does not grow with their number."""

    def __init__(self, job: Disaggregation, prepared: Prepared, paths: dict[str, Path], stack: ExitStack) -> None:
        self.job, self.prepared, self.paths, self.stack = job, prepared, paths, stack
        zones, self.targets = prepared.zones, Targets.cut(job.targets, prepared) if job.targets else None
        self._writers: dict[str, RasterWriter] = {}
        self._huge = job.whole_numbers and np.nansum(np.abs(zones.values), axis=1).max() >= 2**31

    def map(self, problem: Problem, fit: Fit) -> Mapped:
        job, study, feedback = self.job, problem.study, problem.study.feedback
        problem = replace(problem, rate=problem.rate if fit.rate is None else fit.rate).bounded(*fit.bounds)
        outputs, field = set(self.paths), self.prepared.zones.fields[problem.field]
        if not fit.is_uncertain:
            outputs.discard("OUTPUT_UNCERTAINTY")
        if not fit.draws:
            outputs -= {"OUTPUT_DRAWS", "OUTPUT_EXCEEDANCE"}
        if not fit.components:
            outputs.discard("OUTPUT_COMPONENTS")
        for name in sorted(self.paths.keys() - outputs):
            if getattr(job, name.lower()):
                feedback.warn(tr("This fit has nothing for {name} of '{field}'.", name=name, field=field))
        uncertain = bool(self.targets or outputs & {"OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS", "OUTPUT_EXCEEDANCE"})
        with feedback.stage(tr("Balancing"), 0.35, one_pass=True):
            surface = Surface.of(problem, fit, job.preserve, job.level, uncertain)
            quotas = plan_quotas(study, surface.model, job.seed) if job.whole_numbers and not problem.is_mean else {}
        painter = Painter(
            surface,
            frozenset(outputs),
            np.nan_to_num(problem.rate),
            study.zones.by_area,
            tuple(fit.components.values()),
            getattr(job, "threshold", None),
            np.float64 if quotas else np.float32,
        )
        placed, peak = np.zeros((2, len(study.zones)))
        share = 0.4 if self.targets or "OUTPUT_DRAWS" in outputs else 0.65
        with feedback.stage(tr("Writing the map"), share, one_pass=True):
            for painted in study.map(painter, lambda window: (quotas.get(window),), idle=True):
                for name, cells in painted.layers.items():
                    self._writer(name, problem, fit).write(painted.window, problem.field * len(cells), cells)
                placed[painted.zones] += painted.placed
                peak[painted.zones] = np.maximum(peak[painted.zones], painted.peak)
        if "OUTPUT_DRAWS" in outputs:
            writer, count = self._writer("OUTPUT_DRAWS", problem, fit), self._draw_count(fit)
            for first in range(0, count, DRAWS_PER_PASS):
                draws = surface.draws[first : min(first + DRAWS_PER_PASS, count)]
                for window, cells in study.map(partial(paint_draws, draws, problem.is_mean), idle=True):
                    writer.write(window, problem.field * count + first, cells)
        targets = self.targets.values(study, surface, quotas) if self.targets else {}
        return Mapped(field, fit, self._audit(problem, fit, surface, placed, peak), targets)

    def _draw_count(self, fit: Fit) -> int:
        return min(getattr(self.job, "simulations", len(fit.draws)), len(fit.draws))

    def _writer(self, name: str, problem: Problem, fit: Fit) -> RasterWriter:
        if name not in self._writers:
            fields, study = self.prepared.zones.fields, problem.study
            parts = {
                "OUTPUT_UNCERTAINTY": ["sd", "lower", "upper"],
                "OUTPUT_COMPONENTS": list(fit.components),
                "OUTPUT_DRAWS": [str(number + 1) for number in range(self._draw_count(fit))],
            }.get(name, [""])
            bands = [f"{field} {part}".strip() for field in fields for part in parts]
            is_count = not problem.is_mean and name in ("OUTPUT", "OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS")
            tags = {
                "FINESCALE_JOB": json.dumps(describe(self.job)),
                "FINESCALE_QUANTITY": "count" if is_count else "mean",
            }
            whole = name == "OUTPUT" and self.job.whole_numbers and not problem.is_mean
            dtype = ("float64" if self._huge else "int32") if whole else "float32"
            raster = create_raster(self.paths[name], study.grid, bands, tags, study.workspace.budget.workers, dtype)
            self._writers[name] = self.stack.enter_context(raster)
        return self._writers[name]

    def _audit(self, problem: Problem, fit: Fit, surface: Surface, placed: np.ndarray, peak: np.ndarray) -> Audit:
        zones, given = problem.study.zones, self.prepared.zones.values[problem.field]
        on_grid = np.where(zones.weight > 0, self.prepared.inside, 0)
        if fit.rate is not None:
            given = fit.rate if problem.is_mean else fit.rate * zones.weight / np.where(on_grid > 0, on_grid, 1)
        modelled = surface.model.modelled
        modelled = np.where(np.isnan(modelled), problem.rate, modelled)
        crowded = (
            (peak > CROWDED * np.abs(placed)) & (zones.pieces >= 100) & (np.abs(placed) >= 20 * self.job.whole_numbers)
        )
        crowded &= not problem.is_mean
        if crowded.any():
            problem.study.feedback.warn(
                tr(
                    "In zones {zones} one cell takes over half of the count. Check the covariates there for extreme "
                    "values.",
                    zones=problem.listed(crowded),
                )
            )
        if problem.is_mean:
            placed, unplaced = placed / np.where(zones.weight > 0, zones.weight, 1), given * (on_grid == 0)
        else:
            modelled, unplaced = modelled * zones.weight, given * (1 - on_grid)
        notes = (
            *self.prepared.notes,
            (np.isnan(given), tr("has no value")),
            (crowded, tr("one cell takes most of it")),
        )
        return Audit(given, modelled, placed, unplaced, notes)
