"""Each case's score with constants that were chosen without it: ``python benchmarks/left_out.py DATA [CASE...]``.

Every constant below is varied on its own. For each case, each constant then takes the value that is best on the real
cases of other regions, and the automatic method runs with those. To save hours, the test on merged zones and the fits
of the published methods are made once for each case.
"""

from __future__ import annotations

import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from cases import Case, read_cases
from measure import print_head, print_row
from threadpoolctl import threadpool_limits

from finescale.core.balancing.balance import balance
from finescale.core.balancing.finish import finished
from finescale.core.execution.executors import Budget
from finescale.core.execution.feedback import Feedback
from finescale.core.execution.workspace import Workspace
from finescale.core.inputs.features import Features
from finescale.core.inputs.raster import Raster
from finescale.core.job import make_job
from finescale.core.job.options import Layer
from finescale.core.learning import counts, lesson, reach
from finescale.core.methods import auto
from finescale.core.methods.auto import candidates, contest
from finescale.core.outputs.painter import Painter, Surface
from finescale.core.outputs.targets import Targets
from finescale.core.planning import make_plan
from finescale.core.study.prepare import prepare
from finescale.core.study.problem import Problem
from finescale.core.uncertainty import calibration
from finescale.core.uncertainty.owner import Uncertainty

Constant = tuple[Any, str]
WEAK, STRONG = (
    [prior._replace(slope=f * prior.slope, bends=f * prior.bends) for prior in counts.PRIORS] for f in (0.5, 2)
)
# What each is judged by, whether it bears on means and on counts, and its other values.
CHOICES: dict[Constant, tuple[str, bool, bool, list[Any]]] = {
    (calibration, "COUNT_FIELD"): ("interval", False, True, [0.4, 0.75]),
    (calibration, "COUNT_DECAY"): ("interval", False, True, [0.5, 0.7]),
    (calibration, "WITH_SIZE"): ("interval", False, True, [0.35]),
    (calibration, "WITH_EVENNESS"): ("interval", False, True, [0.55]),
    (calibration, "MEAN_FIELD"): ("interval", True, False, [1.2, 2.4]),
    (calibration, "MEAN_OWN"): ("interval", True, False, [0.3, 0.46]),
    (calibration, "MEAN_HEIGHT"): ("interval", True, False, [0.3]),
    (counts, "SHARE_SD"): ("error", False, True, [2.0]),
    (lesson, "PRIORS"): ("error", False, True, [tuple(WEAK), tuple(STRONG)]),
    (counts, "WITH_WEIGHTS"): ("error", False, True, [1.0]),
    (lesson, "TEMPER"): ("error", False, True, [1.0]),
    (reach, "PRICE"): ("error", False, True, [0.075, 0.3]),
    (reach, "SURROUNDINGS"): ("error", False, True, [0.35]),
    (reach, "AMOUNT"): ("error", False, True, [0.0]),
    (contest, "DETAIL_PRICE"): ("error", False, True, [0.0]),
    (contest, "TEMPER"): ("error", True, True, [0.3]),
    (candidates, "CONTRASTS_PRIOR"): ("error", True, True, [1.0]),
}


