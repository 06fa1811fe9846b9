"""What people are told of a fit: the posterior of the trend and of the covariance, and how well the chains mixed."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...execution.feedback import Feedback
from ...models.design import LineBlock
from ...models.fit import Chart, Fit, Flat, Series, estimate
from ...numerics.mcmc import Mixing, diagnose
from ...text import tr
from .data import Data
from .posterior import Covariance, Posterior, Trend

WORST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.05, 100  # customary rules of thumb

# Set by hand, for the eye.
SHOWN_DRAWS = 40  # behind the trend's figures and the variogram's band
TRACE_POINTS = 200
SHOWN_BARS = 15
LAG_CLASSES, SHOWN_PAIRS = 12, 0.75  # the farthest pairs of zones are few and erratic


class _Sampled(NamedTuple):
    name: str
    title: str
    chains: np.ndarray  # chains × draws, in the user's units


def describe(data: Data, posterior: Posterior, draws: Covariance, acceptance: float, feedback: Feedback) -> Fit:
    """A fit with parameters, diagnostics and charts, but no model."""
    sampled = _sampled(draws, posterior)
    mixing = _mixing(sampled)
    _warn_unless_mixed(list(mixing.values()), feedback)
    thinned = [draws[number] for number in range(0, len(draws.sill), len(draws.sill) // SHOWN_DRAWS + 1)]
    trends = [posterior.trend(draw) for draw in thinned]
    slopes = np.mean([trend.slopes for trend in trends], axis=0)
    trend_covariance = _trend_covariance(data, trends)
    of_trend = _correlations(data.design.names, trend_covariance)
    of_covariance = _correlations([p.name for p in sampled], np.cov([np.log(p.chains).ravel() for p in sampled]))
    parameters = _trend_estimates(data, slopes, trend_covariance)
    parameters |= {parameter.name: _quantiles(parameter.chains, posterior.job.level) for parameter in sampled}
    diagnostics = {
        "sampling": {name: row._asdict() for name, row in mixing.items()},
        "acceptance": acceptance,
        "correlations": {"trend": of_trend, "covariance": of_covariance},
        "cells_per_node": data.lattice.step**2,
    }
    charts = [_variograms(data, posterior, thinned, slopes)]
    if data.design.blocks:
        charts.append(_correlation_chart(tr("Posterior correlations: trend"), of_trend))
    charts += [_correlation_chart(tr("Posterior correlations: covariance"), of_covariance), *map(_trace, sampled)]
    unmeasured = tr(
        "Without point samples, the zones say little about the variation between single "
        "cells, so the limits rest largely on the prior."
    )
    return Fit(Flat(), parameters, diagnostics, tuple(charts), remarks=() if data.points else (unmeasured,))


def _sampled(draws: Covariance, posterior: Posterior) -> list[_Sampled]:
    shape = posterior.job.chains, -1
    return [
        _Sampled("nugget", tr("Nugget"), draws.nugget.reshape(shape) * posterior.variance),
        _Sampled("sill", tr("Partial sill"), draws.sill.reshape(shape) * posterior.variance),
        _Sampled("range", tr("Range (m)"), draws.range.reshape(shape)),
        _Sampled("smoothness", tr("Smoothness"), draws.smoothness.reshape(shape)),
    ]


def has_mixed(draws: Covariance, posterior: Posterior) -> bool:
    return all(map(_is_good, _mixing(_sampled(draws, posterior)).values()))


def _mixing(sampled: list[_Sampled]) -> dict[str, Mixing]:
    return {parameter.name: diagnose(np.log(parameter.chains)) for parameter in sampled}


def _is_good(mixing: Mixing) -> bool:
    return mixing.r_hat <= WORST_R_HAT and mixing.effective_size >= LEAST_EFFECTIVE_SIZE


def _warn_unless_mixed(mixing: list[Mixing], feedback: Feedback) -> None:
    r_hat, size = max(row.r_hat for row in mixing), min(row.effective_size for row in mixing)
    if not _is_good(Mixing(r_hat, size)):
        feedback.warn(
            tr(
                "The chains have not mixed well (R-hat {r_hat:.2f}, effective sample size {size:.0f}): "
                "raise DRAWS, or give priors.",
                r_hat=r_hat,
                size=size,
            )
        )


def _quantiles(values: np.ndarray, level: float) -> dict[str, float | None]:
    lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
    return estimate(values.mean(), values.std()) | {"lower": lower, "median": median, "upper": upper}


def _trend_covariance(data: Data, trends: list[Trend]) -> np.ndarray:
    """Of the design's named coefficients: between the draws of the covariance, plus within each."""
    between = np.atleast_2d(np.cov([trend.slopes for trend in trends], rowvar=False, ddof=0))
    within = np.mean([trend.root @ trend.root.T for trend in trends], axis=0)
    return data.design.contrasts @ (between + within) @ data.design.contrasts.T


