"""The rules that hold for every method."""

import numpy as np
import pytest
import shapely
from regions import block_sums, box, polygons, raster, rmse

from finescale import disaggregate
from finescale.core.methods import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS)


def same(first, second):
    """Iterative fits stop within a tolerance, so they repeat to that and not to the last bit."""
    np.testing.assert_allclose(first, second, rtol=0, atol=2e-3 * np.nanstd(second))


@pytest.fixture
def usual(region, method, cache={}):  # noqa: B006
    if method not in cache:
        cache[method] = disaggregate(region.zones, "count", **region.settings(method), targets=region.zones)
    return cache[method]


def test_polygon_counts_add_up_and_covariates_help(region, method, usual):
    np.testing.assert_allclose(usual.audit["placed"], region.zones["count"], rtol=1e-9)
    np.testing.assert_allclose(usual.targets["count"], region.zones["count"], rtol=1e-6)
    assert usual.map.sum() == pytest.approx(region.truth.sum(), rel=1e-6)
    assert usual.map.min() >= 0
    even = (region.zones["mean"].to_numpy() @ region.fractions).reshape(48, 60)
    assert method == "pycnophylactic" or rmse(usual.map, region.truth) < rmse(even, region.truth)


def test_polygon_means_come_back(region, method):
    result = disaggregate(region.zones, "mean", quantity="mean", targets=region.zones, **region.settings(method))
    np.testing.assert_allclose(result.targets["mean"], region.zones["mean"], rtol=1e-6)
    assert result.map.mean() == pytest.approx(region.truth.mean(), rel=1e-6)


@pytest.mark.parametrize(("quantity", "cells"), [("count", 1), ("mean", 36)])
def test_coarse_raster_comes_back(region, method, quantity, cells):
    result = disaggregate(region.coarse_files[quantity], quantity=quantity, **region.settings(method))
    np.testing.assert_allclose(block_sums(result.map, 6) / cells, region.coarse[quantity], rtol=1e-6)
    assert result.map.min() >= 0


def test_tiles_and_workers_change_nothing(region, method, usual):

    from finescale.core.execution import workspace

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workspace, "SMALL_TILE_COUNT", 0)
        same(disaggregate(region.zones, "count", tile_size=16, workers=2, **region.settings(method)).map, usual.map)


def test_shuffled_zones_give_the_very_same_map(region, method, usual):
    shuffled = region.zones.sample(frac=1, random_state=0)
    result = disaggregate(shuffled, "count", **region.settings(method))
    np.testing.assert_allclose(result.map, usual.map, rtol=1e-6)
    assert list(result.audit["name"]) == list(shuffled["name"])
    np.testing.assert_allclose(result.audit["given"], shuffled["count"])


def test_units_only_scale_the_map(region, method, usual):
    if method == "bayesianregression":  # counts of cases have no unit, and their size is their precision
        first, second = (
            disaggregate(
                region.zones.assign(v=region.zones["mean"] * unit), "v", quantity="mean", **region.settings(method)
            ).map
            / unit
            for unit in (1, 1000)
        )
        return same(first, second)
    same(
        disaggregate(region.zones.assign(v=region.zones["count"] * 1000), "v", **region.settings(method)).map / 1000,
        usual.map,
    )


def test_weights_mask_unknown_zero_and_tiny_zones(region, method):
    weights = np.random.default_rng(0).uniform(1, 3, (48, 60))
    weights[:, :3] = 0
    weights[region.fractions[5].reshape(48, 60) > 0] = 0  # so this zone falls back to area
    zones = region.zones.copy()
    zones.loc[24] = {"name": "tiny", "count": 7, "geometry": box(30.2, 20.2, 30.3, 20.3)}
    zones.loc[7, "count"], zones.loc[9, "count"] = np.nan, 0
    zones = zones.set_crs(region.zones.crs, allow_override=True)
    mask = polygons([box(0, 0, 60, 45)])
    result = disaggregate(zones, "count", weights=raster("w.tif", weights), mask=mask, **region.settings(method))
    known = zones["count"].notna()
    np.testing.assert_allclose(result.audit["placed"][known], zones["count"][known], rtol=1e-8, atol=1e-9)
    assert "no weight" in result.audit["note"][5] and "no value" in result.audit["note"][7]
    assert np.nansum(result.map) == pytest.approx(result.audit["placed"].sum(), rel=1e-6)
    assert not result.map[45:].any() and np.nanmin(result.map) >= 0
    assert not result.map[:, :3][region.fractions[5].reshape(48, 60)[:, :3] == 0].any()
    assert result.audit["placed"][7] > 0  # predicted, not taken for zero


def test_bounds_hold_after_balancing(region, method):
    zones = region.zones.assign(v=100 * region.zones["mean"] / (region.zones["mean"].max() + 0.5))
    result = disaggregate(zones, "v", quantity="mean", lower=0, upper=100, **region.settings(method))
    np.testing.assert_allclose(result.audit["placed"], zones["v"], rtol=1e-8)
    assert result.map.min() >= 0 and result.map.max() <= 100


def test_signed_means_come_back(region, method):
    zones = region.zones.assign(v=region.zones["mean"] - 25)
    result = disaggregate(zones, "v", quantity="mean", **region.settings(method))
    np.testing.assert_allclose(result.audit["placed"], zones["v"], atol=1e-8)


@pytest.mark.parametrize(
    "values", [[0, 0, 0, 0, 0, 0], [60], [6, 6, 6, 6, 6, 6]], ids=["all zeros", "one zone", "all alike"]
)
def test_zones_that_teach_nothing_still_add_up(region, method, values):
    zones = polygons([box(10 * n, 0, 10 * n + 10, 10) for n in range(len(values))], v=values)
    result = disaggregate(zones, "v", **region.settings(method))
    np.testing.assert_allclose(block_sums(result.map[:10], 10)[0, : len(values)], values, rtol=1e-6)
    assert np.isnan(result.map[10:]).all()


def test_more_covariates_than_zones(region, method):
    random = np.random.default_rng(0)
    zones = polygons(
        shapely.intersection([box(12 * n, 0, 12 * n + 12, 48) for n in range(5)], box(0, 0, 60, 48)),
        v=[5, 90, 40, 300, 8],
    )
    settings = region.settings(method)
    if "covariates" in settings:
        settings["covariates"] = [raster("many.tif", random.normal(size=(8, 48, 60)))]
    result = disaggregate(zones, "v", **settings)
    np.testing.assert_allclose(result.map.reshape(48, 5, 12).sum(axis=(0, 2)), zones["v"], rtol=1e-6)
    assert result.map.min() >= 0
