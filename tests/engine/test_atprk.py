import numpy as np
import pytest
import shapely
from regions import AS_PUBLISHED, X0, Y0, block_sums, opened, polygons, raster, rmse, smooth, squares
from scipy.special import gamma, kv
from scipy.stats import multivariate_normal

from finescale import FinescaleError, atprk, disaggregate
from finescale.core.methods.atprk import kriging
from finescale.core.methods.atprk.data import Data
from finescale.core.methods.atprk.posterior import Covariance, Posterior
from finescale.core.numerics import matern
from finescale.core.numerics.mcmc import diagnose, sample_chains

TRUE = {"sill": 4.0, "range": 900.0, "smoothness": 1.0, "nugget": 0.3}
PINNED = {f"prior_{name}": value for name, value in TRUE.items()} | {"prior_spread": 1e-3, "chains": 2, "draws": 200}
PINNED |= AS_PUBLISHED


def textbook(shape, sill, range, smoothness, nugget):
    places = 100.0 * np.indices(shape).reshape(2, -1).T
    scaled = np.sqrt(8 * smoothness) * np.linalg.norm(places[:, None] - places, axis=2).clip(1e-9) / range
    return sill * 2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(
        smoothness, scaled
    ) + nugget * np.eye(len(places))


def averaging(shape, side):
    return np.array([block_sums(cell.reshape(shape), side).ravel() for cell in np.eye(np.prod(shape))]).T / side**2


def field(shape, random):
    return 50 + (np.linalg.cholesky(textbook(shape, **TRUE)) @ random.normal(size=np.prod(shape))).reshape(shape)


