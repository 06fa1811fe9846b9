"""Coarse rasters with a known blur or a known error."""

from pathlib import Path

import numpy as np
import pytest
from regions import QUICK, block_sums, box, polygons, raster, rmse, smooth, squares
from scipy import ndimage

from finescale import FinescaleError, disaggregate

SHAPE, ZONE = (96, 96), 6


def recorded(ground, blur=0.0):
    """`blur` is in cells. At the edge, the sensor is taken to see only what is on the map."""
    seen = [ndimage.gaussian_filter(plane, blur, mode="constant") for plane in (ground.astype(float), np.ones(SHAPE))]
    return block_sums(seen[0] / seen[1], ZONE) / ZONE**2


@pytest.fixture
def scene():
    random = np.random.default_rng(0)
    x = smooth(SHAPE, 1.5, random)
    ground = 50 + 2 * x + 0.5 * sum(smooth(SHAPE, scale, random) for scale in (0.5, 1, 2, 4, 8))
    return ground, {"covariates": raster("x.tif", x), "output_uncertainty": "u.tif"}


def covered(result, ground):
    _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    return ((lower <= ground) & (ground <= upper)).mean()


def test_a_known_blur_is_undone_and_is_not_taken_for_a_reach(scene):
    ground, layers = scene
    sharp = rmse(disaggregate(raster("s.tif", recorded(ground), 600), **layers).map, ground)
    image = raster("c.tif", recorded(ground, 2.5), 600)
    ignored = rmse(disaggregate(image, **layers).map, ground)
    result = disaggregate(image, sensor_blur=250, output_report="r.html", **layers)
    assert rmse(result.map, ground) < 1.15 * sharp and ignored > 1.5 * sharp and covered(result, ground) > 0.88
    assert np.abs(result.audit.given - result.audit.placed).max() < 0.03
    assert "Blurred by 250 m, as the sensor sees it" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize("method", ["arealweighting", "pycnophylactic", "dissever", "atprk"])
@pytest.mark.parametrize("quantity", ["mean", "count"])
def test_the_map_blurred_gives_back_the_image(scene, method, quantity):
    ground, layers = scene
    ground = ground if quantity == "mean" else np.exp((ground - 50) / 3)
    image, per_cell = recorded(ground, 2), 1 if quantity == "mean" else ZONE**2
    layers = layers if method in ("dissever", "atprk") else {"cell_size": 100}
    coarse = raster("c.tif", image * per_cell, 600)
    result = disaggregate(coarse, None, method, quantity=quantity, sensor_blur=200, **layers, **QUICK[method])
    assert rmse(recorded(result.map, 2), image) < 0.02 * image.std()
    if method != "arealweighting":  # whose blocks are not what the ground is like
        assert rmse(recorded(result.map), recorded(ground)) < 0.7 * rmse(image, recorded(ground))


def test_a_blur_that_the_image_cannot_have_is_warned_of_and_polygons_have_none(scene):
    ground, layers = scene
    result = disaggregate(raster("c.tif", recorded(ground), 600), method="arealweighting", sensor_blur=600, **layers)
    assert any("not a full width" in text for text in result.warnings)
    for blur in (0.003, 10_000):
        with pytest.raises(FinescaleError, match="cells are 600 m wide"):
            disaggregate("c.tif", sensor_blur=blur, **layers)
    with pytest.raises(FinescaleError, match="is for a coarse raster"):
        disaggregate(polygons(squares(1, 2, 4), v=[1, 2]), "v", sensor_blur=100)


def test_a_few_bright_lights_keep_their_total_and_sane_limits():
    ground = np.full(SHAPE, 0.5)
    ground[20:23, 20:23], ground[50, 70] = 1000, 3000
    settings = {"quantity": "count", "cell_size": 100, "output_uncertainty": "u.tif"}
    result = disaggregate(raster("c.tif", recorded(ground, 2) * ZONE**2, 600), sensor_blur=200, **settings)
    assert result.map.sum() == pytest.approx(ground.sum(), rel=0.01)
    assert result.read("OUTPUT_UNCERTAINTY")[2].max() < ground.sum()


def test_coarse_cells_that_the_map_cuts_are_not_taken_as_exact(scene):
    ground, layers = scene
    image, inner = raster("c.tif", recorded(ground, 2.5), 600), np.s_[23:73, 23:73]
    whole = disaggregate(image, sensor_blur=250, **layers).map[inner]
    cut = disaggregate(image, sensor_blur=250, mask=polygons([box(23, 23, 73, 73)]), **layers).map[inner]
    assert rmse(cut, ground[inner]) < 1.25 * rmse(whole, ground[inner])


def test_finer_polygons_overrule_the_means_that_were_recovered(scene):
    ground, layers = scene
    finer = {"finer": polygons(squares(16, 16, ZONE)[::3], k=recorded(ground).ravel()[::3]), "finer_field": "k"}
    result = disaggregate(raster("c.tif", recorded(ground, 2.5), 600), sensor_blur=250, **layers, **finer)
    np.testing.assert_allclose(recorded(result.map).ravel()[::3], finer["finer"].k, atol=1e-3)
    assert result.summary["finer"]["count"] == 86 and not any("contradict" in text for text in result.warnings)


@pytest.mark.parametrize("blur", [0, 2.5])
def test_a_known_error_reaches_the_map_and_the_limits(scene, blur):
    ground, layers = scene
    image = recorded(ground, blur) + np.random.default_rng(1).normal(size=(16, 16))
    settings = {"zones": raster("c.tif", image, 600), "sensor_blur": 100 * blur, **layers}
    ignored = rmse(disaggregate(**settings).map, ground)
    settings["variance_raster"] = raster("v.tif", np.ones((16, 16)), 600)
    for preserve, most in ((True, 0.97), (False, 0.8)):
        result = disaggregate(preserve=preserve, **settings)
        assert rmse(result.map, ground) < most * ignored and 0.85 < covered(result, ground) < 0.995
        if preserve and not blur:
            np.testing.assert_allclose(recorded(result.map), image, rtol=1e-6)
