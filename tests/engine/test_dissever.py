import numpy as np
import pytest
from regions import AS_PUBLISHED, block_sums, opened, polygons, raster, rmse, smooth, squares
from scipy import ndimage

from finescale import disaggregate
from finescale.core.models import trees


def test_linear_learner_follows_the_papers_iteration():
    random = np.random.default_rng(0)
    x, variances = smooth((12, 12), 2, random).astype("float32"), random.uniform(1, 9, (3, 3))
    means = block_sums(10 + 2 * x + x**2, 4) / 16
    up = lambda values: np.kron(values, np.ones((4, 4)))  # noqa: E731
    design, root, current, errors = np.c_[np.ones(144), x.ravel()], up(variances).ravel() ** -0.5, up(means), []
    for _ in range(3):
        fitted = (design @ np.linalg.lstsq(design * root[:, None], current.ravel() * root, rcond=None)[0]).reshape(
            12, 12
        )
        modelled = block_sums(fitted, 4) / 16
        errors.append(np.sqrt(np.average((modelled - means) ** 2, weights=1 / variances)))
        explained = 1 - np.average((current - fitted) ** 2, weights=up(1 / variances)) / np.cov(
            current.ravel(), aweights=root**2, ddof=0
        )
        current = fitted * up(means / modelled)
    settings = {"learner": "linear", "start": "areal", "max_iterations": 3, "tolerance": 0} | AS_PUBLISHED
    result = disaggregate(
        raster("c.tif", means, 400),
        method="dissever",
        covariates=raster("x.tif", x),
        variance_raster=raster("v.tif", variances, 400),
        **settings,
    )
    history = result.summary["diagnostics"]["iterations"]
    np.testing.assert_allclose(result.map, current, rtol=1e-5)
    np.testing.assert_allclose([row["wrmse"] for row in history], errors, rtol=1e-4)
    assert history[-1]["deviance_explained"] == pytest.approx(explained, rel=1e-4)


@pytest.mark.parametrize("learner", ["additive", "forest", "boosting"])
def test_flexible_learners_find_a_curve_that_a_line_cannot(learner):
    x = smooth((60, 60), 3, np.random.default_rng(0))
    truth = 10 + 3 * np.sin(2 * x)
    layers = {
        "zones": raster("c.tif", block_sums(truth, 5) / 25, 500),
        "method": "dissever",
        "covariates": raster("x.tif", x),
    }
    assert rmse(disaggregate(learner=learner, **layers).map, truth) < 0.5 * rmse(
        disaggregate(learner="linear", **layers).map, truth
    )


@pytest.mark.parametrize("start", ["pycnophylactic", "weighted", "smoothed", "learned", "laplacelm"])
def test_informed_starts_beat_the_areal_one(region, start):
    zones = polygons(squares(8, 10, 6), v=block_sums(region.truth, 6).ravel())
    settings = {"covariates": region.covariates, "max_iterations": 1, "start_raster": raster("s.tif", region.truth)}
    errors = [
        rmse(disaggregate(zones, "v", "dissever", start=choice, **settings).map, region.truth)
        for choice in (start, "areal")
    ]
    assert errors[0] < errors[1]


def test_blurred_start_is_a_mean_of_nine_cells(region):
    spike = np.zeros((48, 60))
    spike[10, 10] = 9
    layers = {"covariates": region.covariates, "start_raster": raster("s.tif", spike), "start": 4, "blur_start": True}
    with opened("dissever", input=region.zones, field="count", **layers) as (_, problem):
        tile = problem.study.table(0, 10**6)
        np.testing.assert_allclose(tile.start, ndimage.uniform_filter(spike, 3)[tile.position], atol=1e-6)


def test_a_sample_of_cells_gives_nearly_the_same_map(region):
    maps = [
        disaggregate(region.zones, "count", "dissever", covariates=region.covariates, sample_cells=n).map
        for n in (2000, 10**6)
    ]
    assert 0 < rmse(*maps) < 0.1 * region.truth.std()


@pytest.mark.parametrize("boosting", [False, True])
def test_trees_as_arrays_predict_as_scikit_learn_does(region, boosting):
    with opened("dissever", input=region.zones, field="count", covariates=region.covariates) as (_, problem):
        tile, columns = problem.study.table(0, 10**6), trees.features(problem.study)
        estimator = trees.new_estimator(boosting, 0, 1).fit(
            trees.feature_table(columns, tile), np.sin(3 * tile.covariates[0])
        )
        trained = trees.Trained(columns, estimator, 2.0, 3.0)
        np.testing.assert_allclose(trained.as_arrays().predict(tile), trained.predict(tile), rtol=1e-6, atol=1e-9)


def test_edgeroi_keeps_every_coarse_mean(shared):
    folder = shared / "edgeroi"
    for method, settings in (("dissever", {}), ("atprk", {"draws": 100})):
        audit = disaggregate(
            folder / "coarse_carbon.tif", method=method, covariates=sorted(folder.glob("cov_*.tif")), **settings
        ).audit
        assert len(audit) == 70
        np.testing.assert_allclose(audit["placed"], audit["given"], rtol=1e-9)