@pytest.mark.parametrize("case", ["exact", "known errors", "points"])
def test_prediction_and_variance_against_a_dense_solve(case, monkeypatch):
    if case != "exact":  # by Fourier transform
        monkeypatch.setattr(kriging, "DENSE_NODES", 0)
    shape, random = (16, 20), np.random.default_rng(0)
    x = smooth(shape, 1.5, random).astype("float32")
    truth, operator, extra = (field(shape, random) + 2 * x).ravel(), averaging(shape, 4), {}
    coarse = raster("c.tif", (operator @ truth).reshape(4, 5), 400, dtype="float64")
    errors = np.full(20, 0.5 * (case == "known errors"))
    if case == "known errors":
        extra = {"variance_raster": raster("v.tif", errors.reshape(4, 5), 400), "preserve": False}
    if case == "points":
        cells = np.array([3, 50, 177, 178, 300])
        places = shapely.points(X0 + 100 * (cells % 20) + 30, Y0 - 100 * (cells // 20) - 60)
        extra = {"points": polygons(places, p=truth[cells]), "point_field": "p"}
        operator, errors = np.vstack([operator, np.eye(320)[cells]]), np.zeros(25)
    trend = np.c_[np.ones(320), x.ravel()]
    prior = textbook(shape, **TRUE) + 1e4 * trend @ trend.T
    gain = prior @ operator.T @ np.linalg.inv(operator @ prior @ operator.T + np.diag(errors))
    result = disaggregate(
        coarse, method="atprk", covariates=raster("x.tif", x), output_uncertainty="u.tif", **PINNED, **extra
    )
    np.testing.assert_allclose(result.map.ravel(), gain @ operator @ truth, atol=0.02)
    np.testing.assert_allclose(
        result.read("OUTPUT_UNCERTAINTY")[0].ravel(),
        np.sqrt(np.diag(prior - gain @ operator @ prior).clip(0)),
        atol=0.02,
    )


@pytest.mark.parametrize("smoothness", [0.3, 0.5, 1.5, 3.0])
def test_gaussian_mixture_is_the_matern(smoothness):
    scales, distance = np.exp(np.arange(-6, 16.0)), np.r_[0, np.geomspace(0.5, 200, 40)]
    mixed = np.exp(-(distance[:, None] ** 2) / scales) @ matern.mixture(scales, 30, smoothness)
    np.testing.assert_allclose(mixed, matern.correlation(distance, 30, smoothness), atol=0.01)


def test_likelihood_of_irregular_zones_against_a_dense_one(region):
    with opened("atprk", input=region.zones, field="mean", quantity="mean", cell_size=100) as (job, problem):
        data = Data.of(problem, job)
        operator, posterior = data.support.toarray(), Posterior.of(problem.study, data, job)
        ours, dense = [], []
        for values in ((1.0, 1500.0, 0.5, 0.2), (3.0, 4000.0, 1.2, 2.0)):
            ours.append(posterior.log_likelihood(Covariance(*values, values[-1])))
            dense.append(
                multivariate_normal(cov=operator @ textbook((48, 60), *values) @ operator.T + 100).logpdf(data.values)
            )
    assert ours[0] - ours[1] == pytest.approx(dense[0] - dense[1], abs=0.1)


def test_sampler_against_a_posterior_integrated_on_a_grid():
    def log_density(x):
        return 3 * x[:, 0] - np.exp(x[:, 0]) - (x[:, 1] - 0.5 * x[:, 0] ** 2) ** 2

    limits = np.array([(-3, 3), (-0.5, 6)])
    chains, _ = sample_chains(
        log_density, np.zeros(2), limits, 4, 4000, np.random.default_rng(0), lambda fraction: None
    )
    grid = np.array(np.meshgrid(*(np.linspace(*pair, 400) for pair in limits))).reshape(2, -1)
    weights = np.exp(log_density(grid.T))
    np.testing.assert_allclose(chains.reshape(-1, 2).mean(axis=0), np.average(grid, axis=1, weights=weights), atol=0.03)
    np.testing.assert_allclose(np.cov(chains.reshape(-1, 2).T), np.cov(grid, aweights=weights), atol=0.03)


def test_diagnostics_of_known_chains():
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert diagnose(chains) == pytest.approx((1, 80_000 / 9), rel=0.1)
    assert diagnose(chains + [[0], [0], [0], [3]])[0] > 1.2


def test_recovers_range_and_sill_with_limits_that_cover():
    random, inside, held = np.random.default_rng(0), [], []
    root = np.linalg.cholesky(textbook((42, 42), **TRUE))
    for _ in range(5):
        truth = 50 + (root @ random.normal(size=42**2)).reshape(42, 42)
        result = disaggregate(
            raster("c.tif", block_sums(truth, 3) / 9, 300),
            method="atprk",
            cell_size=100,
            draws=150,
            **AS_PUBLISHED,
            output_uncertainty="u.tif",
        )
        _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
        inside.append(np.mean((lower <= truth) & (truth <= upper)))
        for name in ("range", "sill"):
            row = result.summary["parameters"][name]
            held.append(row["lower"] <= TRUE[name] <= row["upper"] and 0.5 < row["median"] / TRUE[name] < 2)
    assert 0.92 < np.mean(inside) < 0.98 and np.mean(held) >= 0.8


def test_patches_leave_no_seam_and_gaps_are_predicted(monkeypatch):
    truth = field((40, 60), np.random.default_rng(1))
    means = block_sums(truth, 2) / 4
    means[8:10, 14:17] = np.nan
    settings = {
        "zones": raster("c.tif", means, 200),
        "method": "atprk",
        "cell_size": 100,
        "output_uncertainty": "u.tif",
        **PINNED,
        "draws": 40,
    }
    whole = disaggregate(**settings)
    sd = whole.read("OUTPUT_UNCERTAINTY")[0]
    monkeypatch.setattr(kriging, "ONE_PATCH", 0)
    patched = disaggregate(**settings)
    difference = patched.map - whole.map
    assert 0 < np.abs(difference).mean() < 0.01 * sd.mean()
    assert np.abs(np.diff(difference)).max() < 0.2 * np.abs(np.diff(whole.map)).mean()  # no step stands out
    np.testing.assert_allclose(patched.read("OUTPUT_UNCERTAINTY")[0], sd, rtol=0.01)
    assert rmse(whole.map[16:20, 28:34], truth[16:20, 28:34]) < truth.std() and sd[18, 31] > 1.3 * sd[5, 5]


def test_simulations_honour_the_zones_and_match_the_limits():
    means = block_sums(field((16, 16), np.random.default_rng(2)), 4) / 16
    outputs = {
        "output_draws": "d.tif",
        "output_uncertainty": "u.tif",
        "targets": polygons(squares(2, 2, 6), id=range(4)),
        "preserve": False,
    }
    result = disaggregate(
        raster("c.tif", means, 400), method="atprk", cell_size=100, simulations=300, **outputs, **PINNED
    )
    draws, sd = result.read("OUTPUT_DRAWS"), result.read("OUTPUT_UNCERTAINTY")[0]
    np.testing.assert_allclose([block_sums(draw, 4) / 16 for draw in draws], [means] * 300, rtol=1e-5)
    assert (
        np.mean(draws.std(axis=0) / sd) == pytest.approx(1, abs=0.03)
        and rmse(draws.mean(axis=0), result.map) < 0.1 * sd.mean()
    )
    assert result.targets["c_sd"][0] == pytest.approx(draws[:, :6, :6].mean(axis=(1, 2)).std(ddof=1), rel=1e-3)


@pytest.mark.parametrize("case", ["exact", "noisy", "unknown"])
def test_sparse_counts_gain_no_mass_by_the_cut_at_zero(case):
    random = np.random.default_rng(0)
    x = smooth((48, 48), 3, random)
    counts = block_sums(random.poisson(np.exp(1.3 * x)) * (smooth((48, 48), 8, random) > 0), 6).ravel()
    zones = polygons(squares(8, 8, 6), v=counts.astype(float), variance=100.0 * (case == "noisy"))
    if case == "unknown":
        zones.loc[np.flatnonzero(counts == 0)[::3], "v"] = np.nan
    settings = {"variance_field": "variance", "preserve": False, "draws": 40, "output_draws": "d.tif", **AS_PUBLISHED}
    result = disaggregate(zones, "v", "atprk", covariates=raster("x.tif", x), **settings)
    maps = np.concatenate([[result.map], result.read("OUTPUT_DRAWS")])
    assert maps.min() >= 0
    total, *drawn = maps.sum(axis=(1, 2))
    assert total == pytest.approx(counts.sum(), rel=0.1 if case == "unknown" else 0.02)
    assert np.mean(drawn) == pytest.approx(total, rel=0.03)
    if case == "exact":
        np.testing.assert_allclose([block_sums(each, 6).ravel() for each in maps], [counts] * 11, atol=1e-3)


def test_slopes_prior_means_and_correlations_against_a_dense_solve():
    shape, random = (16, 20), np.random.default_rng(0)
    first = 3 * smooth(shape, 1.5, random)
    layers = np.array([first, first + 2 * smooth(shape, 1.5, random)], "float32")
    operator, cells = averaging(shape, 4), layers.reshape(2, -1).T.astype(float)
    means = operator @ (field(shape, random).ravel() + cells @ [1, -1])
    trend = np.c_[np.ones(20), operator @ (cells - cells.mean(axis=0))]
    prior_mean, prior_sd = np.array([means.mean(), 0, 2]), means.std() * np.r_[10, 0.5 / cells.std(axis=0)]
    weighted = trend.T @ np.linalg.inv(operator @ textbook(shape, **TRUE) @ operator.T)
    covariance = np.linalg.inv(weighted @ trend + np.diag(prior_sd**-2))
    slopes = covariance @ (weighted @ means + prior_mean / prior_sd**2)

    settings = {"zones": raster("c.tif", means.reshape(4, 5), 400, dtype="float64"), "method": "atprk", **PINNED}
    settings |= {"covariates": [raster("a.tif", layers[0]), raster("b.tif", layers[1])], "prior_slope_sd": 0.5}
    summary = disaggregate(prior_slope_means={2: 2.0}, **settings).summary
    assert [summary["parameters"][name]["mean"] for name in "ab"] == pytest.approx(slopes[1:], abs=0.01)
    correlation = covariance[1, 2] / np.sqrt(covariance[1, 1] * covariance[2, 2])
    assert summary["diagnostics"]["correlations"]["trend"]["a"]["b"] == pytest.approx(correlation, abs=0.01)
    with pytest.raises(FinescaleError, match=r"covariate 3: .* 1 \(a\), 2 \(b\)"):
        disaggregate(prior_slope_means={3: 2.0}, **settings)


def test_poor_chains_are_warned_about(region):
    assert "not mixed well" in disaggregate(region.zones, "count", "atprk", cell_size=400, draws=20).warnings[0]


def test_a_step_of_a_long_series_stops_sampling_once_mixed_and_keeps_its_map(region):
    fine = np.log(region.truth) + np.arange(13)[:, None, None]
    values = fine.reshape(13, 8, 6, 10, 6).mean(axis=(2, 4)) + np.random.default_rng(0).normal(0, 0.1, (13, 8, 10))
    settings = {"covariates": region.covariates[:1], "reach": 0, "workers": 1}
    series, alone = (atprk(raster(f"{n}.tif", values[:n], 600), **settings) for n in (13, 1))
    sizes = [
        [min(row["effective_size"] for row in step["diagnostics"]["sampling"].values()) for step in steps]
        for steps in (series.summary["fields"].values(), [alone.summary])
    ]
    assert min(sizes[0]) >= 100 and np.median(sizes[0]) < sizes[1][0] / 2
    assert rmse(series.map[0], alone.map) < 0.01 * np.std(alone.map)
