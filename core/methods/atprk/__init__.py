"""Bayesian area-to-point regression kriging (Pallegedara Dewage et al. 2020).

``rate = Xβ + Matérn field + nugget`` in each cell; the zones' means, and any points, inform all parameters.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...job.methods import Atprk
from ...numerics import matern
from ...numerics.mcmc import diagnose, sample_chains
from ...study.problem import Problem
from ...study.study import Study
from ...study.tile import Tile
from ...text import tr
from ..model import Chart, Fit, Flat, Model, Series, estimate, too_few_zones
from ..terms import Field, Link, Regression, ZoneEffect
from .data import Data
from .kriging import krige
from .models import CellEffect, Kriging, WhiteNoise
from .posterior import Covariance, Posterior

TARGET_DRAWS = 100
SAMPLING_ZONES = 15_000  # kriging so many takes about as long as sampling, whose time hardly grows
MOST_LATTICE_VALUES = 60_000_000  # of all simulations that only serve the targets' limits


def fit(problem: Problem, job: Atprk) -> Fit:
    study, feedback = problem.study, problem.study.feedback
    if too_few_zones(problem, 4):
        return Fit(Flat())
    random = np.random.default_rng(job.seed)
    with feedback.stage(tr("Covariances of the zones"), 0.1):
        data = Data.of(problem, job)
        posterior = Posterior.of(data, job)
    large = len(data.zones) > 5000
    with feedback.stage(tr("Sampling the posterior"), 0.7 * SAMPLING_ZONES / (SAMPLING_ZONES + len(data.zones))):
        sample = partial(sample_chains, posterior.log_density, posterior.start, posterior.limits, job.chains, job.draws)
        chains, acceptance = study.workspace.checkpoints.step(partial(sample, random, feedback.advance))
    draws = [posterior.covariance(theta) for theta in chains.reshape(-1, 4)]
    # Evenly spaced in the order of what the map is most sensitive to: how much of the variation is a cell's own.
    order = sorted(
        draws, key=lambda draw: (draw.nugget + draw.sill - draw.field(np.array(posterior.neighbour / 4))).item()
    )
    count = min(4 if large else 8, max(len(draws) // 100, 1))
    chosen = [order[(2 * number + 1) * len(order) // (2 * count)] for number in range(count)]
    simulations = job.simulations if job.output_draws else 0
    if job.targets:
        simulations = max(simulations, int(np.clip(MOST_LATTICE_VALUES / data.lattice.size, 20, TARGET_DRAWS)))
    with feedback.stage(tr("Kriging"), 1, one_pass=True):
        model, simulated = _predict(
            study, data, posterior, chosen, simulations, bool(job.output_uncertainty or job.output_report)
        )
    return replace(_describe(study, data, posterior, draws, job.chains, acceptance), model=model, draws=simulated)


def _predict(
    study: Study, data: Data, posterior: Posterior, covariances: list[Covariance], simulations: int, uncertain: bool
) -> tuple[Model, tuple[Model, ...]]:
    """Each of the maps is a trend plus the kriging of one column of residuals, so they are all kriged together."""
    count, link, random = len(covariances), data.design.link, np.random.default_rng([posterior.job.seed, 1])
    trends = [posterior.trend(covariance) for covariance in covariances]
    slopes = [mean for mean, _ in trends]
    values, shares = [data.values - data.trend @ mean for mean in slopes], list(np.eye(count))
    if uncertain:  # an error of the trend matters as far as kriging does not make up for it
        variances, directions = np.linalg.eigh(np.mean([root @ root.T for _, root in trends], axis=0))
        errors = list((directions * np.sqrt(variances.clip(0))).T)
        slopes, values = slopes + errors, values + [-data.trend @ error for error in errors]
        shares += [np.full(count, 1 / count)] * len(errors)
    first, extras = len(slopes), []
    for number in range(simulations):
        covariance, (mean, root) = covariances[number % count], trends[number % count]
        shape, spacing = (data.lattice.height, data.lattice.width), data.spacing(data.lattice.height / 2)
        field = matern.simulate(shape, spacing, posterior.scales, posterior.weights(covariance)[:-2], random)
        extras.append((field.astype(np.float32), WhiteNoise(covariance.noise**0.5, int(random.integers(2**31)))))
        slopes.append(mean + root @ random.normal(size=len(mean)))
        errors_drawn = np.sqrt(data.errors) * random.normal(size=len(data.errors))
        values.append(data.values - data.trend @ slopes[-1] - data.support @ field.ravel() - errors_drawn)
        shares.append(np.eye(count)[number % count])
    table = np.column_stack(values)
    if extras:
        noises = [noise for _, noise in extras]
        with study.feedback.stage("", 0.1):
            means = study.totals(partial(_noise_sums, noises), data.zones) / study.zones.weight[data.zones, None]
        table[:, first:] -= np.vstack(
            [means, *([np.column_stack([n.predict(data.points) for n in noises])] if data.points else [])]
        )
    kriged = krige(study, data, covariances, table, np.column_stack(shares))
    cells = data.points.identity if data.points else np.zeros(0, np.int64)

    def model(slope: np.ndarray, field: np.ndarray, offsets: np.ndarray, link: Link) -> Regression:
        by_zone = np.zeros(len(study.zones), np.float32)
        by_zone[data.zones] = offsets[: len(data.zones)]
        result = replace(data.design.model(slope), link=link).plus(Field(data.lattice, field)).plus(ZoneEffect(by_zone))
        return (
            result.plus(CellEffect(np.sort(cells), offsets[len(data.zones) :][np.argsort(cells)]))
            if len(cells)
            else result
        )

    columns = list(zip(slopes, kriged.fields, kriged.offsets))
    slope, field, offsets = (np.mean(part, axis=0) for part in zip(*columns[:count]))
    mean_model = model(slope, field, offsets, link)
    draws = tuple(
        model(s, f + extra, o, link).plus(noise) for (s, f, o), (extra, noise) in zip(columns[first:], extras)
    )
    if not uncertain:
        return mean_model, draws
    deviations = [model(s, f.copy(), o, Link(factor=link.factor)) for s, f, o in columns[count:first]]
    deviations += [
        model(s - slope, f - field, o - offsets, Link(factor=link.factor / count**0.5)) for s, f, o in columns[:count]
    ]
    measured = CellEffect(np.sort(cells), np.ones(len(cells))) if len(cells) else None
    return Kriging(
        mean_model, Field(data.lattice, kriged.variance * link.factor**2), tuple(deviations), measured
    ), draws


def _noise_sums(noises: list[WhiteNoise], tile: Tile) -> np.ndarray:
    return np.column_stack([tile.total(tile.weight * noise.predict(tile)) for noise in noises])


def _describe(
    study: Study, data: Data, posterior: Posterior, draws: list[Covariance], chains: int, acceptance: float
) -> Fit:
    link, level = data.design.link, posterior.job.level
    units = {"nugget": link.factor**2, "sill": link.factor**2, "range": 1.0, "smoothness": 1.0}
    titles = {
        "nugget": tr("Nugget"),
        "sill": tr("Partial sill"),
        "range": tr("Range (m)"),
        "smoothness": tr("Smoothness"),
    }
    parameters, sampling, charts = {}, {}, []
    for name, unit in units.items():
        values = np.array([getattr(draw, name) for draw in draws]).reshape(chains, -1) * unit
        lower, median, upper = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2]).tolist()
        parameters[name] = estimate(values.mean(), values.std()) | {"lower": lower, "median": median, "upper": upper}
        sampling[name] = dict(zip(("r_hat", "effective_size"), diagnose(np.log(values))))
        steps = np.arange(0, values.shape[1], values.shape[1] // 200 + 1)
        traces = tuple(
            Series(tr("Chain {number}", number=n + 1), steps, chain[steps]) for n, chain in enumerate(values)
        )
        charts.append(Chart(tr("Trace: {name}", name=titles[name]), tr("Draw"), titles[name], traces))
    worst, least = (
        max(row["r_hat"] for row in sampling.values()),
        min(row["effective_size"] for row in sampling.values()),
    )
    if worst > 1.05 or least < 100:
        study.feedback.warn(
            tr(
                "The chains have not mixed well (R-hat {r_hat:.2f}, effective sample size {size:.0f}): "
                "raise DRAWS, or give priors.",
                r_hat=worst,
                size=least,
            )
        )
    thinned = draws[:: len(draws) // 40 + 1]
    means, roots = zip(*map(posterior.trend, thinned))
    slopes, contrasts = np.mean(means, axis=0), data.design.contrasts
    sd = np.sqrt(np.var(means @ contrasts.T, axis=0) + ((contrasts @ roots) ** 2).sum(axis=2).mean(axis=0))
    scale = link.factor / np.array(
        [1.0, *(getattr(b, "unit", 1.0) for b in data.design.blocks for _ in b.basis.penalties)]
    )
    trend = {
        name: estimate(*pair) for name, pair in zip(data.design.names, zip(contrasts @ slopes * scale, sd * scale))
    }
    trend["intercept"] = estimate(link.offset + slopes[0] * link.factor, sd[0] * link.factor)
    remarks = (
        ()
        if data.points
        else (
            tr(
                "Without point samples, the zones say little about the variation between single "
                "cells, so the limits rest largely on the prior."
            ),
        )
    )
    diagnostics = {"sampling": sampling, "acceptance": acceptance, "cells_per_node": data.lattice.step**2}
    return Fit(
        Flat(),
        trend | parameters,
        diagnostics,
        (_variograms(data, posterior, thinned, slopes), *charts),
        remarks=remarks,
    )


def _variograms(data: Data, posterior: Posterior, draws: list[Covariance], slopes: np.ndarray) -> Chart:
    """Of the residuals from the trend, over the pairs of zones within the likelihood's blocks."""
    weights, residual = np.mean([posterior.weights(draw) for draw in draws], axis=0), data.values - data.trend @ slopes
    pairs = []
    for block in posterior.blocks:
        zones = block.members[block.members < len(data.zones)]
        matrix, (i, j) = block.matrix(weights), np.tril_indices(len(zones), -1)
        apart = np.hypot(
            *((data.centre[zones[i]] - data.centre[zones[j]]) * data.spacing(data.centre[block.members[0], 0])).T
        )
        pairs.append(
            [
                apart,
                (residual[zones[i]] - residual[zones[j]]) ** 2 / 2,
                (matrix[i, i] + matrix[j, j]) / 2 - matrix[i, j],
            ]
        )
    table = np.hstack(pairs)
    table = table[:, np.argsort(table[0])[: max(3 * table.shape[1] // 4, 1)]]
    distance, empirical, modelled = np.array(
        [part.mean(axis=1) for part in np.array_split(table, min(12, table.shape[1]), axis=1)]
    ).T
    lags, unit = np.linspace(0, distance[-1], 60), data.design.link.factor**2
    curves = np.array([draw.nugget + draw.sill - draw.field(lags) for draw in draws]) * unit
    series = (
        Series(tr("Point support"), lags / 1000, curves.mean(axis=0), *np.quantile(curves, [0.025, 0.975], axis=0)),
        Series(tr("Zone support"), distance / 1000, modelled * unit),
        Series(tr("Empirical"), distance / 1000, empirical * unit, style="points"),
    )
    return Chart(tr("Variograms of the residual"), tr("Distance (km)"), tr("Semivariance"), series)
