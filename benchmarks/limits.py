"""Fit the limits' constants in ``core/constants.py`` on the instrument: ``python benchmarks/limits.py DATA``.

They are those with the least interval score of the automatic method's 95% limits. The fit is repeated without each
data set, and that data set's problems and real cases are scored with the result. Only those scores are printed.
"""

from __future__ import annotations

import pickle
import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from cases import Case, hindsight_score, interval_score, read_cases
from instrument import FOLDER, Bench, Changes, by_data_set, changed, kept
from measure import print_head, print_row
from problems import Task, load
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from finescale.core import constants
from finescale.core.balancing.balance import Balanced, balance
from finescale.core.balancing.finish import finished
from finescale.core.models.fit import Flat
from finescale.core.planning import make_plan
from finescale.core.study.problem import Problem
from finescale.core.uncertainty.calibration import Calibration
from finescale.core.uncertainty.misfit import Misfit
from finescale.core.uncertainty.owner import Parts, Uncertainty
from finescale.core.uncertainty.scale import is_outside, needed_factors, scale_from, worth

LEVEL, UNITS, FINER = 0.95, 600, (30, 100)  # UNITS of each problem are scored
OF_COUNTS = ("COUNT_FIELD", "COUNT_DECAY", "WITH_SIZE", "SIZE_POWER")
OF_MEANS = ("MEAN_FIELD", "WITH_SMOOTHNESS", "MEAN_DETAIL")
FITTED = (*OF_COUNTS, *OF_MEANS, "SPILL", "LOCAL")
OF_MISSES = ("TAILS", "SCALE_SPREAD", "ALIKE_IN_ZONE")  # which are measured on the left-out limits
SHARES = {"SPILL", "LOCAL", "SIZE_POWER", "COUNT_DECAY"}


@dataclass(frozen=True)
class Units:
    """The true units of some zones of a problem, and all that their limits are made from."""

    data_set: str
    is_mean: bool
    calibration: Calibration
    bounds: Balanced
    parts: Parts
    truth: np.ndarray

    @classmethod
    def of(cls, task: Task) -> Units:
        with ExitStack() as stack, threadpool_limits(1):
            bench = Bench(task, stack)
            plan = make_plan(bench.job, bench.prepared)
            problem = Problem.of(plan.prepared, 0, bench.job, task.is_mean)
            fit, study = plan.fit(problem), problem.study
            done = finished(problem, fit.model, fit.finish, True)
            model = balance(problem, done.model)
            misfit = Misfit.of(problem, model.modelled if done.levels is None else done.levels, fit, bench.job.seed)
            calibration, tiles = Calibration.of(problem, model, misfit, True), [*map(study.source.load, study.keys)]
            rate = np.concatenate([model.predict(tile) for tile in tiles])
        unit, zone, weight = (
            np.concatenate(each)
            for each in zip(
                *((bench.truth["unit"][t.position], np.repeat(t.zones, t.lengths), t.weight) for t in tiles)
            )
        )
        known = (unit >= 0) & ~np.isnan(rate)
        units, first, owner = np.unique(unit[known], return_index=True, return_inverse=True)
        moments = np.column_stack([np.bincount(owner, each[known]) for each in (weight * rate, weight)])
        order = np.random.default_rng(0).permutation(len(units))
        if len(units) < known.sum():  # polygons' limits depend on the others in their zone, so whole zones are taken
            order = np.argsort(np.random.default_rng(0).random(len(study.zones))[zone[known][first]], kind="stable")
        rows = order[:UNITS]
        parts = Parts(np.arange(len(rows)), zone[known][first][rows], moments[rows], np.zeros((len(rows), 0)))
        truth = bench.truth["values"][units[rows]]
        return cls(task.data_set, task.is_mean, calibration, replace(model, model=Flat()), parts, truth)

    @cached_property
    def divisor(self) -> np.ndarray:
        return self.parts.moments[:, 1] if self.is_mean else np.ones(len(self.truth))

    @cached_property
    def value(self) -> np.ndarray:
        return self.parts.moments[:, 0] / self.divisor

    @cached_property
    def best(self) -> float:
        return hindsight_score(self.value, self.truth)

    def limits(self, factor: float = 1.0, level: float = LEVEL) -> np.ndarray:
        uncertainty = Uncertainty(self.bounds, self.is_mean, level, self.calibration.scatter(), is_calibrated=True)
        return uncertainty.scaled(factor).of_sets(self.value, self.divisor, self.parts)

    def scores(self, factor: float = 1.0, level: float = LEVEL) -> tuple[float, float]:
        """The log of the interval score, which is for `LEVEL`, and the coverage."""
        _, lower, upper = self.limits(factor, level)
        score = interval_score(lower, upper, self.truth) / self.best
        return float(np.log(score)), float(1 - is_outside(self.truth, lower, upper).mean())


