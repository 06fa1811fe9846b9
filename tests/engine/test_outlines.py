"""Where a coarse raster's map ends, and which cells it truly has."""

import numpy as np
import pytest
import rasterio
from published import block_means, noise, warned
from regions import box, polygons, raster

import finescale

HEIGHT = noise(0, 48)
ROW, COLUMN = np.indices(HEIGHT.shape)
LAND = COLUMN < 20 + ROW // 4
TRUTH = 20 - 2 * HEIGHT


def on_land(how=np.nanmean):
    blocks = np.where(LAND, TRUTH, np.nan).reshape(8, 6, 8, 6).transpose(0, 2, 1, 3).reshape(64, 36)
    return np.reshape([how(block) if np.isfinite(block).any() else np.nan for block in blocks], (8, 8))


def sharpened(coarse, known=LAND, **settings):
    layer = raster("height.tif", np.where(known, HEIGHT, np.nan))
    return finescale.dissever(raster("coarse.tif", coarse, 600), covariates=[layer], **settings)


@pytest.mark.parametrize("tile_size", [16, 512])
def test_the_map_ends_at_the_coast_and_a_void_is_filled(tile_size):
    known = LAND & ~((ROW // 2 == 10) & (COLUMN // 2 == 1))
    result = sharpened(on_land(), known, tile_size=tile_size, targets=polygons([box(0, 0, 48, 48)]))
    np.testing.assert_array_equal(np.isfinite(result.map), LAND)
    assert np.std((result.map - TRUTH)[known]) < 0.1 and warned(result, "as at a coast")
    assert result.targets["coarse_covered"][0] == pytest.approx(LAND.mean())


def test_a_coarse_raster_that_goes_on_over_the_sea_is_a_mean_of_both():
    result = sharpened(block_means(TRUTH, 6), targets=polygons([box(0, 0, 48, 48)]), output_uncertainty="u.tif")
    whole = sharpened(block_means(TRUTH, 6), mask=raster("all.tif", np.ones(LAND.shape)))
    np.testing.assert_array_equal(result.map, np.where(LAND, whole.map, np.nan))
    np.testing.assert_array_equal(np.isfinite(result.read("OUTPUT_UNCERTAINTY")).any(axis=0), LAND)
    found = result.targets[["coarse", "coarse_covered"]]
    np.testing.assert_allclose(found, [[np.nanmean(result.map), LAND.mean()]], rtol=1e-5)
    assert warned(whole, "no value in") and not warned(result, "no value in")


def test_counts_stay_on_land_and_none_is_lost():
    counts = on_land(np.nansum)
    counts[0, -1] = 36  # an island that the covariate lacks
    result = sharpened(counts, quantity="count")
    assert np.nansum(result.map) == pytest.approx(np.nansum(counts)) and result.map[:6, -6:].sum() == pytest.approx(36)
    assert np.isnan(result.map[6:][~LAND[6:]]).all()


def test_clouds_are_no_coast_but_a_mask_is():
    clear = LAND & ~((COLUMN // 6 == 1) & np.isin(ROW // 6, (1, 3, 5)))
    assert np.isfinite(sharpened(on_land(), clear).map[np.kron(np.isfinite(on_land()), np.ones((6, 6), bool))]).all()
    masked = sharpened(block_means(TRUTH, 6), clear, mask=raster("land.tif", LAND))
    np.testing.assert_array_equal(np.isfinite(masked.map), LAND)
    assert masked.audit["note"].iloc[-1] == "lies outside the map"


def test_a_cloud_on_the_edge_is_no_sea():
    clear = (ROW >= 7) | (COLUMN >= 7)
    assert np.isfinite(sharpened(block_means(TRUTH, 6), clear, quantity="count").map).all()
    assert np.isfinite(sharpened(block_means(TRUTH, 6), clear & (noise(5, 48) < 1)).map).all()


def test_cornwall_ends_at_its_coast(shared):
    folder = shared / "cornwall_daily"
    with rasterio.open(folder / "mask.tif") as file:
        land = file.read_masks(1) > 0
    for coarse in ("coarse_tmax.tif", "coarse_era5_tmax.nc"):
        result = finescale.arealweighting(folder / coarse, covariates=[folder / "cov_elevation.tif"])
        np.testing.assert_array_equal(np.isfinite(result.map[0]), land)


@pytest.mark.parametrize(("side", "cut"), [(6, 0), (6, 2), (4.8, 1)])
def test_blocks_of_a_resampled_raster_are_its_cells(side, cut):
    block = ((np.arange(48) + 0.5) // side).astype(int)
    number = block[:, None] * 99 + block
    means = np.bincount(number.ravel(), TRUTH.ravel()) / np.maximum(np.bincount(number.ravel()), 1)
    layer = raster("height.tif", HEIGHT[cut:, cut:])
    result = finescale.dissever(raster("blocky.tif", means[number][cut:, cut:]), covariates=[layer])
    error = (result.map - TRUTH[cut:, cut:])[6:, 6:]  # a block that was cut has the mean of the whole
    assert np.std(error) < 0.25 * np.std(means[number] - TRUTH) and warned(result, "resampled")
    assert len(result.audit) == (block.max() + 1) ** 2


def test_resampled_counts_and_smooth_rasters_are_named():
    blocky = np.kron(block_means(TRUTH, 6), np.ones((6, 6)))
    counts = finescale.arealweighting(raster("blocky.tif", blocky), quantity="count", cell_size=100)
    assert counts.map.sum() == pytest.approx(blocky.sum()) and warned(counts, "resampled")
    assert warned(finescale.dissever(raster("smooth.tif", TRUTH), covariates=[raster("x.tif", HEIGHT)]), "resampled")
    assert not warned(sharpened(block_means(TRUTH, 6), True), "resampled")
