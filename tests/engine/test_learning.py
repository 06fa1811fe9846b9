"""Contrasts between neighbours, reach, and the smooth correction."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from regions import AS_PUBLISHED, QUICK, block_sums, opened, polygons, raster, rmse, smooth, squares
from scipy import ndimage
from scipy.stats import multivariate_normal

from finescale import disaggregate
from finescale.core.learning.counts import CountRegression
from finescale.core.learning.legends import legend_of
from finescale.core.learning.posterior import FIXED, empirical_bayes
from finescale.core.learning.regression import fit_contrasts
from finescale.core.learning.sample import CellSample
from finescale.core.numerics.blur import blur, margin
from finescale.core.numerics.neighbours import OCTAVES, Neighbours, Spectrum
from finescale.core.study.contrasts import Contrasts
from finescale.core.study.study import Categorical, StoredTiles


def even(values, side):
    return np.kron(block_sums(values, side) / side**2, np.ones((side, side)))


def counts(truth, side):
    return polygons(squares(len(truth) // side, truth.shape[1] // side, side), v=block_sums(truth, side).ravel())


def test_with_all_neighbours_the_contrasts_invert_the_covariance_of_squares():
    """Against the mean covariance of points in real squares, which the blobs stand in for."""
    centre, spectrum = np.indices((4, 4)).reshape(2, -1).T.astype(float), Spectrum(0.7, 3, 0.2)
    points = (centre[:, None] + (np.indices((8, 8)).reshape(2, -1).T - 3.5) / 8).reshape(-1, 2)
    apart = ((points[:, None] - points) ** 2).sum(axis=2)
    field = sum(variance * np.exp(-apart / scale**2 / 2) for scale, variance in zip(OCTAVES, spectrum.variances))
    covariance = field.reshape(16, 64, 16, 64).mean(axis=(1, 3)) + 0.2 * np.eye(16)
    matrix = Neighbours.of(centre, np.ones(16), 15).whitening(spectrum).matrix.toarray()
    np.testing.assert_allclose(matrix @ covariance @ matrix.T, np.eye(16), atol=0.06)


@given(st.floats(0.4, 9), st.integers(0, 40), st.integers(0, 40))
def test_blur_is_gaussian_and_the_same_in_any_window(sigma, top, left):
    plane = smooth((200, 200), 2, np.random.default_rng(0)).astype(np.float32)
    whole, edge = blur(plane, (sigma, sigma)), margin((sigma, sigma))
    part = blur(plane[top : top + 130, left : left + 130], (sigma, sigma), (top, left))[edge:-edge, edge:-edge]
    inner = slice(top + edge, top + 130 - edge), slice(left + edge, left + 130 - edge)
    np.testing.assert_allclose(part, whole[inner], atol=1e-5)
    assert rmse(part, ndimage.gaussian_filter(plane, sigma)[inner]) < 0.06 * whole.std()


@pytest.mark.parametrize("sigma", [0, 0.8])
def test_the_blur_of_a_sensor_is_recovered(sigma):
    random = np.random.default_rng(0)
    x = smooth((96, 96), 0.7, random)
    truth = 300 + 3 * ndimage.gaussian_filter(x, sigma) + 0.3 * smooth((96, 96), 10, random)
    layers = {"zones": raster("c.tif", block_sums(truth, 6) / 36, 600), "covariates": raster("x.tif", x)}
    learned, sharp = (disaggregate(method="dissever", reach=reach, **layers).map for reach in (None, 0))
    assert rmse(learned, truth) < (0.2 * rmse(sharp, truth) if sigma else 0.05)


@pytest.fixture
def roadside():
    """People live within a few cells of the roads, and how many differs from place to place."""
    random, roads = np.random.default_rng(0), np.zeros((144, 144))
    for row, column, length in random.integers((0, 0, 15), (144, 144, 60), (24, 3)):
        roads[row, column : column + length] = roads[column : column + length, (row * 7) % 144] = 100
    truth = (ndimage.gaussian_filter(roads, 3) + 1) * np.exp(0.5 * smooth((144, 144), 5, random))
    return truth, {"zones": counts(truth, 18), "field": "v", "covariates": raster("roads.tif", roads)}


@pytest.mark.parametrize("method", ["arealweighting", "dissever", "laplacelm", "atprk", "auto"])
def test_people_are_put_near_roads_and_not_on_them(roadside, method):
    truth, layers = roadside
    error = rmse(disaggregate(method=method, **layers, **QUICK[method]).map, truth)
    assert error < 0.8 * rmse(even(truth, 18), truth)


def test_without_a_reach_they_are_put_on_them(roadside):
    truth, layers = roadside
    assert rmse(disaggregate(method="arealweighting", **layers, **AS_PUBLISHED).map, truth) > rmse(
        even(truth, 18), truth
    )


def test_a_reach_survives_tiles_workers_and_saving(roadside, monkeypatch):
    from finescale.core.execution import workspace

    layers = roadside[1]
    first = disaggregate(method="dissever", output_model="m.zip", **layers)
    np.testing.assert_allclose(disaggregate(method="applymodel", model="m.zip", **layers).map, first.map, rtol=1e-4)
    monkeypatch.setattr(workspace, "SMALL_TILE_COUNT", 0)
    tiled = disaggregate(method="dissever", tile_size=50, workers=2, **layers).map
    np.testing.assert_allclose(tiled, first.map, atol=2e-3 * first.map.std())


def test_a_sparse_layer_that_explains_the_zones_keeps_its_detail():
    homes = np.random.default_rng(0).random((96, 96)) < 0.08 * np.exp(smooth((96, 96), 8, np.random.default_rng(1)))
    result = disaggregate(counts(4.0 * homes, 12), "v", "arealweighting", covariates=raster("homes.tif", homes))
    np.testing.assert_allclose(result.map, 4.0 * homes, atol=0.02)


@pytest.mark.parametrize("method", ["arealweighting", "dissever"])
@pytest.mark.parametrize("quantity", ["count", "mean"])
def test_a_covariate_that_only_shares_a_regional_trend_fades_out(method, quantity):
    random, trend = np.random.default_rng(0), np.linspace(-1.5, 1.5, 96)
    truth = 30 * np.exp(0.6 * trend + 0.05 * smooth((96, 96), 5, random))
    x = raster("x.tif", 5 + trend + 0.7 * smooth((96, 96), 1.5, random))
    zones = counts(truth / (64 if quantity == "mean" else 1), 8)
    default, published = (
        rmse(disaggregate(zones, "v", method, quantity=quantity, covariates=x, **settings).map, truth)
        for settings in ({}, AS_PUBLISHED)
    )
    assert default < rmse(even(truth, 8), truth) < published / 2


def test_twins_that_few_zones_cannot_tell_apart_share_the_weight():
    """Both layers have the same sum in every zone, so only the prior can choose, and it has no reason to."""
    random = np.random.default_rng(0)
    first = random.gamma(0.7, np.kron(random.uniform(1, 9, (4, 4)), np.ones((10, 10))))
    second = first.reshape(4, 10, 4, 10)[:, ::-1].reshape(40, 40) * (1 + 1e-4 * random.normal(size=(40, 40)))
    zones = counts(first, 10).eval("v = v * @random.lognormal(0, 0.05, 16)")
    with opened("auto", input=zones, field="v", covariates=[raster("a.tif", first), raster("b.tif", second)]) as (_, p):
        slopes = [term.slope for term in fit_contrasts(p, 0, straight=True).model.terms]
    assert 0.35 < slopes[0] / sum(slopes) < 0.65


def test_stored_tiles_are_freed_without_the_garbage_collector(region, monkeypatch):
    """Or a worker holds dozens of them, and a large run leaves its memory budget."""
    loaded, alive, load = [], [], StoredTiles.load

    def watched(self, key):
        tile = load(self, key)
        loaded.append(weakref.ref(tile.weight))
        alive.append(sum(weight() is not None for weight in loaded))
        return tile

    monkeypatch.setattr(StoredTiles, "load", watched)
    gc.disable()
    try:
        settings = {"reach": 150, "cell_size": 50, "tile_size": 16, "workers": 1, **QUICK["atprk"]}
        disaggregate(region.zones, "count", "atprk", covariates=region.covariates, **settings)
    finally:
        gc.enable()
    assert len(loaded) > 100 and alive[-1] < 5


def test_empirical_bayes_is_the_posterior_and_evidence_of_its_own_variances():
    random = np.random.default_rng(0)
    columns = np.column_stack([np.ones(200), random.normal(size=(200, 8))])
    values = columns @ np.r_[5, 3 * random.normal(size=4), np.zeros(4)] + random.normal(0, 0.5, 200)
    found = empirical_bayes(columns, values, np.r_[30, np.ones(8)], np.array([FIXED, 0, 0, 0, 0, 1, 1, 1, 1]))
    prior = np.diag(found.prior_sd**2)
    covariance = columns @ prior @ columns.T + found.noise_sd**2 * np.eye(200)
    np.testing.assert_allclose(found.mean, prior @ columns.T @ np.linalg.solve(covariance, values), atol=1e-6)
    exact = multivariate_normal(cov=covariance).logpdf(values) + 100 * np.log(2 * np.pi)
    assert found.log_evidence == pytest.approx(exact, abs=1e-3)
    assert found.noise_sd == pytest.approx(0.5, rel=0.1) and found.prior_sd[5] < 0.3 * found.prior_sd[1]


def test_the_jacobian_of_the_count_regression_is_that_of_finite_differences(region):
    classes = raster("classes.tif", np.array([11, 21, 22, 41])[np.digitize(region.truth, [12, 20, 35])])
    with opened("auto", input=region.zones, field="count", covariates=region.covariates, categorical=[classes]) as (
        _,
        p,
    ):
        sample = CellSample.scattered(p, 0)
        regression = CountRegression.of(Contrasts(p, sample.rows(p)), sample, 0)
    vector = regression.fit()[0]
    differences = [
        (regression.levels(vector + h) - regression.levels(vector - h)) / 0.02 for h in 0.01 * np.eye(len(vector))
    ]
    np.testing.assert_allclose(regression._jacobian(vector), np.transpose(differences), atol=2e-3)


def test_the_product_of_two_covariates_is_learned():
    random = np.random.default_rng(0)
    first, second = smooth((96, 96), 3, random), smooth((96, 96), 3, random)
    truth, layers = 20 + first * second, [raster("a.tif", first), raster("b.tif", second)]
    result = disaggregate(raster("c.tif", block_sums(truth, 6) / 36, 600), covariates=layers, methods=[0])
    assert rmse(result.map, truth) < 0.3 * rmse(even(truth, 6), truth)


@pytest.mark.parametrize(
    ("name", "codes", "legend"),
    [
        ("cover", [10, 30, 50, 80], "ESA WorldCover"),
        ("cover", [0, 11, 21, 23, 41, 255], "NLCD"),
        ("cover", [112, 211, 311, 512], "CORINE"),
        ("U2018_CLC2018_V2020_20u1", [2, 12, 23, 41], "CORINE"),
        ("geology", [2, 12, 23, 41], None),
        ("cover", [10, 20, 30, 40], None),  # nothing is built up
        ("zoning", [10, 20, 50], None),
        ("mapbiomas", [3, 11, 21, 22, 23, 24], None),
    ],
)
def test_a_legend_is_known_by_its_codes(name, codes, legend):
    found = legend_of(Categorical(name, np.array(codes, np.float32)))
    assert (found and found.name) == legend
