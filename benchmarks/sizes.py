"""Fit what is learned from the targets' sizes, and score Transfer's limits: ``python benchmarks/sizes.py DATA``.

Each count of the instrument is moved to several kinds of targets, evenly as Transfer does and by the automatic method.
Of the settings under which no problem gets over 7% worse, the better half is averaged: the very best lies on the edge
of what is safe. The choice is made again without each data set, and only that data set's scores under it are printed.
"""

from __future__ import annotations

import pickle
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from cases import Case, hindsight_score, interval_score, read_cases
from instrument import FOLDER, Bench, Changes, changed, kept
from limits import LEVEL, write
from measure import print_head, print_row
from problems import Task, compact_groups, load
from threadpoolctl import threadpool_limits

from finescale.core.balancing.balance import Balanced, balance
from finescale.core.balancing.finish import finished
from finescale.core.models.fit import Fit, Flat
from finescale.core.planning import make_plan
from finescale.core.study.problem import Problem
from finescale.core.targets.sizes import TILTS, Division, Evidence, Learned
from finescale.core.uncertainty.calibration import Calibration
from finescale.core.uncertainty.misfit import Misfit
from finescale.core.uncertainty.owner import Parts, Uncertainty
from finescale.core.uncertainty.scale import is_outside

ODDS, EXAGGERATIONS = 2.0 ** np.arange(3, 9), np.linspace(0, 0.6, 7)
OF_LIMITS = {"DRAWN_VARIANCE": np.geomspace(0.02, 0.32, 13), "EVEN_MEAN": np.geomspace(1, 4, 13)}
MOST_HARM = 0.07
OWN, CROSSING, DRAWN, UNRELATED, CLIPPED = KINDS = (
    "The true polygons",
    "Another zoning",
    "Drawn around the count",
    "Drawn at random",
    "Squares, clipped",
)


@dataclass(frozen=True)
class Move:
    """One problem's map, moved to one set of targets."""

    task: Task
    kind: str
    algorithm: str
    evidence: Evidence | None
    calibration: Calibration
    bounds: Balanced
    parts: Parts
    truth: np.ndarray

    def learned(self) -> Learned:
        return self.evidence.learned() if self.evidence else Learned()

    def value(self, factor: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, Parts]:
        """Each target's, with its divisor and its parts."""
        amount, weight = self.parts.moments.T
        parts = replace(self.parts, moments=np.column_stack([amount * (1 if factor is None else factor), weight]))
        amount, weight = (np.bincount(parts.owner, each, len(self.truth)) for each in parts.moments.T)
        divisor = weight if self.task.is_mean else np.ones(len(weight))
        return amount / divisor, divisor, parts

    def harm(self, factor: np.ndarray | None) -> float:
        """The log of the error over that without learning."""
        after, before = (np.abs(self.value(each)[0] - self.truth).mean() + 1e-12 for each in (factor, None))
        return float(np.log(after / before))

    def limit_scores(self, learned: Learned) -> tuple[float, float]:
        """The log of the interval score, and the coverage."""
        calibration = replace(self.calibration, left=learned.left)
        uncertainty = Uncertainty(self.bounds, self.task.is_mean, LEVEL, calibration.scatter(), is_calibrated=True)
        value, divisor, parts = self.value(learned.factor)
        _, lower, upper = uncertainty.of_sets(value, divisor, parts)
        score = interval_score(lower, upper, self.truth) / hindsight_score(value, self.truth)
        return float(np.log(score)), float(1 - is_outside(self.truth, lower, upper).mean())


