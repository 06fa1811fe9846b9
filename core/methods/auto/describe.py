"""What the summary and the report show of the automatic method."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.fit import Chart, Contest, Fit, Flat, Series
from ...study.problem import Problem
from ...text import tr
from .contest import Trial

NO_HELP = 0.02  # covariates that take less than this share off the smooth surface's error did not help


def describe(problem: Problem, trials: list[Trial], weights: np.ndarray, shares: np.ndarray) -> Fit:
    """`shares` is each layer's part in the pattern."""
    errors = np.array([trial.relative_error(trials[0]) for trial in trials])
    order, used = np.argsort(errors, kind="stable"), [n for n in np.argsort(-weights, kind="stable") if weights[n]]
    ranking = [
        {"method": trials[n].entry.key, "relative_error": errors[n], "pairs": trials[n].pairs, "weight": weights[n]}
        for n in order
    ]
    blended = float(weights @ errors)  # a blend of this kind errs no more than its members do on average
    diagnostics = {
        "ranking": ranking,
        "weights": {trials[n].entry.key: weights[n] for n in used},
        "gain_over_areal": 1 - blended,
    }
    members = tuple((trials[n].entry.key, trials[n].entry.title, float(weights[n])) for n in used)
    contest = Contest(trials[0].pairs, members, 1 - blended)
    charts = (
        _bars(tr("Held-out error"), tr("% of the error of plain areal weighting"), trials, errors, list(order)),
        _bars(tr("Weights in the blend"), "%", trials, weights, used),
    )
    fit = Fit(Flat(), diagnostics=diagnostics, charts=charts, contest=contest)
    informed = np.array([trial.entry.uses_covariates for trial in trials])
    if not informed.any():
        return fit
    gain = 1 - errors[informed].min() / max(errors[~informed].min(), 1e-9)
    helped = bool(gain >= NO_HELP)
    if not helped:
        problem.study.feedback.warn(
            tr(
                "The covariates did not help: they split merged zones no better than a smooth surface does. Trust the "
                "detail of the map little, and look for layers that show where the quantity is."
            )
        )
    fit = replace(fit, contest=replace(contest, covariates_helped=helped))
    return _with_covariates(fit, problem, shares, gain)


def _bars(title: str, unit: str, trials: list[Trial], values: np.ndarray, order: list[Any]) -> Chart:
    return Chart(
        title, unit, "", (Series("", [trials[n].entry.title for n in order], 100 * values[order], style="bars"),)
    )


def _with_covariates(fit: Fit, problem: Problem, shares: np.ndarray, gain: float) -> Fit:
    study = problem.study
    names = [layer.name for layer in study.covariates] + [layer.name for layer in study.categorical]
    order = np.argsort(-shares, kind="stable")

    bars = Series("", [names[n] for n in order], 100 * shares[order], style="bars")
    return replace(
        fit,
        diagnostics=fit.diagnostics | {"gain_from_covariates": gain},
        charts=(Chart(tr("Which covariates mattered"), tr("% of the pattern"), "", (bars,)), *fit.charts),
        shares=tuple(shares.tolist()),
    )
