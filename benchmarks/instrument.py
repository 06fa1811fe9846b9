"""The automatic method on several hundred problems made from real truths: ``python benchmarks/instrument.py DATA``.

To judge an idea, run this before and after it: each run is compared with the one before. The problems and all scores
are kept in ``build/instrument``, and scores are used again until the engine's source changes.
"""

from __future__ import annotations

import ast
import hashlib
import json
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, dataclass
from functools import cache, partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from cases import read_cases
from measure import ROOT, print_head, print_row
from problems import Task, load
from threadpoolctl import threadpool_limits

from finescale.core import constants
from finescale.core.balancing.balance import balance
from finescale.core.balancing.finish import finished
from finescale.core.execution.executors import Budget
from finescale.core.execution.feedback import Feedback
from finescale.core.execution.workspace import Workspace
from finescale.core.job import make_job
from finescale.core.learning.regression import can_learn, fit_contrasts
from finescale.core.methods import auto, dissever, laplacelm
from finescale.core.methods.auto import contest
from finescale.core.models.fit import Finish, Fit, Flat, Gain
from finescale.core.models.terms import Regression
from finescale.core.planning import make_plan
from finescale.core.study.paint import paint
from finescale.core.study.prepare import prepare
from finescale.core.study.problem import Problem

FOLDER = ROOT / "build" / "instrument"
Score = dict[str, Any]
Changes = tuple[tuple[str, float], ...]  # other values for some constants


@dataclass(frozen=True)
class Setting:
    """Without the blend, the regression on contrasts is scored alone, in a tenth of the time."""

    changes: Changes = ()
    with_blend: bool = True


@contextmanager
def changed(changes: Changes) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in changes:
            stack.enter_context(patch.object(constants, name, value))
        yield


class Bench:
    """One problem, prepared once."""

    def __init__(self, task: Task, stack: ExitStack) -> None:
        self.job = make_job("auto", task.parameters, FOLDER / task.name)
        self.prepared = prepare(self.job, Workspace(stack, Feedback(), Budget.of(1)))
        self.truth = dict(np.load(FOLDER / task.name / "truth.npz"))

    def score(self, setting: Setting) -> Score:
        with changed(setting.changes), ExitStack() as stack:
            if not setting.with_blend:
                stack.enter_context(patch.object(auto, "prepare", _regression_alone))
                self.prepared.study._memo.clear()
            plan = make_plan(self.job, self.prepared)
            problem = Problem.of(plan.prepared, 0, self.job, self.job.is_mean)
            fit = plan.fit(problem)
            score: Score = {"error": self.error(problem, fit)}
            if setting.with_blend:
                score["even"] = self.error(problem, Fit(Flat()))
                score["smooth"] = self.error(problem, Fit(Regression(problem.mean, ()), finish=Finish(smooth=True)))
                gains = (fit.contest.over_areal, fit.contest.of_covariates) if fit.contest else (None, None)
                score["tested"] = dict(zip(("even", "smooth"), (gain and astuple(gain) for gain in gains)))
            return score

    def error(self, problem: Problem, fit: Fit) -> float:
        """In the true units: the mean absolute error of a count, or the root mean square error of a mean."""
        unit, values, weight = (self.truth[name] for name in ("unit", "values", "weight"))
        model = balance(problem, finished(problem, fit.model, fit.finish, True).model)
        cells = np.full(unit.shape, np.nan)
        for tile in map(problem.study.source.load, problem.study.keys):
            cells[tile.window.within(problem.study.grid.window)] = paint(tile, [model.predict(tile)], problem.is_mean)[
                0
            ]
        scored = (unit >= 0) & ~np.isnan(cells)
        summed = partial(np.bincount, unit[scored], minlength=len(values))
        if not problem.is_mean:
            return float(np.abs(summed(cells[scored]) - values).mean())
        total, covered = summed((cells * weight)[scored]), summed(weight[scored])
        return float(np.sqrt(np.mean((total[covered > 0] / covered[covered > 0] - values[covered > 0]) ** 2)))


def _regression_alone(guides: list[Problem], job: Any) -> Callable[[Problem], Fit]:
    return lambda problem: Fit(
        fit_contrasts(problem, job.seed, job.reach).model if can_learn(problem) else Regression(problem.mean, ())
    )


def _once(function: Callable[..., Any], key: Callable[..., Hashable]) -> Callable[..., Any]:
    results: dict[Hashable, Any] = {}

    def remembered(*arguments: Any) -> Any:
        if key(*arguments) not in results:
            results[key(*arguments)] = function(*arguments)
        return results[key(*arguments)]

    return remembered