def _targets(task: Task, truth: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    """The target of each true unit. Targets are made of whole units, so their truth is known."""
    unit, values, random = truth["unit"], truth["values"], np.random.default_rng(zlib.crc32(task.name.encode()))
    cells = np.bincount(unit[unit >= 0], minlength=len(values))
    places = np.column_stack(
        [np.bincount(unit[unit >= 0], along[unit >= 0], len(values)) for along in np.indices(unit.shape)]
    )
    places, even, some = (
        places / np.maximum(cells, 1)[:, None],
        np.ones(len(values)),
        min(6 * task.zones, len(values) // 4),
    )
    if cells[cells > 0].std() > cells.mean() / 3:  # the units are polygons, and not cells
        yield OWN, np.arange(len(values))
        yield CROSSING, compact_groups(places, min(2 * task.zones, len(values) // 3), even, random)
        return
    if not task.is_mean:
        yield DRAWN, compact_groups(places, some, np.sqrt(values + values.mean() / 10), random)
    yield UNRELATED, compact_groups(places, some, even, random, steps=1)
    yield CLIPPED, np.unique(places // max(int((cells.sum() / some) ** 0.5), 2), axis=0, return_inverse=True)[1].ravel()


def _moves(task: Task) -> Iterator[Move]:
    with ExitStack() as stack, threadpool_limits(1):
        bench = Bench(task, stack)
        problem, fits = Problem.of(bench.prepared, 0, bench.job, task.is_mean), {"transfer": Fit(Flat())}
        if not task.is_mean:
            fits["auto"] = make_plan(bench.job, bench.prepared).fit(problem)
        for algorithm, fit in fits.items():
            done = finished(problem, fit.model, fit.finish, True)
            model = balance(problem, done.model)
            levels = model.modelled if done.levels is None else done.levels
            calibration = Calibration.of(problem, model, Misfit.of(problem, levels, fit, 0), True)
            tiles = map(problem.study.source.load, problem.study.keys)
            pieces = np.hstack(
                [
                    [
                        bench.truth["unit"][t.position],
                        np.repeat(t.zones, t.lengths),
                        t.weight * model.predict(t),
                        t.weight,
                    ]
                    for t in tiles
                ]
            )
            pieces = pieces[:, (pieces[0] >= 0) & ~np.isnan(pieces[2])]
            for kind, target in _targets(task, bench.truth):
                division, parts, truth = _divided(task, pieces, target, bench.truth, len(problem.rate))
                evidence = Evidence.of(problem, levels, division)
                yield Move(task, kind, algorithm, evidence, calibration, replace(model, model=Flat()), parts, truth)


def _divided(
    task: Task, pieces: np.ndarray, target: np.ndarray, truth: dict[str, np.ndarray], zones: int
) -> tuple[Division, Parts, np.ndarray]:
    """`pieces` are rows of unit, zone, amount and weight."""
    (unit, zone), (amount, weight) = pieces[:2].astype(int), pieces[2:]
    mapped, owner = np.unique(target[unit], return_inverse=True)
    keys, part = np.unique(owner * zones + zone, return_inverse=True)
    moments, (of_part, in_zone) = np.c_[np.bincount(part, amount), np.bincount(part, weight)], np.divmod(keys, zones)
    size = np.bincount(target[truth["unit"][truth["unit"] >= 0]])[mapped].astype(float)
    shares = np.where(np.bincount(in_zone, moments[:, 0])[in_zone] > 0, *moments.T)
    division = Division(in_zone, of_part, shares, np.bincount(part).astype(float), np.ones(zones), size)
    if task.is_mean:
        values = np.bincount(owner, weight * truth["values"][unit]) / np.bincount(owner, weight)
    else:
        values = np.bincount(target, truth["values"])[mapped]
    return division, Parts(of_part, in_zone, moments, np.zeros((len(mapped), 0))), values


def _kept_moves(task: Task) -> list[Move]:
    path = kept(task, "sizes").with_suffix(".pickle")
    if not path.exists():
        path.write_bytes(pickle.dumps(list(_moves(task))))
    moves: list[Move] = pickle.loads(path.read_bytes())
    return moves


def _setting(odds: float, exaggeration: float) -> Changes:
    return ("ODDS_OF_NO_TILT", float(odds)), ("EXAGGERATION", float(exaggeration))


def _harms(move: Move) -> np.ndarray:
    """Under each setting."""
    if not (evidence := move.evidence):
        return np.zeros(len(ODDS) * len(EXAGGERATIONS))
    curve, tilts = [move.harm(evidence.division.tilted(evidence.log_size, tilt)[0]) for tilt in TILTS], []
    for setting in product(ODDS, EXAGGERATIONS):
        with changed(_setting(*setting)):
            tilts.append(evidence.posterior()[0])
    return np.asarray(np.interp(tilts, TILTS, curve))


def _chosen(harms: np.ndarray, weights: np.ndarray) -> Changes:
    mean, is_safe = weights @ harms, harms[weights > 0].max(axis=0) < np.log1p(MOST_HARM)
    odds, exaggeration = np.array([*product(ODDS, EXAGGERATIONS)])[is_safe & (mean <= np.median(mean[is_safe]))].T
    return _setting(np.exp(np.log(odds).mean()), exaggeration.mean())


def _interval_scores(move: Move, changes: Changes) -> np.ndarray:
    """For each of `OF_LIMITS`, under each of its values."""
    with changed(changes):
        learned, scores = move.learned(), np.zeros(np.shape([*OF_LIMITS.values()]))
    name = [*OF_LIMITS][move.task.is_mean]
    for number, value in enumerate(OF_LIMITS[name] if learned.tilt or move.task.is_mean else ()):
        with changed(((name, value),)):
            scores[int(move.task.is_mean), number] = move.limit_scores(learned)[0]
    return scores


def _scores(move: Move, changes: Changes) -> list[float]:
    """The harm, whether the log would advise learning, and the limits' scores without and with it."""
    with changed(changes):
        learned = move.learned()
        return [move.harm(learned.factor), learned.is_clear, *move.limit_scores(Learned()), *move.limit_scores(learned)]


def _weights(moves: Sequence[Move], without: str = "") -> np.ndarray:
    """Each data set counts equally."""
    sets = [move.task.data_set for move in moves]
    weights = np.array([(name != without) / sets.count(name) for name in sets])
    return np.asarray(weights / weights.sum())


def print_scores(moves: Sequence[Move], scores: np.ndarray) -> None:
    is_count = np.array([not move.task.is_mean for move in moves])

    def among(algorithm: str, kind: str = "") -> np.ndarray:
        return np.array([move.algorithm == algorithm and kind in ("", move.kind) for move in moves])

    def typical(chosen: np.ndarray, column: int) -> float:
        return float(np.exp(_weights([move for move, wanted in zip(moves, chosen) if wanted]) @ scores[chosen, column]))

    print_head(["algorithm", "targets", "problems", "mean change of the error", "best", "worst"])
    for algorithm, kind in product(("transfer", "auto"), KINDS):
        chosen = among(algorithm, kind) & is_count
        changes = np.array([typical(chosen, 0), *np.exp(np.quantile(scores[chosen, 0], [0, 1]))]) - 1
        print_row(algorithm, kind, int(chosen.sum()), *(f"{change:+.1%}" for change in changes))
    advised = np.expm1(scores[scores[:, 1] > 0, 0])
    print(f"\nAdvised for {len(advised)}: {np.mean(advised < 0):.0%} gain, {-np.median(advised):.0%} in the median.\n")
    print_head(["limits", "problems", "lowest", "5%", "median", "95%", "interval score"])
    for title, chosen, column in (
        ("Transfer, counts", among("transfer") & is_count, 2),
        ("Transfer, counts, learning", among("transfer") & is_count, 4),
        ("Transfer, averages", ~is_count, 2),
        ("Automatic, counts", among("auto"), 2),
        ("Automatic, counts, learning", among("auto"), 4),
    ):
        shares = (f"{share:.0%}" for share in np.quantile(scores[chosen, column + 1], [0, 0.05, 0.5, 0.95]))
        print_row(title, int(chosen.sum()), *shares, f"{typical(chosen, column):.2f}")


def _real_case(case: Case, changes: Changes) -> list[str]:
    row = []
    with changed(changes), tempfile.TemporaryDirectory() as out:
        for algorithm in ("transfer", "auto")[: 1 + ("TEMPLATE" in case.parameters)]:
            workers = {"workers": 1} if algorithm == "auto" else {}
            plain, learned = (
                case.score(algorithm, Path(out), learn_from_targets=on, **workers) for on in (False, True)
            )
            row += [f"{plain['mae']:.4g}", f"{learned['mae'] / plain['mae'] - 1:+.0%}", f"{learned['coverage']:.0%}"]
    return row + [""] * (6 - len(row))


def main(data: Path) -> None:
    tasks = [task for task in load(read_cases(data), FOLDER) if "INPUT" in task.parameters]
    with Pool() as pool:
        moves = [move for found in pool.map(_kept_moves, tasks, 1) for move in found]
        counts = [move for move in moves if not move.task.is_mean]
        names = ["", *sorted({move.task.data_set for move in moves})]
        harms = np.array(pool.map(_harms, counts))
        choices = {name: _chosen(harms, _weights(counts, name)) for name in names}
        intervals = np.array(pool.starmap(_interval_scores, [(move, choices[""]) for move in moves]))
        for name in names:
            best = np.tensordot(_weights(moves, name), intervals, 1).argmin(axis=1)
            choices[name] += tuple((key, float(values[n])) for (key, values), n in zip(OF_LIMITS.items(), best))
        write(dict(choices.pop("")), {name: dict(changes) for name, changes in choices.items()})
        print_scores(moves, np.array(pool.starmap(_scores, [(move, choices[move.task.data_set]) for move in moves])))
        cases = {
            name: case
            for name, case in read_cases(data, with_grid=False).items()
            if not (case.is_mean or case.has_cells or case.truth_field)
        }
        rows = pool.starmap(_real_case, [(case, choices[case.folder.name]) for case in cases.values()], 1)
    print_head(["case", *(f"{who} {what}" for who in ("Transfer", "auto") for what in ("error", "learning", "held"))])
    for name, row in zip(cases, rows):
        print_row(name, *row)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
