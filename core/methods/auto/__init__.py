"""The automatic method: compare the methods by merged-zone cross-validation, and blend the good ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import FinescaleError
from ...job.methods import Auto, Candidate
from ...study.problem import Problem
from ...text import tr
from .. import atprk, dissever  # noqa: F401 (a resumed run reads their models without running them)
from ..balance import balance
from ..model import Chart, Fit, Flat, Model, Series
from .blend import Blend, blend_weights, calibrate
from .candidates import Entry, entries, variants
from .folds import Fold, held_out, make_folds, trial_problem

LEAST_ZONES = 8
HOPELESS = 2.5  # times the best loss: such a method would get no weight, so its other folds are spared
ENOUGH_PAIRS = 16
FAILURES = (FinescaleError, ArithmeticError, ValueError, IndexError)


@dataclass(frozen=True)
class Trial:
    """One variant of one method."""

    entry: Entry
    smooth: bool
    fit: Fit
    model: Model
    rates: np.ndarray  # pairs × 2; only of the first folds, if it proved hopeless
    errors: np.ndarray  # of each pair, in the units of a count

    @property
    def title(self) -> str:
        return tr("{method}, smoothly balanced", method=self.entry.title) if self.smooth else self.entry.title

    @property
    def handicap(self) -> float:
        return self.entry.handicap(self.fit)


def fit(problem: Problem, job: Auto) -> Fit:
    feedback = problem.study.feedback
    if problem.usable.sum() < LEAST_ZONES or problem.is_flat:
        remark = tr(
            "Comparing methods needs at least {least} zones whose rates differ, so each value was spread by area "
            "or by the given weights, and there are no limits.",
            least=LEAST_ZONES,
        )
        feedback.warn(remark)
        return Fit(Flat(), diagnostics={"weights": {"areal": 1.0}, "ranking": []})
    described, chosen, weights, sampled = _contest(problem, job)
    members = []
    for each in chosen:
        with feedback.stage(tr("Fitting {method}", method=each.entry.title), 0.28 / len(chosen)), feedback.quiet():
            model = each.model
            if sampled:
                model = variants(problem, each.entry.following(each.fit).fit(problem), each.smooth)[-1]
            members.append(model if job.preserve else balance(problem, getattr(model, "model", model), False))
    return replace(described, model=Blend(tuple(members), weights))


def _contest(problem: Problem, job: Auto) -> tuple[Fit, list[Trial], np.ndarray, bool]:
    """The result but for its model, the trials to blend, their weights, and whether they saw only a sample."""
    feedback = problem.study.feedback
    with feedback.stage("", 0.02):
        trial = problem if Candidate.CNN in job.methods else trial_problem(problem, job.seed)
    folds, offered, trials = make_folds(trial, job.folds, job.seed), entries(problem, job), list[Trial]()
    for entry in offered:
        share = (0.95 if trial.study is problem.study else 0.7) * entry.effort / sum(other.effort for other in offered)
        with feedback.stage(tr("Trying {method}", method=entry.title), share):
            try:
                with feedback.quiet():
                    trials += _try(trial, entry, folds, trials)
            except FAILURES as error:
                feedback.warn(tr("{method} failed and was left out ({reason}).", method=entry.title, reason=error))
    plain = trials[0].errors
    relative = np.array([each.errors.sum() / max(plain[: len(each.errors)].sum(), 1e-300) for each in trials])
    complete = [number for number, each in enumerate(trials) if len(each.errors) == len(plain)]
    losses, weights = relative * [each.handicap for each in trials], np.zeros(len(trials))
    weights[complete] = blend_weights(losses[complete], [trials[number].entry.key for number in complete])

    zones, rates = (
        np.concatenate([fold.pairs for fold in folds]),
        np.stack([trials[n].rates for n in complete], axis=-1),
    )
    study = trial.study.sample(100_000, job.seed) if Candidate.CNN not in job.methods else trial.study
    tiles = (study.source.load(key) for key in study.keys[:: len(study.keys) // 8 + 1])
    cells = np.vstack(
        [np.column_stack([tile.weight, *(trials[n].model.predict(tile) for n in complete)]) for tile in tiles]
    )
    noise = calibrate(
        trial, zones.ravel(), rates.reshape(zones.size, -1), cells, weights[complete], losses[complete], job.level
    )
    gain = 1 - _errors(trial, zones, rates @ weights[complete]).sum() / max(plain.sum(), 1e-300)

    described = _described(trials, relative, weights, gain, len(zones))
    chosen = [trials[number] for number in np.flatnonzero(weights)]
    return replace(described, noise=noise), chosen, weights[weights > 0], trial.study is not problem.study


def _try(problem: Problem, entry: Entry, folds: list[Fold], earlier: list[Trial]) -> list[Trial]:
    feedback, rows = problem.study.feedback, list[np.ndarray]()
    with feedback.stage("", 1 / (len(folds) + 1)):
        fitted = problem.study.step(lambda: entry.fit(problem))
        models = variants(problem, fitted, entry.smoothable)
    for fold in folds:
        with feedback.stage("", 1 / (len(folds) + 1)):
            rows.append(
                problem.study.workspace.checkpoints.step(partial(_fold_rates, problem, entry.following(fitted), fold))
            )
        rates, pairs = np.concatenate(rows), np.concatenate([fold.pairs for fold in folds[: len(rows)]])
        errors = [_errors(problem, pairs, rates[..., number]) for number in range(len(models))]
        if not np.isfinite(errors).all():
            raise ArithmeticError(tr("its prediction was not finite"))
        rivals = [
            other.errors[: len(pairs)].sum() * other.handicap for other in earlier if len(other.errors) >= len(pairs)
        ]
        if (
            rivals
            and len(pairs) >= ENOUGH_PAIRS
            and min(map(sum, errors)) * entry.handicap(fitted) > HOPELESS * min(rivals)
        ):
            break
    return [Trial(entry, bool(n), fitted, model, rates[..., n], errors[n]) for n, model in enumerate(models)]


def _fold_rates(problem: Problem, entry: Entry, fold: Fold) -> np.ndarray:
    merged = problem.merged(fold.labels(len(problem.rate)))
    return held_out(problem, fold, variants(merged, entry.fit(merged), entry.smoothable))


def _errors(problem: Problem, pairs: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """What is put in the wrong zone of each pair."""
    return (np.abs(rates - problem.rate[pairs]) * problem.study.zones.weight[pairs]).mean(axis=1)


def _described(trials: list[Trial], relative: np.ndarray, weights: np.ndarray, gain: float, pairs: int) -> Fit:
    order, keys = np.argsort(relative, kind="stable"), [each.entry.key + "+smooth" * each.smooth for each in trials]
    ranking = [
        {
            "method": keys[n],
            "relative_error": relative[n],
            "handicap": trials[n].handicap,
            "pairs": len(trials[n].errors),
            "weight": weights[n],
        }
        for n in order
    ]
    used = [number for number in np.argsort(-weights, kind="stable") if weights[number]]
    remarks = (
        tr("The map blends: {members}.", members="; ".join(f"{trials[n].title} {weights[n]:.0%}" for n in used)),
        tr(
            "In {pairs:,} tests on merged neighbouring zones, its error was {percent:.0f}% of that of plain areal "
            "weighting. "
            "For single cells the gain is usually smaller.",
            pairs=pairs,
            percent=100 * (1 - gain),
        ),
    )
    charts = (
        Chart(
            tr("Held-out error"),
            tr("% of the error of plain areal weighting"),
            "",
            (Series("", [trials[n].title for n in order], 100 * relative[order], style="bars"),),
        ),
        Chart(
            tr("Weights in the blend"),
            "%",
            "",
            (Series("", [trials[n].title for n in used], 100 * weights[used], style="bars"),),
        ),
    )
    diagnostics = {"ranking": ranking, "weights": {keys[n]: weights[n] for n in used}, "gain_over_areal": gain}
    return Fit(Flat(), diagnostics=diagnostics, charts=charts, remarks=remarks)
