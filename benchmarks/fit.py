"""Choose the map's constants on the instrument: ``python benchmarks/fit.py DATA [--left-out]``.

Each is tried on its own at half and twice its value, and at the value that switches it off. The best replaces it if it
gains `LEAST_GAIN`. Run it again until nothing changes. With ``--left-out`` nothing is written: each data set's problems
and real cases are scored with the constants that are best on all the other data sets.
"""

from __future__ import annotations

import re
import sys
import tempfile
from collections.abc import Sequence
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from cases import Case, read_cases
from instrument import FOLDER, Changes, Setting, by_data_set, changed, print_errors, print_verdicts, scores
from limits import FITTED, OF_MISSES
from measure import print_head, print_row
from problems import Task, load

from finescale.core import constants

LEAST_GAIN = 0.002  # of the error; less is within what the choice of problems decides
MOST_ZONES = 300  # for time: with more, priors matter little
OF_THE_BLEND = {"CONTRASTS_PRIOR", "SMOOTH_PRIOR", "SHARPNESS", "WILD"}
OF_MEANS = {"MEAN_EFFECT_SD", "INTERACTION_SD", "CELL_SMOOTHNESS", "CELL_NUGGET"}
OF_BOTH = OF_THE_BLEND | {"BEND_SD", "PRIOR_DEGREES", "KNEE", "CHANCE_F", "NEGLIGIBLE", "FIELD_RANGE"}
OFF = {
    **dict.fromkeys(("BEND_SD", "INTERACTION_SD", "CHANCE_F", "LEGEND_ODDS", "COUNT_EFFECT_SD"), 1e-4),
    **dict.fromkeys(("NEGLIGIBLE", "COUNT_REACH", "LINE_REACH", "LEGEND_POWER", "SHARPNESS"), 0.0),
    **dict.fromkeys(("PRIOR_DEGREES", "WILD"), 1000.0),
    "MOST_NOISE": 1.0,
}
SHIPPED: dict[str, float] = {name: value for name, value in vars(constants).items() if name.isupper()}
SHIPPED = {name: value for name, value in SHIPPED.items() if name not in FITTED + OF_MISSES}  # the limits' own
Losses = dict[str, dict[float, dict[str, float]]]  # constant: value: data set: the log of the error over the shipped


def settings(task: Task) -> list[Setting]:
    """Those with the blend, then those without; each start with the shipped values."""
    names = [name for name in SHIPPED if name in OF_BOTH or (name in OF_MEANS) == task.is_mean]
    others = [(name, value) for name in names for value in (SHIPPED[name] / 2, SHIPPED[name] * 2, OFF.get(name))]
    varied = [Setting(((name, value),), name in OF_THE_BLEND) for name, value in others if value is not None]
    return sorted([Setting((), True), Setting((), False), *varied], key=lambda setting: not setting.with_blend)


def measure_losses(tasks: Sequence[Task]) -> Losses:
    logs: dict[tuple[str, float], dict[str, float]] = {}
    for task, results in zip(tasks, scores(tasks, settings)):
        errors = {setting: result["error"] for setting, result in zip(settings(task), results)}
        for setting in (setting for setting in errors if setting.changes):
            loss = np.log(errors[setting] / errors[Setting((), setting.with_blend)])
            logs.setdefault(setting.changes[0], {})[task.name] = loss
    losses: Losses = {name: {} for name in SHIPPED}
    for (name, value), of_task in logs.items():
        losses[name][value] = by_data_set([task for task in tasks if task.name in of_task], list(of_task.values()))
    return losses


def mean_losses(tried: dict[float, dict[str, float]], without: str = "") -> dict[float, float]:
    return {
        value: float(np.mean([loss for name, loss in by.items() if name != without])) for value, by in tried.items()
    }


def chosen(losses: Losses, without: str = "") -> Changes:
    """The constants for which another value is better."""
    means = {name: mean_losses(tried, without) for name, tried in losses.items()}
    best = {name: min(mean, key=mean.__getitem__) for name, mean in means.items()}
    return tuple((name, value) for name, value in best.items() if means[name][value] < -LEAST_GAIN)


def write(losses: Losses) -> None:
    path, values = Path(constants.__file__), SHIPPED | dict(chosen(losses))
    text = path.read_text(encoding="utf-8")
    for name, value in values.items():
        mean = mean_losses(losses[name]) | {SHIPPED[name]: 0.0}
        others = (
            f"{'off' if other == OFF.get(name) else f'{other:g}'}: {np.expm1(loss - mean[value]):+z.1%}"
            for other, loss in mean.items()
            if other != value
        )
        line = f"{name} = {value!r}  # {', '.join(others)}"
        text = re.sub(f"^{name} = .*$", line, text, flags=re.MULTILINE)
        print(line, "" if value == SHIPPED[name] else f"(was {SHIPPED[name]})")
    path.write_text(text, encoding="utf-8")


def _real_case(case: Case, fitted: Changes, left_out: Changes) -> list[float]:
    """Its error with each choice of constants, and the range of the first over three seeds."""

    def error(changes: Changes, seed: int) -> float:
        with changed(changes), tempfile.TemporaryDirectory() as out:
            return case.score("auto", Path(out), seed=seed, workers=1)["error"]

    seeds = [error(fitted, seed) for seed in range(3)]
    return [seeds[0], seeds[0] if left_out == fitted else error(left_out, 0), np.ptp(seeds) / seeds[0]]


def print_left_out(cases: dict[str, Case], tasks: Sequence[Task], losses: Losses) -> None:
    choices = {case.folder.name: chosen(losses, case.folder.name) for case in cases.values()}
    print({name: changes for name, changes in choices.items() if changes})
    results = [score for (score,) in scores(tasks, lambda task: [Setting(choices[task.data_set])])]
    print_errors(tasks, results, {})
    print_verdicts(results)
    with Pool() as pool:
        rows = pool.starmap(
            _real_case, [(case, chosen(losses), choices[case.folder.name]) for case in cases.values()], 1
        )
    print_head(["case", "error", "left out", "range over three seeds"])
    for name, (error, left_out, spread) in zip(cases, rows):
        print_row(name, error, left_out, f"{spread:.1%}")


if __name__ == "__main__":
    every = read_cases(Path(sys.argv[1]))
    problems = load(every, FOLDER)
    measured = measure_losses([task for task in problems if task.zones <= MOST_ZONES])
    print_left_out(every, problems, measured) if "--left-out" in sys.argv else write(measured)