def _units(task: Task) -> Units:
    path = kept(task, "limits").with_suffix(".pickle")
    if not path.exists():
        path.write_bytes(pickle.dumps(Units.of(task)))
    units: Units = pickle.loads(path.read_bytes())
    return units


def fitted(problems: Sequence[Units], start: Changes) -> Changes:
    """Each data set counts equally."""
    sets = [units.data_set for units in problems]
    weights = np.array([1 / sets.count(name) for name in sets])

    def losses(logs: np.ndarray, is_mean: bool) -> float:
        with changed(tuple(zip(FITTED, np.exp(logs).tolist()))):
            return sum(weight * each.scores()[0] for weight, each in zip(weights, problems) if each.is_mean == is_mean)

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        now, slopes = [losses(logs, False), losses(logs, True)], np.zeros(len(logs))
        for number, name in enumerate(FITTED):
            for is_mean in (name in OF_MEANS,) if name in OF_COUNTS + OF_MEANS else (False, True):
                slopes[number] += (losses(logs + 1e-4 * np.eye(len(logs))[number], is_mean) - now[is_mean]) / 1e-4
        return sum(now), slopes

    bounds = [(-7, 0 if name in SHARES else 3) for name in FITTED]
    logs = np.log([value for _, value in start])
    logs = optimize.minimize(loss, logs, jac=True, bounds=bounds, options={"ftol": 1e-5, "maxiter": 30}).x
    return tuple(zip(FITTED, np.exp(logs).tolist()))


def _without(problems: Sequence[Units], data_set: str, start: Changes) -> Changes:
    with threadpool_limits(1):
        return fitted([units for units in problems if units.data_set != data_set], start)


def _needed(units: Units, changes: Changes) -> np.ndarray:
    """For each unit, the factor on its limits that would just hold it; NaN if it has none."""
    with changed(changes):
        return np.where(units.limits()[0] > 0, needed_factors(units.limits, units.truth), np.nan)


def spread(problems: Sequence[Units], needed: Sequence[np.ndarray]) -> dict[str, float]:
    """The constants that tell how limits miss, from the factors that the units need."""
    scales, alike = np.array([np.nanquantile(each, LEVEL) for each in needed]), []
    for units, each, scale in zip(problems, needed, scales):
        outside, zone = (each > scale) - np.mean(each > scale), units.parts.zone
        sums, squares, counts = (np.bincount(zone, values) for values in (outside, outside**2, np.ones(len(zone))))
        if (pairs := counts @ (counts - 1)) and outside.any():
            alike.append((sums @ sums - squares.sum()) / pairs / outside.var())
    pooled, levels = np.concatenate(needed), np.array([0.8, 0.9, 0.99])
    found = np.log(np.nanquantile(pooled, levels) / np.nanquantile(pooled, LEVEL))

    def gap(tails: float) -> float:
        widths = stats.t.ppf((1 + levels) / 2, tails) / stats.t.ppf((1 + LEVEL) / 2, tails)
        return float(np.sum((np.log(widths) - found) ** 2))

    tails = optimize.minimize_scalar(gap, bounds=(3, 30)).x
    return dict(zip(OF_MISSES, (tails, float(np.sqrt(np.mean(np.log(scales) ** 2))), float(np.mean(alike)))))