class Bench:
    """One case, prepared once."""

    def __init__(self, case: Case, stack: ExitStack) -> None:
        self.case, self.job = case, make_job("auto", case.parameters, case.folder)
        self.prepared = prepare(self.job, Workspace(stack, Feedback(), Budget.of(1)))
        truth = Layer(str(case.folder / case.truth), "truth")
        self.targets = Targets.cut(truth, self.prepared) if case.truth.endswith(".gpkg") else None
        if self.targets:
            self.truth = Features.read(truth).numbers(case.parameters["FIELD"], Feedback())
        else:
            self.truth = Raster.open(truth).read(self.prepared.study.grid.window)
        self.trials: list[contest.Trial] = []
        self.fits: dict[tuple, Any] = {}
        self.shipped = False  # whether the last fits had the shipped constants

    def compete(self, guides: list[Problem], job: Any) -> list[contest.Trial]:
        self.trials = self.trials or contest.compete(guides, job)
        entries = {entry.key: entry for entry in candidates.entries(guides[0], job)}
        return [replace(t, entry=replace(e := entries[t.entry.key], fit=partial(self.fit, e))) for t in self.trials]

    def fit(self, entry: candidates.Entry, problem: Problem) -> Any:
        key = entry.key, problem.field, problem.study.covariates
        if entry.is_quick or key not in self.fits:
            self.fits[key] = entry.fit(problem)
        return self.fits[key]

    def score(self, values: dict[Constant, Any]) -> dict[str, float]:
        with ExitStack() as stack:
            for (module, name), value in {(auto, "compete"): self.compete, **values}.items():
                stack.enter_context(patch.object(module, name, value))
            if not (values and all(module is calibration for module, _ in values) and self.shipped):
                self.prepared.study._memo.clear()
                plan = make_plan(self.job, self.prepared)
                fields = range(len(self.prepared.zones.fields))
                problems = [Problem.of(plan.prepared, field, self.job, self.job.is_mean) for field in fields]
                self.fitted, self.shipped = [(problem, plan.fit(problem)) for problem in problems], not values
            table = np.hstack([self.compared(*pair) for pair in self.fitted])
        return self.case.figures(table)

    def compared(self, problem: Problem, fit: Any) -> np.ndarray:
        """Rows: the map, its limits and the truth."""
        done, study = finished(problem, fit.model, fit.finish, True), problem.study
        model = balance(problem, done.model)
        levels = model.modelled if done.levels is None else done.levels
        surface = Surface(model, problem.is_mean, levels, Uncertainty.of(problem, fit, model, levels, self.job))
        if self.targets:
            columns = self.targets.values(study, surface, {})
            return np.array([columns[""], columns["lower"], columns["upper"], self.truth])
        cells = np.full((4, *study.grid.window[2:]), np.nan)
        painter = Painter(surface, frozenset({"OUTPUT", "OUTPUT_UNCERTAINTY"}), problem.rate, study.zones.by_area)
        for painted in study.map(painter, lambda window: (None,)):
            value = painted.layers["OUTPUT"]
            limits = painted.layers.get("OUTPUT_UNCERTAINTY", value[[0, 0, 0]])
            cells[(slice(3), *painted.window.within(study.grid.window))] = np.vstack([value, limits[1:]])
        cells[3] = self.truth[problem.field]
        return cells.reshape(4, -1)


def main(cases: dict[str, Case], stack: ExitStack) -> None:
    benches = {name: Bench(case, stack) for name, case in cases.items()}
    shipped = {name: bench.score({}) for name, bench in benches.items()}
    ratios: dict[Constant, np.ndarray] = {}  # values × cases: the log of the score over the shipped one
    for constant, (figure, means, of_counts, values) in CHOICES.items():
        ratios[constant] = np.zeros((len(values) + 1, len(cases)))
        for row, value in enumerate(values, 1):
            for column, (name, bench) in enumerate(benches.items()):
                if means if bench.job.is_mean else of_counts:
                    ratios[constant][row, column] = np.log(
                        bench.score({constant: value})[figure] / shipped[name][figure]
                    )
            changes = np.round(100 * np.expm1(ratios[constant][row]), 1).tolist()
            print(constant[0].__name__.rpartition(".")[2], constant[1], row, changes, file=sys.stderr, flush=True)
    print_head(["case", "error", "left out", "interval score", "left out"])
    for name, bench in benches.items():
        others = [case.folder != bench.case.folder for case in cases.values()]
        best = {constant: int(table[:, others].sum(axis=1).argmin()) for constant, table in ratios.items()}
        left_out = bench.score({constant: CHOICES[constant][3][row - 1] for constant, row in best.items() if row})
        print_row(name, *(scores[figure] for figure in ("error", "interval") for scores in (shipped[name], left_out)))


if __name__ == "__main__":
    every = read_cases(Path(sys.argv[1]))
    with ExitStack() as resources, threadpool_limits(1):
        main({name: every[name] for name in sys.argv[2:] or every if name != "simulation"}, resources)