def _trend_estimates(data: Data, slopes: np.ndarray, covariance: np.ndarray) -> dict[str, dict[str, float | None]]:
    """In the units of the rate, per unit of each covariate."""
    design, units = data.design, [1.0]
    for block in design.blocks:
        units += [block.unit] if isinstance(block, LineBlock) else [1.0] * len(block.basis.penalties)
    scale = design.link.factor / np.array(units)
    means, sds = design.contrasts @ slopes * scale, np.sqrt(covariance.diagonal().clip(0)) * scale
    means[0] += design.link.offset
    return {name: estimate(mean, sd) for name, mean, sd in zip(design.names, means, sds)}


def _correlations(names: list[str], covariance: np.ndarray) -> dict[str, dict[str, float]]:
    """The paper's Figs. 4 and 5a. What does not vary correlates with nothing."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    matrix = np.clip(covariance / sd / sd[:, None], -1, 1)
    return {name: dict(zip(names, row.tolist())) for name, row in zip(names, matrix)}


def _correlation_chart(title: str, correlations: dict[str, dict[str, float]]) -> Chart:
    pairs = sorted(combinations(correlations, 2), key=lambda pair: -abs(correlations[pair[0]][pair[1]]))[:SHOWN_BARS]
    values = np.array([correlations[first][second] for first, second in pairs])
    return Chart(
        title, tr("Correlation"), "", (Series("", [" × ".join(pair) for pair in pairs], values, style="bars"),)
    )


def _trace(parameter: _Sampled) -> Chart:
    length = parameter.chains.shape[1]
    steps = np.arange(0, length, length // TRACE_POINTS + 1)
    series = tuple(
        Series(tr("Chain {number}", number=number), steps, chain[steps])
        for number, chain in enumerate(parameter.chains, 1)
    )
    return Chart(tr("Trace: {name}", name=parameter.title), tr("Draw"), parameter.title, series)


def _variograms(data: Data, posterior: Posterior, draws: list[Covariance], slopes: np.ndarray) -> Chart:
    """The paper's Fig. 5b, for the residuals from the trend, over the pairs of zones within each cluster."""
    weights, residual = np.mean([posterior.weights(draw) for draw in draws], axis=0), data.values - data.trend @ slopes
    pairs = []
    for cluster in posterior.clusters:
        zones = cluster.members[cluster.members < len(data.zones)]
        matrix, (i, j) = next(cluster.matrices(weights)), np.tril_indices(len(zones), -1)
        spacing = data.spacing(data.centre[cluster.members[0], 0])
        distance = np.hypot(*((data.centre[zones[i]] - data.centre[zones[j]]) * spacing).T)
        empirical = (residual[zones[i]] - residual[zones[j]]) ** 2 / 2
        modelled = (matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j]
        pairs.append([distance, empirical, modelled])
    table = np.hstack(pairs)
    nearest = np.argsort(table[0])[: max(int(SHOWN_PAIRS * table.shape[1]), 1)]
    classes = np.array_split(table[:, nearest], min(LAG_CLASSES, len(nearest)), axis=1)
    distance, empirical, modelled = np.transpose([members.mean(axis=1) for members in classes])
    lags, unit = np.linspace(0, distance[-1], 60), posterior.variance
    curves = np.array([draw.variogram(lags) for draw in draws]) * unit
    series = (
        Series(tr("Point support"), lags / 1000, curves.mean(axis=0), *np.quantile(curves, [0.025, 0.975], axis=0)),
        Series(tr("Zone support"), distance / 1000, modelled * unit),
        Series(tr("Empirical"), distance / 1000, empirical * unit, style="points"),
    )
    return Chart(tr("Variograms of the residual"), tr("Distance (km)"), tr("Semivariance"), series)
