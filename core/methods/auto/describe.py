"""What the summary and the report show of the automatic method."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...models.fit import Chart, Contest, Fit, Flat, Series
from ...study.problem import Problem
from ...text import tr
from .contest import Trial, gain


def describe(trials: list[Trial], weights: np.ndarray, shares: np.ndarray) -> Fit:
    """`shares` is each layer's part in the pattern. The first two trials are an even spread and a smooth surface."""
    even, smooth, pairs = trials[0].errors, trials[1].errors, len(trials[0].errors)
    blended = np.abs(weights @ [trial.misplaced for trial in trials])
    errors = np.array([trial.errors.sum() for trial in trials]) / max(even.sum(), 1e-300)
    order, used = np.argsort(errors, kind="stable"), [n for n in np.argsort(-weights, kind="stable") if weights[n]]
    over_areal = gain(blended, even, trials[0].overlap)
    of_covariates = gain(blended, smooth, trials[0].overlap) if len(shares) else None
    diagnostics: dict[str, Any] = {
        "ranking": [
            {"method": trials[n].entry.key, "relative_error": errors[n], "pairs": pairs, "weight": weights[n]}
            for n in order
        ],
        "weights": {trials[n].entry.key: weights[n] for n in used},
    }
    for name, each in (("gain_over_areal", over_areal), ("gain_from_covariates", of_covariates)):
        diagnostics |= {name: each.estimate, f"{name}_range": [each.lower, each.upper]} if each else {}
    members = tuple((trials[n].entry.key, trials[n].entry.title, float(weights[n])) for n in used)
    titles = [trial.entry.title for trial in trials]
    errors = np.append(errors, 1 - over_areal.estimate)
    unit, ranked = tr("% of the error of an even spread"), [len(trials), *order]
    charts = (
        _bars(tr("Error in the tests on merged zones"), unit, [*titles, tr("The blend: this map")], errors, ranked),
        _bars(tr("Weights in the blend"), "%", titles, weights, used),
    )
    contest = Contest(pairs, members, over_areal, of_covariates)
    return Fit(Flat(), diagnostics=diagnostics, charts=charts, contest=contest, shares=tuple(shares.tolist()))


def say_verdict(problem: Problem, fit: Fit) -> None:
    if fit.contest and fit.contest.of_covariates and fit.contest.of_covariates.is_negligible:
        message = tr(
            "The covariates did not help: they split merged zones no better than a smooth surface does. Trust the "
            "detail of the map little, and look for layers that show where the quantity is."
        )
        problem.study.feedback.warn(message)


def _bars(title: str, unit: str, names: list[str], values: np.ndarray, order: list[Any]) -> Chart:
    return Chart(title, unit, "", (Series("", [names[n] for n in order], 100 * values[order], style="bars"),))
