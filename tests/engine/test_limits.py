"""Limits that are calibrated on the zones, and the one story that cells, targets and simulations tell."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from regions import QUICK, block_sums, box, polygons, raster, smooth, squares
from scipy import stats

from finescale import disaggregate
from finescale.core.uncertainty.calibration import Calibration
from finescale.core.uncertainty.limits import AS_GAMMA, AS_POISSON, margins
from finescale.core.uncertainty.misfit import Misfit, whole_share
from finescale.core.uncertainty.scatter import dispersion


def scatter_of(totals, multiplies, **misfit):
    """Of one preserved zone."""
    ones, known = np.ones(1), np.ones(1, bool)
    misfit = {"variance": 0.3, "chance": 1.0} | misfit
    misfit = Misfit(explained=0, local=ones, remote=ones, smoothness=0, freedom=misfit.pop("freedom", 50), **misfit)
    return Calibration(misfit, np.array([totals]), 0.2 * ones, known, known, 0 * ones, multiplies, 0.0).scatter()


def variance(scatter, sets, owner=None):
    return scatter.variances(np.zeros(len(sets), int), np.array(sets, float), False, owner).sum(axis=0)


def test_counting_alone_gives_the_binomial_variance():
    assert variance(scatter_of([100.0, 10], True, variance=0), [[30, 1]]) == pytest.approx(100 * 0.3 * 0.7)


def test_the_dispersion_is_that_of_independent_cells_at_one_end_and_logarithmic_at_the_other():
    spanned = np.array([0.01, 0.25, 0.5])
    np.testing.assert_allclose(dispersion(spanned, 1), 1 / spanned + 1 / (1 - spanned))
    np.testing.assert_allclose(dispersion(spanned, 0), dispersion(spanned, 1e-9))
    assert dispersion(spanned, 0)[2] == pytest.approx(4 * np.log(2))


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_set_and_the_rest_of_its_zone_have_the_same_error_and_the_zone_none(seed, multiplies, are_targets):
    random = np.random.default_rng(seed)
    pieces = random.gamma(1, size=(30, 2))
    scatter = scatter_of(pieces.sum(axis=0), multiplies)
    halves = [part.sum(axis=0) for part in np.split(pieces, [random.integers(1, 30)])]
    part, rest = variance(scatter, halves, np.arange(2) if are_targets else None)
    assert part == pytest.approx(rest) and part > 0 and variance(scatter, [pieces.sum(axis=0)]) == 0


def test_few_zones_widen_the_limits_about_as_students_distribution_does():
    few, many = (variance(scatter_of([100.0, 10], False, freedom=count), [[30, 1]]) for count in (12, 10**6))
    assert np.sqrt(few / many) == pytest.approx(stats.t.ppf(0.975, 12) / stats.norm.ppf(0.975), rel=0.02)


def test_a_small_target_among_large_ones_is_less_sure_but_regular_ones_are_as_their_cells():
    scatter, small = scatter_of([1000.0, 100], True), [10, 1]
    alone = variance(scatter, [small])[0]
    assert variance(scatter, [small] * 100, np.arange(100))[0] == pytest.approx(alone)
    assert variance(scatter, [small, *[[330, 33]] * 3], np.arange(4))[0] > 2 * alone


def test_one_fraction_hardly_changes_how_surely_values_count_whole_things():
    assert whole_share(np.r_[np.arange(1.0, 100), 0.01, np.zeros(50), np.nan]) == pytest.approx(0.99)
    assert whole_share(np.r_[np.zeros(50), 0.3, 1.7]) == 0


@pytest.mark.parametrize(
    ("skew", "law"), [(AS_GAMMA, stats.gamma(6.25, scale=1.6)), (AS_POISSON, stats.pearson3(0.4, loc=10, scale=4))]
)
def test_the_upper_limit_near_a_bound_is_skewed(skew, law):
    below, above = margins(np.array([10.0]), np.array([4.0]), 0.9, skew)
    np.testing.assert_allclose([below[0], 10 + above[0]], [4 * stats.norm.ppf(0.95), law.ppf(0.95)], rtol=1e-3)


@pytest.fixture
def people():
    random = np.random.default_rng(0)
    houses = random.poisson(np.exp(1.5 + smooth((72, 72), 3, random)))
    truth = random.poisson(3 * houses)
    zones = polygons(squares(12, 12, 6), v=block_sums(truth, 6).ravel())
    return truth, {
        "zones": zones,
        "field": "v",
        "covariates": raster("houses.tif", houses),
        "output_uncertainty": "u.tif",
    }


@pytest.mark.parametrize("method", ["arealweighting", "dissever", "auto"])
def test_the_sd_of_counts_is_right_at_every_density(people, method):
    truth, layers = people
    result = disaggregate(method=method, targets=polygons(squares(18, 18, 4), id=range(324)), **layers, **QUICK[method])
    sd, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    for cells in np.array_split(np.argsort(result.map, axis=None)[(result.map < 1).sum() :], 3):
        assert 0.8 < np.std(((truth - result.map) / sd).ravel()[cells]) < 1.1
        assert np.mean(((lower <= truth) & (truth <= upper)).ravel()[cells]) > 0.92
    table = result.targets
    assert 0.75 < np.std((block_sums(truth, 4).ravel() - table["v"]) / table["v_sd"]) < 1.1


@pytest.mark.parametrize("method", ["pycnophylactic", "dissever"])
def test_limits_of_means_widen_where_the_ground_is_rough(method):
    random = np.random.default_rng(0)
    rough = sum(smooth((96, 96), scale, random) for scale in (1, 2, 4, 8)) * np.where(np.arange(96) < 48, 0.3, 1)
    x = smooth((96, 96), 8, random)
    truth = 50 + x + rough
    layers = {"covariates": raster("x.tif", x)} if method == "dissever" else {"cell_size": 100}
    result = disaggregate(
        raster("c.tif", block_sums(truth, 6) / 36, 600), None, method, output_uncertainty="u.tif", **layers
    )
    sd, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    assert sd[:, 56:].mean() > 1.25 * sd[:, :40].mean()
    assert 0.75 < np.sqrt(np.mean((truth - result.map) ** 2) / np.mean(sd**2)) < 1.4


def test_simulations_honour_the_zones_and_vary_as_the_limits_say():
    random = np.random.default_rng(0)
    x = smooth((48, 48), 3, random)
    truth = 50 * np.exp(0.7 * x + 0.3 * smooth((48, 48), 2, random))
    zones, quarters = (
        polygons(squares(6, 6, 8), v=block_sums(truth, 8).ravel()),
        polygons(squares(12, 12, 4), id=range(144)),
    )
    outputs = {"output_draws": "s.tif", "output_uncertainty": "u.tif", "targets": quarters}
    result = disaggregate(zones, "v", covariates=raster("x.tif", x), simulations=60, methods=[0], **outputs)
    draws = result.read("OUTPUT_DRAWS")
    assert draws.min() >= 0 and abs(np.median(draws.mean(axis=0) / result.map) - 1) < 0.02
    np.testing.assert_allclose([block_sums(draw, 8).ravel() for draw in draws], np.tile(zones["v"], (60, 1)), rtol=1e-5)
    assert np.median(draws.std(axis=0) / result.read("OUTPUT_UNCERTAINTY")[0]) == pytest.approx(1, abs=0.15)
    sums = np.array([block_sums(draw, 4).ravel() for draw in draws])
    assert np.median(sums.std(axis=0) / result.targets["v_sd"]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", ["dissever", "laplacelm", "auto"])
def test_a_target_that_is_a_noisy_zone_has_that_zones_error(region, method):
    zones = region.zones.assign(variance=np.arange(1, 25) ** 2.0)
    table = disaggregate(zones, "count", variance_field="variance", targets=zones, **region.settings(method)).targets
    np.testing.assert_allclose(table["count_sd"], np.arange(1, 25), rtol=1e-3)


def test_a_zone_of_unknown_value_may_be_off_as_a_whole(people):
    truth, layers = people
    zones, hidden = layers["zones"].astype({"v": float}), np.arange(5, 144, 4)
    zones["v"] *= np.random.default_rng(1).lognormal(0, 0.3, 144)
    true = zones["v"][hidden].to_numpy()
    zones.loc[hidden, "v"] = np.nan
    table = disaggregate(**layers | {"zones": zones}, method="arealweighting", targets=zones[["geometry"]]).targets
    assert table["v_sd"].drop(hidden).max() < 1e-3
    assert 0.7 < np.std((true - table["v"][hidden]) / table["v_sd"][hidden]) < 1.3


def test_too_few_zones_have_no_limits():
    zones = polygons([box(0, 0, 2, 1), box(2, 0, 4, 1)], v=[4, 8])
    result = disaggregate(zones, "v", "arealweighting", cell_size=100, output_uncertainty="u.tif")
    assert "OUTPUT_UNCERTAINTY" not in result.outputs and "nothing for OUTPUT_UNCERTAINTY" in result.warnings[0]
