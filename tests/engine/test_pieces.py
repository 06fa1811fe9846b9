"""Fractions, the grid, weights, masks, whole numbers and targets, on cases that can be checked by hand."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from exactextract import exact_extract
from hypothesis import given
from hypothesis import strategies as st
from rasterio.features import rasterize
from regions import CRS, X0, Y0, block_sums, box, polygons, raster, squares, voronoi

from finescale import FinescaleError, disaggregate
from finescale.core.geometry import coverage
from finescale.core.geometry.grid import Window
from finescale.core.geometry.shapes import Polygons

NAN = np.nan


def areal(zones, field="v", **settings):
    grid = (
        {}
        if {"template", "weights", "categorical", "covariates", "cell_size"} & settings.keys()
        else {"cell_size": 100}
    )
    return disaggregate(zones, field, "arealweighting", **grid, **settings)


def covered(rule, shape, window):
    runs = rule(Polygons(np.array([shape])).edges(window), *window)
    return np.bincount(runs.cells(), runs.each(runs.fraction), window.height * window.width).reshape(window[2:])


def blob(seed):
    points = np.random.default_rng(seed).uniform(-3, 15, (9, 2))
    return shapely.make_valid(shapely.Polygon(points), method="structure").difference(shapely.Point(6, 6).buffer(1.7))


@pytest.mark.parametrize("corners", [1, 40])
def test_polygons_taken_in_batches_cover_the_same_cells(monkeypatch, corners):
    zones = np.r_[voronoi(30, shapely.box(0, 0, 20, 20), np.random.default_rng(0)), [shapely.Polygon(), blob(1)]]
    monkeypatch.setattr("finescale.core.geometry.shapes.BATCH_CORNERS", corners)
    shapes = Polygons(zones)
    for top in (0, 5, 10, 15, 5):
        runs = coverage.fractions(shapes.edges(Window(top, 4, 5, 9)), top, 4, 5, 9)
        exact = shapely.area(shapely.intersection(zones, shapely.box(4, top, 13, top + 5)))
        np.testing.assert_allclose(np.bincount(runs.polygon, runs.length * runs.fraction, 32), exact, atol=1e-9)


@given(st.integers(0, 10**6))
def test_fractions_agree_with_polygon_overlay(seed):
    cells = np.array([shapely.box(c, r, c + 1, r + 1) for r in range(2, 11) for c in range(3, 10)])
    expected = shapely.area(shapely.intersection(cells, blob(seed))).reshape(9, 7)
    np.testing.assert_allclose(covered(coverage.fractions, blob(seed), Window(2, 3, 9, 7)), expected, atol=1e-10)


@given(st.integers(0, 10**6))
def test_centres_agree_with_gdal(seed):
    expected = rasterize([blob(seed)], (12, 12), transform=Affine(1, 0, 0, 0, 1, 0))
    np.testing.assert_array_equal(covered(coverage.centres, blob(seed), Window(2, 3, 9, 7)), expected[2:11, 3:10])


def test_weighted_zones_agree_with_exactextract(region):
    weights = raster("w.tif", region.truth)
    sums = exact_extract(str(weights), region.zones, "sum", output="pandas")["sum"]
    np.testing.assert_allclose(areal(region.zones.assign(v=sums), weights=weights).map, region.truth, rtol=1e-5)


def test_border_cell_is_shared_by_fractions():
    result = areal(polygons([box(0, 0, 1.5, 1), box(1.5, 0, 3, 1)], v=[30, 60]), output_rate="rate.tif")
    np.testing.assert_allclose(result.map, [[20, 30, 40]])
    np.testing.assert_allclose(result.read("OUTPUT_RATE"), [[2000, 3000, 4000]], rtol=1e-6)


@pytest.mark.parametrize("rule", ["fractions", "centre"])
def test_zone_smaller_than_a_cell_keeps_its_count(rule):
    tiny = box(0.1, 0.1, 0.2, 0.2)
    result = areal(polygons([box(0, 0, 2, 1).difference(tiny), tiny], v=[199, 5]), cell_rule=rule)
    np.testing.assert_allclose(result.map, [[104, 100]] if rule == "fractions" else [[104.5, 99.5]], rtol=1e-6)


def test_centre_rule_gives_a_cell_in_a_sliver_of_overlap_to_one_zone():
    result = areal(polygons([box(0, 0, 10.501, 1), box(10.499, 0, 20, 1)], v=[10, 100]), cell_rule="centre")
    np.testing.assert_allclose(result.map, [[1] * 10 + [10] * 10])


def test_share_beyond_the_grid_is_unplaced():
    result = areal(polygons([box(0, 0, 4, 1), box(9, 0, 10, 1)], v=[40, 3]), template=raster("t.tif", [[0, 0, 0]]))
    np.testing.assert_allclose(result.map, [[10, 10, 10]])
    np.testing.assert_allclose(result.audit[["placed", "unplaced"]], [[30, 10], [0, 3]])
    assert "beyond the grid" in result.warnings[0]


def test_tip_shaved_off_by_a_clipped_template_is_still_placed():
    tip = box(0, 0, 10, 10).union(box(10, 4, 10.4, 5))
    assert areal(polygons([tip], v=[1000]), template=raster("t.tif", np.zeros((10, 10)))).map.sum() == pytest.approx(
        1000
    )


def test_zero_weight_is_zero_for_a_count_and_nodata_for_a_mean():
    zones, weights = polygons([box(0, 0, 4, 1)], v=[8]), raster("w.tif", [[1, 3, 0, NAN]])
    np.testing.assert_allclose(areal(zones, weights=weights).map, [[2, 6, 0, 0]])
    np.testing.assert_allclose(areal(zones, weights=weights, quantity="mean").map, [[8, 8, NAN, NAN]])


def test_unknown_zone_is_nodata_and_not_zero():
    np.testing.assert_allclose(areal(polygons(squares(1, 3, 1), v=[4, None, 0])).map, [[4, NAN, 0]])


def test_mask_as_raster_or_polygons():
    zones = polygons([box(0, 0, 2, 1), box(2, 0, 4, 1)], v=[8, 6])
    for mask in (raster("m.tif", [[0, 5, NAN, 0]]), polygons([box(1, 0, 2, 1), box(1, 0, 2, 1)])):
        result = areal(zones, mask=mask)
        np.testing.assert_allclose(result.map, [[0, 8, 3, 3]])
        assert "no weight" in result.audit["note"][1]


@pytest.mark.parametrize(("size", "values"), [(50, [[1, 1, 2, 4], [1, 1, 6, 0]]), (100, [[4, 12]])])
def test_finer_weights_are_summed(size, values):
    result = areal(
        polygons([box(0, 0, 2, 1)], v=[32]), weights=raster("w.tif", values, size), cell_size=100, output_rate="r.tif"
    )
    np.testing.assert_allclose(result.map, [[8, 24]])
    np.testing.assert_allclose(result.read("OUTPUT_RATE"), 2)


@pytest.mark.parametrize(
    "grid",
    [
        {"cell_size": 25},
        {"cell_size": 70},
        {"crs": "EPSG:32632", "cell_size": 130},
        {"crs": "EPSG:4326", "cell_size": 0.0005},
    ],
)
def test_weights_keep_their_sum_on_any_grid(grid):
    weights = np.pad(np.random.default_rng(0).uniform(0, 9, (30, 30)), 4)
    result = areal(
        polygons([box(0, 0, 38, 38)], v=[weights.sum()]), weights=raster("w.tif", weights), output_rate="r.tif", **grid
    )
    assert np.nanmedian(result.read("OUTPUT_RATE")) == pytest.approx(1, rel=1e-4)


def test_class_weights_and_finer_classes_as_shares():
    classes, zones = raster("c.tif", [[1, 1, 1, 2], [1, 1, 2, 2]], 50), polygons([box(0, 0, 2, 1)], v=[14])
    np.testing.assert_allclose(
        areal(zones, categorical=classes, class_weights={1: 1, 2: 3}, cell_size=100).map, [[4, 10]]
    )
    with pytest.raises(FinescaleError, match="no row for class 2 of 'c'"):
        areal(zones, categorical=classes, class_weights=[1, 1])


@pytest.mark.parametrize(("by_contrasts", "error"), [(False, 1e-4), (True, 0.02)])
def test_learned_weights_recover_the_truth(by_contrasts, error):
    random = np.random.default_rng(0)
    houses, noise, classes = random.poisson(3, (24, 24)), random.random((24, 24)), random.integers(1, 4, (24, 24))
    truth = 2.5 * houses + 6 * (classes == 3)
    layers = {
        "covariates": [raster("houses.tif", houses), raster("noise.tif", noise)],
        "categorical": raster("c.tif", classes),
    }
    result = areal(polygons(squares(6, 6, 4), v=block_sums(truth, 4).ravel()), by_contrasts=by_contrasts, **layers)
    np.testing.assert_allclose(result.map, truth, atol=error)
    weight = result.summary["parameters"]["houses"]["mean"]
    assert weight == pytest.approx(250, abs=10 * error)  # per km², and a cell is 0.01 km²


def test_several_fields_give_named_bands_with_the_job():
    result = areal(polygons([box(0, 0, 2, 1)], a=[2], b=[10]), ["a", "b"])
    np.testing.assert_allclose(result.map, [[[1, 1]], [[5, 5]]])
    with rasterio.open(result.outputs["OUTPUT"]) as file:
        assert (
            file.descriptions == ("a", "b") and file.overviews(1) and "arealweighting" in file.tags()["FINESCALE_JOB"]
        )
    assert result.audit["b_placed"][0] == pytest.approx(10)


def test_misaligned_coarse_raster_with_two_bands():
    coarse = raster("c.tif", [[[2, 4]], [[10, 30]]], transform=Affine(150, 0, X0, 0, -100, Y0))
    np.testing.assert_allclose(areal(coarse, template=raster("t.tif", [[0, 0, 0]])).map, [[[2, 3, 4]], [[10, 20, 30]]])


def test_default_grid_has_round_cells():
    result = disaggregate(polygons([box(0, 0, 480, 20)], v=[1]), "v", "arealweighting")
    assert result.summary["grid"]["transform"][0] == 500  # a hundredth of its length is 480


def test_geographic_cells_have_their_true_areas():
    result = areal(polygons([shapely.box(10, 0, 20, 80)], "EPSG:4326", v=[1]), cell_size=10)
    strips = [shapely.box(10, south, 20, south + 10).segmentize(0.01) for south in range(70, -10, -10)]
    areas = np.array([pyproj.Geod(ellps="WGS84").geometry_area_perimeter(strip)[0] for strip in strips])
    np.testing.assert_allclose(result.map[:, 0], areas / areas.sum(), rtol=1e-5)


def test_web_mercator_cells_have_their_true_areas():
    zones = polygons([shapely.box(0, 7e6, 1e6, 11e6)], "EPSG:3857", v=[1])
    strips = (
        polygons([shapely.box(0, y, 1e6, y + 1e6) for y in (10e6, 9e6, 8e6, 7e6)], "EPSG:3857").to_crs("EPSG:6933").area
    )
    np.testing.assert_allclose(
        areal(zones, cell_size=1e5).map.reshape(4, -1).sum(axis=1), strips / strips.sum(), rtol=1e-3
    )


@pytest.mark.parametrize("tile_size", [16, 512])
def test_whole_numbers_add_up_and_stay_next_to_the_fractions(region, tile_size):
    zones = region.zones.assign(v=region.zones["count"] / 100)
    settings = {"covariates": region.covariates, "cell_rule": "centre"}
    whole, real = areal(zones, whole_numbers=True, tile_size=tile_size, **settings), areal(zones, **settings)
    labels = rasterize(zip(zones.geometry, range(24)), (48, 60), transform=Affine(100, 0, X0, 0, -100, Y0))
    np.testing.assert_array_equal(np.bincount(labels.ravel(), whole.map.ravel()), zones["v"].round())
    assert (whole.map % 1 == 0).all() and np.abs(whole.map - real.map).max() < 1.1
    np.testing.assert_array_equal(whole.map, areal(zones, whole_numbers=True, tile_size=32, **settings).map)


def test_huge_and_negative_whole_numbers():
    result = areal(polygons([box(0, 0, 3, 1), box(3, 0, 6, 1)], v=[2**40 + 1, -7]), whole_numbers=True)
    assert result.map.reshape(2, 3).sum(axis=1).tolist() == [2**40 + 1, -7]


@pytest.mark.parametrize("settings", [{"cell_size": 100}, {"cell_size": 2500}, {"cell_size": 77, "tile_size": 16}])
def test_targets_equal_exact_overlay_whatever_the_cell_size(region, settings):
    targets = polygons(voronoi(40, box(0, 0, 60, 48), np.random.default_rng(3)), id=range(40))
    parts = gpd.overlay(region.zones.assign(size=region.zones.area), targets)
    expected = (parts["count"] * parts.area / parts["size"]).groupby(parts["id"]).sum()
    np.testing.assert_allclose(
        areal(region.zones, "count", targets=targets, **settings).targets["count"], expected, rtol=1e-6
    )


def test_overlapping_partly_covered_and_distant_targets():
    targets = polygons([box(0, 0, 2, 1), box(1, 0, 3, 1), box(3, 0, 7, 1), box(20, 0, 21, 1)], v=list("abcd"))
    table = areal(polygons([box(0, 0, 4, 1)], v=[40]), targets=targets).targets
    np.testing.assert_allclose(table[["v", "v_covered"]], [[20, 1], [20, 1], [10, 0.25], [NAN, 0]])
    assert list(table["v_original"]) == list("abcd")


def test_spreadsheet_output_keeps_formulas_as_text():
    areal(polygons([box(0, 0, 1, 1)], v=[-4], name=["=1+1"]), output_zones="audit.csv")
    with open("audit.csv") as file:
        row = file.read().splitlines()[1].replace('"', "")
    assert "-4,'=1+1,-4" in row


@given(
    st.integers(0, 10**6),
    st.sampled_from([CRS, "EPSG:4326", "EPSG:3857", "EPSG:32632"]),
    st.sampled_from([CRS, "EPSG:4326", "EPSG:25833"]),
    st.booleans(),
    st.booleans(),
)
def test_counts_are_kept_for_any_zones_grid_and_crs(seed, zone_crs, grid_crs, by_centre, whole):
    random = np.random.default_rng(seed)
    shapes = voronoi(int(random.integers(2, 30)), box(0, 0, *random.uniform(5, 40, 2)), random)
    zones = polygons(shapes, v=random.integers(0, 1000, len(shapes))).to_crs(zone_crs)
    size = random.uniform(60, 900) / (1e5 if grid_crs == "EPSG:4326" else 1)
    settings = {"crs": grid_crs, "cell_size": size, "cell_rule": int(by_centre), "tile_size": 16, "workers": 1}
    result = areal(zones, whole_numbers=whole, targets=zones, **settings)
    np.testing.assert_allclose(result.audit["placed"], zones["v"], atol=1e-6)
    np.testing.assert_allclose(result.targets["v"], zones["v"], atol=1e-3)
    assert np.nansum(result.map) == pytest.approx(zones["v"].sum(), rel=1e-6) and np.nanmin(result.map) >= 0


def test_mask_of_polygons_is_exact_within_a_cell():
    zones = polygons([box(0, 0, 1.5, 1), box(1.5, 0, 4, 1)], v=[30, 50])
    result = areal(zones, mask=zones[:1])
    np.testing.assert_allclose(result.map, [[20, 20, 20, 20]])
    assert "no weight" in result.audit["note"][1]
    targets = polygons([box(0, 0, 1, 1), box(1, 0, 4, 1)], id=[1, 2])
    table = areal(polygons([box(0, 0, 4, 1)], v=[8]), mask=targets[:1], targets=targets, cell_size=800).targets
    np.testing.assert_allclose(table[["v", "v_covered"]], [[8, 1], [0, 1]])


def test_fallback_of_one_field_puts_nothing_of_another_there(region):
    zones = polygons(squares(1, 4, 6), v=[5, 9, 30, 7], u=[50, 90, 20, None])
    result = areal(zones, ["v", "u"], covariates=region.covariates, mask=polygons([box(0, 0, 18, 6)]))
    np.testing.assert_allclose(result.map[:, :, 18:].sum(axis=(1, 2)), [7, 0])


def test_unknown_zone_with_a_covariate_gap_has_no_hole():
    result = areal(
        polygons([box(0, 0, 1, 1), box(1, 0, 2, 1), box(2, 0, 4, 1)], v=[2, 4, None]),
        covariates=raster("x.tif", [[1, 2, 3, NAN]]),
    )
    np.testing.assert_allclose(result.map, [[2, 4, 6, 6]], rtol=1e-5)


def test_shapefile_gives_the_fields_name_to_the_result():
    zones = polygons([box(0, 0, 2, 1)], population=[8])
    table = areal(
        zones, "population", targets=polygons([box(0, 0, 1, 1)], population=[99]), output_targets="t.shp"
    ).targets
    assert table["population"][0] == pytest.approx(4)