def write(shipped: dict[str, float], left_out: dict[str, dict[str, float]]) -> None:
    path = Path(constants.__file__)
    text = path.read_text(encoding="utf-8")
    for name, value in shipped.items():
        others = [values[name] for values in left_out.values()]
        line = f"{name} = {float(f'{value:.2g}')!r}  # {min(others):.2g} to {max(others):.2g}"
        text = re.sub(f"^{name} = .*$", line, text, flags=re.MULTILINE)
        print(line)
    path.write_text(text, encoding="utf-8")


def _with_finer(units: Units, needed: np.ndarray, changes: Changes) -> list[tuple[float, float]]:
    """Scores without finer values, and on the other units with a few of them; then at two other levels."""
    with changed(changes):
        scores = [units.scores()]
        for count in FINER:
            given = np.random.default_rng(0).permutation(len(needed))[: min(count, len(needed) // 3)]
            others, given = np.setdiff1d(np.arange(len(needed)), given), given[~np.isnan(needed[given])]
            worths = worth(units.parts.zone[given], len(units.calibration.usable))
            limits = units.limits(scale_from(needed[given], worths, LEVEL) if given.size else 1.0)[1:]
            before, after = (
                interval_score(*each[:, others], units.truth[others]) for each in (units.limits()[1:], limits)
            )
            coverage = 1 - is_outside(units.truth, *limits)[others].mean()
            scores.append((scores[0][0] + float(np.log(after / before)), float(coverage)))
        return [*scores, units.scores(level=0.8), units.scores(level=0.99)]


def print_scores(tasks: Sequence[Task], scores: np.ndarray) -> None:
    """`scores` is problems × the kinds of `_with_finer` × (log score, coverage)."""
    means, few = np.array([task.is_mean for task in tasks]), np.array([task.zones <= 30 for task in tasks])
    rows = [("Counts", ~means, 0), ("Means", means, 0), ("Up to 30 zones", few, 0), ("All", few | ~few, 0)]
    rows += [(f"All, with {count} finer values", few | ~few, 1 + n) for n, count in enumerate(FINER)]
    rows += [(f"All, at a level of {level}%", few | ~few, 3 + n) for n, level in enumerate((80, 99))]
    print_head(["problems", "number", "lowest", "5%", "median", "95%", "interval score"])
    for title, chosen, kind in rows:
        logs, coverage = scores[chosen, kind].T
        score = np.exp(np.mean([*by_data_set([tasks[n] for n in np.flatnonzero(chosen)], logs).values()]))
        shares = (f"{share:.0%}" for share in np.quantile(coverage, [0, 0.05, 0.5, 0.95]))
        print_row(title, int(chosen.sum()), *shares, f"{score:.2f}" if kind < 3 else "")


def _real_case(case: Case, changes: Changes) -> dict[str, float]:
    with changed(changes), tempfile.TemporaryDirectory() as out:
        return case.score("auto", Path(out), workers=1)


def main(data: Path) -> None:
    cases = {name: case for name, case in read_cases(data).items() if name != "simulation"}
    tasks, names = load(read_cases(data), FOLDER), sorted({case.folder.name for case in cases.values()})
    with Pool() as pool:
        problems = pool.map(_units, tasks, 1)
        shipped = _without(problems, "", tuple((name, getattr(constants, name)) for name in FITTED))
        choices = dict(zip(names, pool.starmap(_without, [(problems, name, shipped) for name in names], 1)))
        needed = pool.starmap(_needed, [(units, choices[units.data_set]) for units in problems])
        for name in names:
            others = [(units, each) for units, each in zip(problems, needed) if units.data_set != name]
            choices[name] += tuple(spread(*zip(*others)).items())
        write(dict(shipped) | spread(problems, needed), {name: dict(changes) for name, changes in choices.items()})
        jobs = [(units, each, choices[units.data_set]) for units, each in zip(problems, needed)]
        print_scores(tasks, np.array(pool.starmap(_with_finer, jobs)))
        real = pool.starmap(_real_case, [(case, choices[case.folder.name]) for case in cases.values()], 1)
    print_head(["case", "within the limits", "interval score"])
    for name, figures in zip(cases, real):
        print_row(name, f"{figures['coverage']:.1%}", f"{figures['interval']:.2f}")
    print_row("geometric mean", "", f"{stats.gmean([figures['interval'] for figures in real]):.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