@cache
def _source() -> bytes:
    """Without its comments."""
    return "".join(ast.dump(ast.parse(path.read_bytes())) for path in sorted((ROOT / "core").rglob("*.py"))).encode()


def kept(task: Task, what: str) -> Path:
    """Where a result stays until the engine's source changes."""
    return FOLDER / task.name / hashlib.sha256(_source() + what.encode()).hexdigest()[:16]


def _scores(task: Task, settings: Sequence[Setting]) -> list[Score]:
    """Settings with the blend must come first. They share their fits and tests, and so may change only the weights."""
    path = kept(task, repr(settings)).with_suffix(".json")
    if not path.exists():
        with ExitStack() as stack, threadpool_limits(1):
            for method in (dissever, laplacelm):
                stack.enter_context(patch.object(method, "fit", _once(method.fit, lambda p, _: p.rate.tobytes())))
            test = _once(contest._test, lambda _, merged, fold, entry, job: (merged.rate.tobytes(), entry.key))
            stack.enter_context(patch.object(contest, "_test", test))
            bench = Bench(task, stack)
            path.write_text(json.dumps([bench.score(setting) for setting in settings]))
    return json.loads(path.read_text())


def scores(tasks: Sequence[Task], settings: Callable[[Task], Sequence[Setting]]) -> list[list[Score]]:
    """For each task, under each of its settings."""
    _source()
    with Pool() as pool:
        return pool.starmap(_scores, [(task, settings(task)) for task in tasks], 1)


def by_data_set(tasks: Sequence[Task], values: Sequence[float]) -> dict[str, float]:
    """The mean in each. Overall figures are means of these, so that no data set counts more for having more cases."""
    groups: dict[str, list[float]] = {}
    for task, value in zip(tasks, values):
        groups.setdefault(task.data_set, []).append(value)
    return {name: float(np.mean(group)) for name, group in groups.items()}


def print_errors(tasks: Sequence[Task], results: Sequence[Score], before: dict[str, float]) -> None:
    kinds: dict[str, Callable[[Task], bool]] = {
        "Counts, up to 30 zones": lambda task: not task.is_mean and task.zones <= 30,
        "Counts, more zones": lambda task: not task.is_mean and task.zones > 30,
        "Means, up to 100 zones": lambda task: task.is_mean and task.zones <= 100,
        "Means, more zones": lambda task: task.is_mean and task.zones > 100,
        "With a useless layer": lambda task: "noise" in task.variant,
        "All": lambda task: True,
    }
    print_head(["problems", "number", "of even", "of smooth", "5% worse than even", "of the last run"])
    for title, belongs in kinds.items():
        chosen, logs = [task for task in tasks if belongs(task)], []
        for task, score in zip(tasks, results):
            references = score["even"], score["smooth"], before.get(task.name, score["error"])
            logs += [np.log(score["error"] / np.array(references))] * belongs(task)
        even, smooth, last = (np.exp(np.mean([*by_data_set(chosen, each).values()])) for each in zip(*logs))
        worse = sum(log[0] > np.log(1.05) for log in logs)
        print_row(title, len(chosen), f"{even:.1%}", f"{smooth:.1%}", worse, f"{last:.1%}")


def print_verdicts(results: Sequence[Score]) -> None:
    """Against the truth: how often the map gained nothing, and how often over a tenth."""
    print_head(["gain over", "verdict", "problems", "no true gain", "true gain over 10%", "median true gain"])
    for reference in ("even", "smooth"):
        found: dict[str, list[float]] = {"yes": [], "too few zones to tell": [], "no": []}
        for score in results:
            if tested := score["tested"][reference]:
                gain = Gain(*tested)
                verdict = "yes" if gain.is_clear else "no" if gain.is_negligible else "too few zones to tell"
                found[verdict].append(1 - score["error"] / score[reference])
        for verdict, gains in filter(lambda item: item[1], found.items()):
            true = np.array(gains)
            print_row(reference, verdict, len(true), np.sum(true <= 0), np.sum(true > 0.1), f"{np.median(true):.0%}")


def main(data: Path) -> None:
    tasks, last = load(read_cases(data), FOLDER), FOLDER / "last.json"
    results = [score for (score,) in scores(tasks, lambda task: [Setting()])]
    print_errors(tasks, results, json.loads(last.read_text()) if last.exists() else {})
    print_verdicts(results)
    last.write_text(json.dumps({task.name: score["error"] for task, score in zip(tasks, results)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
